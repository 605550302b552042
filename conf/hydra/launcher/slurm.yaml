# One batch job for each job of a sweep. Set hydra.launcher.partition and the others as your site needs.
defaults:
  - submitit_slurm

timeout_min: 240
cpus_per_task: 4
mem_gb: 16
max_num_timeout: 10   # a job that runs out of time is queued again, and resumes
array_parallelism: 64
