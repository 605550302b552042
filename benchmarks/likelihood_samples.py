"""On each real sample, the limit beside those of the best histogram and the rate in the same likelihood."""

import argparse
import warnings

import numpy as np
from harness import header, row
from sensitivity import REAL, events

import eftlearn

QUICK = {"contours": None, "directions": None, "profiled": False, "thresholds": "wilks", "n_toys": 100}


def width(interval):
    """The half-width and its error."""
    if interval["lower"] is None or interval["upper"] is None:
        return np.inf, 0.0
    return (interval["upper"] - interval["lower"]) / 2, (interval["upper_error"] + interval["lower_error"]) / 2


def compared(limits):
    """The cells of a sample's row, from the limits of each coefficient."""
    ours = np.array([width(kinds["likelihood"]) for kinds in limits.values()])
    given = np.isfinite(ours[:, 0])
    cells = [f"{given.sum()} of {len(ours)}"]
    lost = []
    for kind in ("binned_histogram", "binned_rate"):
        baseline = np.array([width(kinds[kind]) for kinds in limits.values()])
        ratios = baseline[given, 0] / ours[given, 0]
        cells.append(f"{ratios.min():.2f} to {ratios.max():.2f}" if len(ratios) else "")
        clearly_better = baseline[:, 0] + np.hypot(baseline[:, 1], ours[:, 1]) < ours[:, 0]
        lost += np.array(list(limits))[clearly_better].tolist()
    return [*cells, ", ".join(dict.fromkeys(lost)) or "never"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="of the public samples")
    parser.add_argument("--samples", nargs="+", default=list(REAL))
    parser.add_argument("--seed", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore", eftlearn.EftlearnWarning)
    header("Sample", "Limits given", "Histogram over ours", "Rate over ours", "A rival wins beyond the error")
    for name in given.samples:
        train, validation, test = events(name, given.seed, given.folder)
        model = eftlearn.train(train, validation, progress=False)
        results = eftlearn.evaluate(model, test, analysis=QUICK, train=train, validation=validation, progress=False)
        row(name, *compared(results["limits"]))


if __name__ == "__main__":
    main()
