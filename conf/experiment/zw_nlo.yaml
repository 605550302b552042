# @package _global_
# The paper's NLO analysis of your own files, made with the cards in examples/zw_nlo: add data.paths=...
# It has the paper's selection, inputs and training points. For its networks and optimiser too, add
# recipe=paper model.width=32, which needs a GPU.
defaults:
  - override /data: files

data:
  function:
    _target_: eftlearn.zw.reconstruction.trilepton
    cuts: true      # the paper's; false, or changes such as {min_boson_pt: 200}
    radius: 0.1     # of dressed leptons
  # The weights of examples/zw_nlo/reweight_card.dat, in TeV^-2.
  points:
    sm: {G_phi: 0, G_W: 0}
    phi_up: {G_phi: 0.025}
    phi_down: {G_phi: -0.025}
    w_up: {G_W: 0.05}
    w_down: {G_W: -0.05}
    both_up: {G_phi: 0.025, G_W: 0.05}
    both_down: {G_phi: -0.025, G_W: -0.05}
wilson:
  preset: {G_phi: 0.025, G_W: 0.05}
  levels: [1, 0.5, 0.25]
analysis:
  luminosity: 3000.0
  point: {G_W: 0.007}
