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
        ours = np.array([width(limits["likelihood"]) for limits in results["limits"].values()])
        given_limits, cells, lost = np.isfinite(ours[:, 0]), [], []
        for kind in ("binned_histogram", "binned_rate"):
            rival = np.array([width(limits[kind]) for limits in results["limits"].values()])
            ratios = rival[given_limits, 0] / ours[given_limits, 0]
            cells.append(f"{ratios.min():.2f} to {ratios.max():.2f}" if len(ratios) else "")
            lost += np.array(test.coefficients)[rival[:, 0] + np.hypot(rival[:, 1], ours[:, 1]) < ours[:, 0]].tolist()
        row(name, f"{given_limits.sum()} of {len(ours)}", *cells, ", ".join(dict.fromkeys(lost)) or "never")


if __name__ == "__main__":
    main()
