# Every GPU of each node, each with its own share of the events.
accelerator: gpu
strategy: ddp
devices: -1
num_nodes: 1
