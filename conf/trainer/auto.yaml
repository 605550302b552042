# One CUDA GPU if there is one, or else the CPU.
defaults:
  - _auto
