# @package _global_
# Only two training points, at +-wilson.scale TeV^-2.
defaults:
  - _study
  - _self_

wilson:
  sizes: {G_W: 1}
  levels: [1]
hydra:
  sweeper:
    params:
      wilson.scale: 0.001,0.01,0.1,1
