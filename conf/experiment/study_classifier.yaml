# @package _global_
# The simple classifier without and with reweighting, and the quadratic one, at G_W = 0.01.
defaults:
  - _study
  - _self_

model:
  point: {G_W: 0.01}
analysis:
  point: {G_W: 0.01}
hydra:
  sweeper:
    params:
      model: independent,simple,quadratic
