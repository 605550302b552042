# @package _global_
# The number of training events.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      data.n_train: 1e5,3e5,1e6,3e6,6e6
