"""The paper's statistics: the median p-value, the reach, and the binned test of one point against the SM."""
