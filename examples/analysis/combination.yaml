# The fit: evaluate.py --config-dir examples/analysis --config-name combination
defaults: [evaluate, _self_]

run_dir: runs/plus   # its channel is called main
out_dir: combination
export: [combine, hs3]
observed: {paths: data.csv}

channels:
  minus:
    run_dir: runs/minus
    observed: data.csv
  control:
    events: {paths: top.h5, process: top, cuts: [n_b >= 1]}
    bins: {m_wz: [600, 800, 1000, 1500]}
    observed: data.csv

systematics:
  normalisation: {lumi: 0.02}
  shapes: {qcd: [qcd_up, qcd_down]}
  processes:
    top: {normalisation: free}

validity:
  observable: m_wz
  upper: [1000, 1500, 2000]
  unit: GeV
  card_lambda: 1000   # the coefficients are in TeV^-2

analysis:
  principal: true
  luminosities: [300, 1000, 3000]

report:
  energy: 14
  status: Pseudo-data
  units: {G_phi: 'TeV$^{-2}$', G_W: 'TeV$^{-2}$', m_wz: GeV}
  labels:
    G_phi: '$G_\varphi$'
    G_W: '$G_W$'
    m_wz: '$m_{WZ}$'
    main: '$W^+Z$'
    minus: '$W^-Z$'
    control: Control region
    signal: '$WZ$'
    top: Top
    top_norm: Top normalisation
    lumi: Luminosity
    qcd: QCD shape
