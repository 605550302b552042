# @package _global_
# What the paper's studies share: G_W alone, one network, and the paper's size of the training points.
# Each study_* is a sweep. Gather its runs with eftlearn-gather.
defaults:
  - override /data: zw

data:
  coefficients: [G_W]
  n_train: 3e6
  n_validation: 3e5
  n_test: 1e6
model:
  members: 1
wilson:
  sizes: {G_W: 0.05}
hydra:
  mode: MULTIRUN
