# @package _global_
# About the paper's accuracy, in the least time. The few test events make the printed figures noisy.
defaults:
  - override /data: zw

data:
  n_train: 1e6
  n_validation: 5e4
  n_test: 2e5
  batch_size: 1024
model:
  members: 2
recipe:
  steps: 850
  rate: 0.06
  weight_decay: 0.04
