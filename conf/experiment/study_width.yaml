# @package _global_
# Neurons in each of two hidden layers.
defaults:
  - _study
  - _self_

model:
  depth: 2
hydra:
  sweeper:
    params:
      model.width: 8,16,24,32,64,128
