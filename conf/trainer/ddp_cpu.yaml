# Data-parallel training in CPU processes.
accelerator: cpu
strategy: ddp
devices: 2
num_nodes: 1
