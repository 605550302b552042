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
  shifts:
    energy_scale:
      up: {replace: {m_wz: 1.01 * m_wz}}
      down: {replace: {m_wz: 0.99 * m_wz}}
  processes:
    top: {normalisation: free}
  learned: null   # the control region measures the background, so the bins need not

validity:
  observable: m_wz
  upper: [1000, 2000]
  unit: GeV
  card_lambda: 1000   # the coefficients are in TeV^-2

analysis:
  data_plots: [{observable: m_wz, bins: [600, 700, 800, 1000, 1250, 1500, 3000]}]
  thresholds: wilks   # these two are for a quick look: leave them out for limits to quote
  n_toys: 300
  directions: null
  luminosities: [300, 3000]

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
    energy_scale: Energy scale
