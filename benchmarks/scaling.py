"""Time and memory of `train.py` and `evaluate.py` on ZW as the samples grow, with nothing cached."""

import argparse
import tempfile

from harness import evaluate, header, row, train


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--training", type=float, nargs="+", default=[1.3e6, 3e5, 3e6, 3e7], help="1.3e6 is the default run"
    )
    parser.add_argument("--test", type=float, nargs="*", default=[3e6, 3e7], help="for the report of the first run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        header("Training events", "Training, s", "Whole command, s", "Memory, GB", "p/p* at 0.007")
        for number, n in enumerate(options.training):
            usage, metrics = train(f"{folder}/{number}", f"data.n_train={n}")
            times = f"{metrics['training_seconds']:.0f}", f"{usage.seconds:.0f}"
            row(f"{n:,.0f}", *times, f"{usage.gigabytes:.1f}", f"{metrics['p_value']['ratio']:.3f}")
        header("Test events", "Whole report, s", "Memory, GB")
        for n in options.test:
            usage, _ = evaluate(f"{folder}/0", f"test.n_events={n}")
            row(f"{n:,.0f}", f"{usage.seconds:.0f}", f"{usage.gigabytes:.1f}")


if __name__ == "__main__":
    main()
