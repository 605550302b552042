"""From a file's weights to each event's polynomial: cards, points, the fit, normalisation and variations."""
