"""Systematics whose sides are other events: reading them, finding their originals, and following those into folds."""
