# Learns r at one point only.
defaults:
  - _simple
  - _self_

kind: simple
