"""One file for each fitter."""
