# @package _global_
# The benchmark configuration of the paper. Its 65,000 full-batch epochs need a GPU; recipe.steps sets fewer.
recipe:
  strategy: joint
  optimiser: adam
  rate: 3e-3
  schedule: two_step
  passes: 65000
  weight_decay: 0.0
model:
  width: 24
  depth: 2
  activation: sigmoid
  shared: false
  members: 1
wilson:
  change: 0.3   # for coefficients other than the paper's
  preset: {G_phi: 0.025, G_W: 0.05}
  levels: [1, 0.5, 0.25]
  balance: 0.0
  damping: 0.0
data:
  batch_size: null
