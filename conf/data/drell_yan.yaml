# A steeply falling spectrum with a known ratio.
defaults:
  - _drell_yan
  - _self_

source: drell_yan
n_train: 6e4
n_validation: 2e4
n_test: 2e4
