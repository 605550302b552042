# The paper's ideal ZW generator.
defaults:
  - _sizes
  - _self_

source: zw
n_train: 1e6
n_validation: 2e5
n_test: 1e6
point: {G_W: 0.007}   # the paper's benchmark, and the default of analysis.point
