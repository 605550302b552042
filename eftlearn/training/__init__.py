"""Fitting a ratio model with PyTorch Lightning."""
