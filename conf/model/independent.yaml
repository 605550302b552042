# The simple classifier without reweighting.
defaults:
  - simple
  - _self_

reweighted: false
