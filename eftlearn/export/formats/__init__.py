"""One module for each fitter. Each has a `FITTER`, which says how its files are written."""
