# Arguments of Lightning's Trainer. One CUDA GPU if there is one, or else the CPU.
accelerator: auto
devices: 1
