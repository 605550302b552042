# @package _global_
# Independent training samples.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      data.seed: range(3)
