"""A run directory: the events and settings that it belongs to, its training, and its model."""
