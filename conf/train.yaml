defaults:
  - _train   # the defaults of the dataclasses of settings; the files here hold what differs from them
  - _self_
  - _hydra
  - analysis: default
  - data: zw
  - model: quadratic
  - wilson: auto
  - trainer: auto
  - recipe: default
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run_dir: runs/${now:%Y-%m-%d_%H-%M-%S_%f}

hydra:
  help:
    header: Learn r(x; c) from reweighted events and print the expected limits.
    footer: |
      Examples (python train.py in a checkout, eftlearn-train when installed):
        python train.py run_dir=runs/zw
        python train.py data=files data.paths='run_*.lhe.gz' data.detector=lhc analysis.luminosity=300
        python train.py data=files data.paths='run_*.lhe.gz' 'data.coefficients=[cHW,cHB]'
        python train.py recipe=paper recipe.steps=1000 data.n_train=3e5
        python train.py -m model.width=16,32 wilson.scale=0.5,1,2 run_dir=runs/sweep
      data=files --help lists the options for files. Run evaluate.py run_dir=... for the report.
