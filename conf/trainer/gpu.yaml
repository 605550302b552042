# One CUDA GPU. 'trainer.devices=[2]' picks it.
accelerator: gpu
devices: 1
