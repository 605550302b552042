# Learns r at one point only.
defaults:
  - quadratic
  - _self_

kind: simple
point: null        # such as {G_W: 0.01}
reweighted: true   # false uses half of the events at the SM and the other half at the point
