"""p / p* at G_W = 0.007 after training on signed events, beside positive events of the same effective size.

The two trainings of a pair share their seed and, as far as the positive sample reaches, their events. The second
table follows a training on few events with 20% negative weights that goes on far past the point of overfitting.
"""

import argparse

import numpy as np
from harness import mean_and_error
from metric import POINT, held_out_events, p_ratio

import eftlearn
from eftlearn import zw


def train(n_events, fraction, seed, **settings):
    """A model, and the effective size of its training sample. The validation sample is a fifth as large."""
    events = zw.generate_signed(n_events, fraction, seed, stream=1)
    validation = zw.generate_signed(n_events // 5, fraction, seed, stream=2)
    return eftlearn.train(events, validation, seed=seed, progress=False, **settings), zw.effective_size(events)


def compare(n_events, fractions, n_seeds, test):
    print("| Negative weights | Events | Effective size | p/p*, signed | p/p*, positive | Difference |")
    print("|--:|--:|--:|--:|--:|--:|")
    for fraction in fractions:
        ratios = []
        for seed in range(n_seeds):
            signed, size = train(n_events, fraction, seed)
            positive, _ = train(round(size), 0, seed)
            ratios.append([p_ratio(model, events=test) for model in (signed, positive)])
        signed, positive = np.array(ratios).T
        cells = [mean_and_error(signed), mean_and_error(positive), mean_and_error(signed - positive, "+")]
        print(f"| {fraction:.0%} | {n_events:,} | {size:,.0f} | {' | '.join(cells)} |", flush=True)


def overtrain(n_events, passes, test):
    exact = np.abs(np.log(test.basis.evaluate(test.exact, POINT))).max()
    print(
        f"\n{n_events:,} events for {passes:g} passes. The largest exact |tau| among the test events is {exact:.2f}.\n"
    )
    print("| Negative weights | Last training loss | Last validation loss | Lowest validation loss ", end="")
    print("| Largest \\|tau\\|, model kept | p/p*, model kept |\n|--:|--:|--:|--:|--:|--:|")
    for fraction in (0, 0.2):
        model, _ = train(n_events, fraction, 0, recipe={"passes": passes})
        history = model.metadata["training"]["history"]
        losses = history[-1]["train_loss"], history[-1]["validation_loss"], min(r["validation_loss"] for r in history)
        tau = np.abs(model.log_ratio(test.observables, POINT)).max()
        cells = [*(f"{loss:.4g}" for loss in losses), f"{tau:.2f}", f"{p_ratio(model, events=test):.3f}"]
        print(f"| {fraction:.0%} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=float, default=5e5, help="in each signed training sample")
    parser.add_argument("--test-events", type=float, default=1.5e6)
    parser.add_argument("--fractions", type=float, nargs="*", default=[0.03, 0.1, 0.2])
    parser.add_argument("--seeds", type=int, default=3, help="pairs of trainings at each fraction")
    parser.add_argument("--overtraining-events", type=float, default=3e4)
    parser.add_argument("--overtraining-passes", type=float, default=200)
    options = parser.parse_args()
    test = held_out_events(int(options.test_events))
    compare(int(options.events), options.fractions, options.seeds, test)
    overtrain(int(options.overtraining_events), options.overtraining_passes, test)


if __name__ == "__main__":
    main()
