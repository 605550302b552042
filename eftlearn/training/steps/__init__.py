"""What a training step is made of: the mini-batch, the loss and the optimiser."""
