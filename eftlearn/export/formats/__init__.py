"""One module for each fitter, with a function `write`. The modules in `shipped` are copied into the exports."""
