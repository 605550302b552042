"""The whole `train.py` with nothing cached, in seconds and in plain full-batch epochs of the paper's 3M events.

Epochs are timed before and after each run, so that both meet the same load on the machine.
"""

import argparse
import tempfile

import numpy as np
import plain
from harness import header, median_seconds, row, train
from metric import p_ratio

import eftlearn

RUNS = {"default": [], "quick": ["experiment=zw_quick"]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS), help="quick aims at the paper's 1.069")
    parser.add_argument("--seeds", type=int, nargs="+", default=[21, 22, 23], help="of the events and the networks")
    parser.add_argument("--epochs", type=int, default=2, help="to time on each side of a run; 0 leaves them out")
    options = parser.parse_args()

    epoch = plain.epoch(3_000_000)

    def epoch_seconds():
        return median_seconds(epoch, options.epochs) if options.epochs else np.nan

    names = "Training, s", "Whole command, s", "Plain epoch, s", "In plain epochs", "Memory, GB", "p/p* at 0.007"
    header("Run", "Seed", *names)
    for run in options.runs:
        for seed in options.seeds:
            with tempfile.TemporaryDirectory() as folder:
                before = epoch_seconds()
                usage, metrics = train(folder, *RUNS[run], f"seed={seed}", f"data.seed={seed}")
                unit = (before + epoch_seconds()) / 2
                ratio = p_ratio(eftlearn.load_model(folder))
            figures = metrics["training_seconds"], usage.seconds, unit, usage.seconds / unit, usage.gigabytes
            row(run, seed, *(f"{figure:.1f}" for figure in figures), f"{ratio:.3f}")


if __name__ == "__main__":
    main()
