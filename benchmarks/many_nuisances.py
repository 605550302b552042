"""The CPU time of an evaluation with data against the number of shape nuisances, and that of one fit beside pyhf's.

    python benchmarks/many_nuisances.py [--asymmetric] [--only evaluation|fit] [number of nuisances ...]

Two coefficients, 3000 expected events and 20,000 simulated ones. Each variation is a wave of some 2% across the plane.
"""

import argparse
import os
import time
import warnings

import numpy as np
import pyhf
from harness import header, row
from toy_problems import experiment, squared

import eftlearn
from eftlearn.inference import Data, Shape

SIZE = 0.02
FIT_BINS = 40


class Waves:
    """K variations. An asymmetric one goes down by 50% to 100% of what it goes up."""

    def __init__(self, n_nuisances, asymmetric):
        rng = np.random.default_rng(0)
        self.waves = rng.normal(size=(n_nuisances, 4)) * [4, 4, 3, SIZE]
        self.down = rng.uniform(0.5, 1, n_nuisances) if asymmetric else np.ones(n_nuisances)

    def shapes(self, x, y):
        found = []
        for k, (along_x, along_y, phase, size) in enumerate(self.waves):
            shift = size * np.cos(along_x * x + along_y * y + phase)
            found.append(Shape(f"s{k}", 1 + shift, 1 - self.down[k] * shift))
        return found

    def sample(self, n_events, rng):
        x, y = rng.random((2, n_events))
        variations = {}
        for shape in self.shapes(x, y):
            variations |= {f"{shape.name}_up": shape.up, f"{shape.name}_down": shape.down}
        terms = squared(0.2 + x**2, np.cos(3 * y)) * 3 / n_events
        return eftlearn.EventSample({"x": x, "y": y}, terms, ("a", "b"), variations)


def cpu_seconds():
    """Of this process and of the workers that have ended."""
    return sum(os.times()[:4])


def evaluation(waves):
    rng = np.random.default_rng(1)
    train = waves.sample(10_000, rng)
    model = eftlearn.train(train, model={"members": 1}, recipe={"steps": 100}, luminosity=1, progress=False)
    test = waves.sample(20_000, rng)
    data = dict(zip("xy", rng.random((2, rng.poisson(3000))), strict=True))
    shapes = {f"s{k}": [f"s{k}_up", f"s{k}_down"] for k in range(len(waves.waves))}
    start = cpu_seconds()
    systematics = {"shapes": shapes, "learned": None}
    found = eftlearn.evaluate(model, test, train=train, observed=data, systematics=systematics, progress=False)
    limit = found["limits"]["a"]["observed"]
    return f"{cpu_seconds() - start:.0f}", f"{limit['lower']:.4f}, {limit['upper']:.4f}", limit["bins"]


def pyhf_model(x, edges, signal, shapes):
    """The SM and the linear term as two samples, each with every shape. Its Monte Carlo errors are Gaussian."""
    samples = []
    for name, weights in (("sm", np.full(len(x), 3000 / len(x))), ("linear", signal * 3000 / len(x))):

        def filled(factor, weights=weights):
            return np.histogram(x, edges, weights=weights * factor)[0].tolist()

        modifiers = [
            {"name": one.name, "type": "histosys", "data": {"hi_data": filled(one.up), "lo_data": filled(one.down)}}
            for one in shapes
        ]
        if name == "linear":
            modifiers.append({"name": "a", "type": "normfactor", "data": None})
        else:
            errors = np.sqrt(filled(weights)).tolist()
            modifiers.append({"name": "simulation", "type": "staterror", "data": errors})
        samples.append({"name": name, "data": filled(1), "modifiers": modifiers})
    parameters = [{"name": "a", "inits": [0.0], "bounds": [[-0.5, 0.5]]}]
    return pyhf.Model({"channels": [{"name": "x", "samples": samples}], "parameters": parameters}, poi_name="a")


def one_fit(waves):
    """The best fit of a linear coefficient in fixed bins. Ours includes its search, errors, impacts and goodness."""
    x = (np.arange(20_000) + 0.5) / 20_000
    edges = np.linspace(0, 1, FIT_BINS + 1)
    shapes = waves.shapes(x, 0 * x)
    terms = np.column_stack([x**0, np.cos(25 * x) + x, 0 * x])
    likelihood = experiment(terms, 3000, nuisances=shapes).likelihood(observables={"x": x}, edges={"x": edges})
    likelihood.combination.binned(["a"])
    counts = np.random.default_rng(2).poisson(3000 / FIT_BINS, FIT_BINS)
    model = pyhf_model(x, edges, terms[:, 1], shapes)

    start = time.process_time()
    ours = likelihood.fit(Data(terms[:FIT_BINS], counts, {"x": (edges[1:] + edges[:-1]) / 2})).point["a"]
    between = time.process_time()
    theirs = pyhf.infer.mle.fit(np.append(counts, model.config.auxdata), model)[model.config.poi_index]
    return f"{between - start:.2f}", f"{time.process_time() - between:.2f}", f"{ours:.4f}", f"{theirs:.4f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("nuisances", nargs="*", type=int, default=[10, 30, 100, 300])
    parser.add_argument("--asymmetric", action="store_true")
    parser.add_argument("--only", choices=["evaluation", "fit"])
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.only != "fit":
        header("Shape nuisances", "CPU seconds", "Observed interval", "Bins")
        for number in given.nuisances:
            row(number, *evaluation(Waves(number, given.asymmetric)))
    if given.only != "evaluation":
        header("Shape nuisances", "Our fit, CPU seconds", "pyhf's, with NumPy and SciPy", "Our best fit", "pyhf's")
        for number in given.nuisances:
            row(number, *one_fit(Waves(number, given.asymmetric)))
