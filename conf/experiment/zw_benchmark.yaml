# @package _global_
# The paper's problem at the paper's size.
defaults:
  - override /data: zw

data:
  n_train: 3e6
  n_validation: 3e5
  n_test: 3e6
