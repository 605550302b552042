"""From a model and its events to results: which limits and checks are computed, and in what order."""
