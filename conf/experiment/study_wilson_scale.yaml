# @package _global_
# The training points, scaled.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      wilson.scale: 0.5,1,2,4
