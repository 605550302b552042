"""The paper's problem: p / p* and the eight limits, with training time beside that of plain full-batch epochs."""

import argparse
import tempfile
import time

import numpy as np
import plain
from harness import header, mean_and_error, row, train
from metric import DIRECTIONS, held_out_events, limits, p_ratio

import eftlearn

# The paper's table: (exact, learned) for the lower and the upper limit of each direction.
PAPER = np.array(
    [
        [(-0.752, -0.770), (0.756, 0.773)],
        [(-0.3657, -0.3671), (0.3642, 0.3654)],
        [(-0.3409, -0.3436), (0.3207, 0.3228)],
        [(-0.3232, -0.3257), (0.3433, 0.3477)],
    ]
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="each has its own training events and networks")
    parser.add_argument("--epochs", type=int, default=40, help="of plain PyTorch on 3M events")
    parser.add_argument("overrides", nargs="*", default=["experiment=zw_benchmark"], help="of train.py")
    options = parser.parse_args()

    test = held_out_events(3_000_000)
    exact, ratios, excess = limits(test, test.exact), [], []
    header("Seed", "p/p* at +0.007", "p/p* at -0.007", "Training, s", "Whole command, s", "Memory, GB")
    for seed in range(options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            usage, metrics = train(folder, *options.overrides, f"seed={seed}", f"data.seed={seed}")
            model = eftlearn.load_model(folder)
        ratios.append([p_ratio(model, {"G_W": value}, test) for value in (0.007, -0.007)])
        excess.append(limits(test, model.terms(test.observables)) / exact - 1)
        times = f"{metrics['training_seconds']:.0f}", f"{usage.seconds:.0f}", f"{usage.gigabytes:.1f}"
        row(seed, *(f"{ratio:.3f}" for ratio in ratios[-1]), *times)
    row("Mean", *map(mean_and_error, np.transpose(ratios)), "", "", "")

    header("Direction", "Exact limits, 1e-2 TeV^-2", "Learned: wider by", "Worst seed", "The paper's: wider by")
    papers = PAPER[..., 1] / PAPER[..., 0] - 1
    for name, ends, *shares in zip(DIRECTIONS, exact, np.mean(excess, 0), np.max(excess, 0), papers, strict=True):
        row(name, f"{100 * ends[0]:.3f}, {100 * ends[1]:.3f}", *(f"{low:.2%}, {high:.2%}" for low, high in shares))

    if options.epochs:
        step, start = plain.epoch(3_000_000), time.perf_counter()
        for _ in range(options.epochs):
            step()
        print(f"\n{options.epochs} full-batch epochs in plain PyTorch: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
