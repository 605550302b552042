defaults:
  - _evaluate   # the defaults of the dataclasses of settings
  - _hydra
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

analysis:
  luminosity: null   # that of the run

hydra:
  sweep:
    dir: ${eftlearn.folder_of_reports:}
  help:
    header: Set limits with a trained ratio, check it, and write results.json, figures and report.html.
    footer: |
      Examples (python evaluate.py in a checkout, eftlearn-evaluate when installed):
        python evaluate.py run_dir=runs/zw
        python evaluate.py run_dir=runs/zw analysis.luminosity=300 test.n_events=3e6 out_dir=reports/run3
        python evaluate.py run_dir=runs/vbf test.paths='more_*.lhe.gz' 'analysis.contours=[[cHW,cHB]]'
        python evaluate.py run_dir=runs/vbf observed.paths=data.root 'systematics.normalisation={lumi: 0.02}'
        python evaluate.py run_dir=runs/nlo systematics.scale=true systematics.pdf=true
        python evaluate.py run_dir=runs/vbf validity.observable=pt_h1 validity.unit=GeV validity.card_lambda=1000
        python evaluate.py run_dir=runs/vbf 'analysis.map={cHW: g + 0.5*h, cHB: 0.3*g}' analysis.luminosities=auto
        python evaluate.py run_dir=runs/vbf 'export=[combine,hs3]'
        python evaluate.py run_dir=runs/vbf redraw=true report.status=Preliminary
