"""Whether fine-tuning on a small fully simulated sample improves a ratio that was learned on cheap events.

The events are ZW, with the observables smeared. The "full" simulation has wide resolutions, a shifted energy scale and
a tail. One cheap simulation has half those resolutions and no more, and the other has no detector at all. A figure is
the half-width of the expected 95% Neyman-Pearson interval at 3000 fb^-1, always on the same fully simulated events.
"""

import argparse
import tempfile
from dataclasses import dataclass
from itertools import product

import numpy as np
from harness import header, row

import eftlearn
from eftlearn.inference import Experiment

LUMINOSITY = 3000.0
CHEAP_STREAM = 1
FULL_STREAM = 2
TEST_STREAM = 3
TAIL_WIDTH = 4  # times the usual resolutions


@dataclass(frozen=True)
class Detector:
    """Resolutions of log s and, in radians, of the decay angles; a factor on s; the share of events in the tail."""

    energy: float = 0.0
    angle: float = 0.0
    scale: float = 1.0
    tail: float = 0.0


FULL = Detector(energy=0.2, angle=0.3, scale=0.8, tail=0.1)
CHEAP = {"rough detector": Detector(energy=0.1, angle=0.15), "no detector": Detector()}


def simulate(detector, n_events, seed, stream):
    true = eftlearn.zw.generate(n_events, seed, stream=stream)
    rng = np.random.default_rng([seed, stream])
    width = np.where(rng.random(n_events) < detector.tail, TAIL_WIDTH, 1)
    seen = dict(true.observables)
    seen["s"] = seen["s"] * detector.scale * np.exp(rng.normal(0, detector.energy * width))
    for name in ("theta_Z", "theta_W", "phi_Z", "phi_W"):
        seen[name] = seen[name] + rng.normal(0, detector.angle * width)
    terms = true.quiet_terms() if stream == TEST_STREAM else true.terms
    return true.unchecked(observables=seen, terms=terms, exact=None)


def half_widths(model, test):
    experiment = Experiment(test.basis, test.terms, model.terms(test.observables), LUMINOSITY)
    intervals = [experiment.reach({name: 1}) for name in test.coefficients]
    return [f"{(interval.upper - interval.lower) / 2:.4g}" for interval in intervals]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cheap", type=int, default=300_000, help="events")
    parser.add_argument("--test", type=int, default=100_000, help="events")
    parser.add_argument("--sizes", type=int, nargs="+", default=[5000, 30_000], help="of the fully simulated sample")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    options = parser.parse_args()
    test = simulate(FULL, options.test, 0, TEST_STREAM)
    header("Model", "Full events", "Seed", *test.coefficients)
    with tempfile.TemporaryDirectory() as folder:
        starts = {"scratch": None}
        for label, detector in CHEAP.items():
            cheap = eftlearn.train(simulate(detector, options.cheap, 0, CHEAP_STREAM), progress=False)
            row(f"{label}, as it is", 0, "", *half_widths(cheap, test))
            starts[label] = f"{folder}/{label}.h5"
            cheap.save(starts[label])
        for size, seed, label in product(options.sizes, options.seeds, starts):
            sample = simulate(FULL, size, seed, FULL_STREAM)
            model = eftlearn.train(sample, model={"start_from": starts[label]}, seed=seed, progress=False)
            row(f"from {label}", size, seed, *half_widths(model, test))


if __name__ == "__main__":
    main()
