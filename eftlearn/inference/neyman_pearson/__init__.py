"""The statistics of "Boosting likelihood learning with event reweighting" by Chen, Glioti, Panico and Wulzer.

Equation numbers are that paper's, and tau is log r(x; c). In the order in which to read them:

    p_value           the median p-value of the unbinned test (eqs. 27 to 30), by one of
        compound_poisson  the exact distribution of the statistic
        skew_normal       its first three moments (eq. 31)
        toys              pseudo-experiments (eq. 33)
    tau_histogram     the expected counts that those start from, on a `grid`
    allowance         what Monte Carlo noise does to the test
    reach, contour    the points that the test excludes, found by `crossings` on a `reduced_sample`
    tau_bins          the binned test of one point (eqs. 42 to 53), with its `binned_model` and pyhf `workspace`
    toy_check         that test's asymptotic formulas against toys
"""
