# @package _global_
# The initial networks.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      seed: range(5)
