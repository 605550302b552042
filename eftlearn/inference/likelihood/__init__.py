"""One binned Poisson likelihood over all coefficients: its bins, templates, fits, intervals and toys."""
