"""P-values, limits and diagnostics: arrays in, records out."""
