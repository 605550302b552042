# @package _global_
# The W+ Z channel: train.py --config-dir examples/analysis experiment=plus
defaults:
  - override /data: files

run_dir: runs/plus
data:
  paths: wz.h5
  add:
    - {paths: top.h5, process: top}
  cuts: [n_b == 0, Q > 0, m_wz < 3000]
  n_train: 2e4
  n_validation: 5e3   # the rest are test events
model:
  features: [log(m_wz), Theta, theta_Z, theta_W, sin(phi_Z), cos(phi_Z), sin(phi_W), cos(phi_W)]
analysis:
  luminosity: 1000
