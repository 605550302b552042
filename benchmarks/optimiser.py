"""One step of our batched SOAP beside that of `pip install pytorch_optimizer`, on the default networks."""

import torch
from harness import header, median_seconds, row
from pytorch_optimizer import SOAP

from eftlearn.models.networks import Networks
from eftlearn.training.steps.soap import Soap


def milliseconds(kind, parameters):
    optimiser = kind(parameters, lr=1e-3)

    def hundred_steps():
        for _ in range(100):
            for parameter in parameters:
                parameter.grad = torch.randn_like(parameter)
            optimiser.step()

    return 10 * median_seconds(hundred_steps)


def main():
    stacks = list(Networks(10, 5, members=4, width=48, depth=4, activation="silu", shared=True).layers)
    matrices = [torch.nn.Parameter(matrix.detach().clone()) for stack in stacks for matrix in stack]
    header("Optimiser", "ms a step")
    row("eftlearn", f"{milliseconds(Soap, stacks):.1f}")
    row("pytorch_optimizer", f"{milliseconds(SOAP, matrices):.1f}")


if __name__ == "__main__":
    main()
