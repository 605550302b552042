defaults:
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

# The same command with the same run_dir resumes. The jobs of a sweep go to run_dir/0, run_dir/1 ...
run_dir: runs/${now:%Y-%m-%d_%H-%M-%S_%f}
overwrite: false   # replace the finished or different run that run_dir holds
seed: 0            # of the networks and the order of slices; data.seed is that of the events
metric: reach      # what a sweeper minimises, on validation events: reach, p_value or validation_loss
stages_dir: null   # staged training: where the stages are kept, by default run_dir/stages
worker: null       # staged training: sweep it, as in 'worker=range(8)', to share one run's stages among jobs

hydra:
  help:
    header: Learn r(x; c) from reweighted events and print the expected limits.
    footer: |
      Examples (python train.py in a checkout, eftlearn-train when installed):
        python train.py run_dir=runs/zw
        python train.py data=files data.paths='run_*.lhe.gz' analysis.luminosity=300
        python train.py data=files data.paths='run_*.lhe.gz' data.folds=5 'data.coefficients=[cHW,cHB]'
        python train.py recipe=paper recipe.steps=1000 data.n_train=3e5
        python train.py -m model.width=16,32 wilson.scale=0.5,1,2 run_dir=runs/sweep
      Add --cfg job to see every setting, and run evaluate.py run_dir=... for the report.
