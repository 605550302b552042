"""Where in coefficient space to train."""
