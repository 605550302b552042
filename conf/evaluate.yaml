defaults:
  - _hydra
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run_dir: ???
out_dir: null          # by default run_dir. The jobs of a sweep go to out_dir/reports/0, 1 ...
figures: true          # false leaves them out, for a quicker scan
trust_function: false  # let the run's data.function be imported, to read test or observed files

analysis:
  luminosity: null     # fb^-1; null is that of the run
  point: null          # for p-values, pictures of tau and the workspace; null is the run's, or one near the reach
  cl: 0.95
  method: exact        # of the Neyman-Pearson limits: exact, skew_normal or binned
  bins: null           # discretise tau for them; the paper uses 1000
  directions: auto     # further lines, such as [{cW: 1, cB: -1}]; auto is the diagonals of two coefficients
  contours: auto       # pairs, such as [[cW, cB]], all or null; auto is all, or the 6 most correlated of over 10
  profiled: true
  distributions: auto  # such as [{observable: pt_h1, coefficient: cW, cuts: ['met > 50'], bins: 12}]
  n_toys: 4000
  seed: 0

test:                  # by default the run's own test events
  paths: null          # other files, read with the run's options; change one as in +test.card=...
  n_events: null       # for a built-in generator
  seed: null

observed:
  paths: null          # the data: each event that passes the run's cuts counts once

systematics:
  normalisation: null  # such as {luminosity: 0.02}
  scale: false         # muR and muF, from the scale weights
  pdf: false           # true if the file says how members combine, or else replicas, hessian or symmhessian
  shapes: null         # other weights, such as {jes: [weight_jes_up, weight_jes_down]}
  learned: exponential # or linear: smooth the variations by learning them in x. null takes the weights as they are

hydra:
  sweep:
    dir: .
  help:
    header: Set limits with a trained ratio, check it, and write results.json, figures and report.html.
    footer: |
      Examples (python evaluate.py in a checkout, eftlearn-evaluate when installed):
        python evaluate.py run_dir=runs/zw
        python evaluate.py run_dir=runs/zw analysis.luminosity=300 test.n_events=3e6 out_dir=reports/run3
        python evaluate.py run_dir=runs/vbf test.paths='more_*.lhe.gz' 'analysis.contours=[[cHW,cHB]]'
        python evaluate.py run_dir=runs/vbf observed.paths=data.root 'systematics.normalisation={lumi: 0.02}'
        python evaluate.py run_dir=runs/nlo systematics.scale=true systematics.pdf=true
