"""The paper's two networks and loss for G_W, written as anyone would write them in PyTorch."""

import torch
from torch import nn

POINTS = (1, 0.5, 0.25, -1, -0.5, -0.25)  # in units of 0.05 TeV^-2


def network():
    return nn.Sequential(nn.Linear(10, 24), nn.Sigmoid(), nn.Linear(24, 24), nn.Sigmoid(), nn.Linear(24, 1))


def loss(rho, theta, x, w):
    """x is (n, 10), and w, (n, 3), holds the terms of the weights."""
    c = torch.tensor(POINTS, dtype=x.dtype)
    radius = rho(x)
    angle = theta(x)
    f = 1 / (2 + 2 * c * radius * angle.sin() + c**2 * radius**2)
    at_c = w[:, :1] + c * w[:, 1:2] + c**2 * w[:, 2:]
    return (at_c * f**2 + w[:, :1] * (1 - f) ** 2).sum()


def epoch(n_events):
    """A function that takes one full-batch Adam step. Its time does not depend on the values of the events."""
    rho = network()
    theta = network()
    x = torch.randn(n_events, 10)
    w = torch.rand(n_events, 3)
    optimiser = torch.optim.Adam([*rho.parameters(), *theta.parameters()], lr=3e-3)

    def step():
        optimiser.zero_grad()
        loss(rho, theta, x, w).backward()
        optimiser.step()

    return step
