# @package _global_
# The seed of the initial networks and of the mini-batches.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      seed: range(5)
