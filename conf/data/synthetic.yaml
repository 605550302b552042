# A problem with any number of coefficients and a known ratio.
defaults:
  - _synthetic
  - _self_

source: synthetic
n_train: 3e5
n_validation: 5e4
n_test: 2e5
