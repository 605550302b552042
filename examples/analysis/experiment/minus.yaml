# @package _global_
# The W- Z channel differs only in its cuts.
defaults:
  - plus

run_dir: runs/minus
data:
  cuts: [n_b == 0, Q < 0, m_wz < 3000]
