"""Cross-checks of what a file says of its weights against the weights themselves."""
