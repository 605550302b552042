"""A trained ratio in the formats of other programs."""
