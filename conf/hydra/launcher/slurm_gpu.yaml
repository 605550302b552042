# As slurm, with one GPU for each job.
defaults:
  - slurm

gres: gpu:1
