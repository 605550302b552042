"""The analyses that `consumers.py` exports. Each function gives a likelihood and its data."""

from pathlib import Path

import numpy as np

import eftlearn
from eftlearn.inference import Asimov, Data, Experiment, Likelihood, Normalisation, Shape
from eftlearn.runs.directory import Run
from tests.export.problem import EDGES, analysis, every_kind_of_nuisance, pseudo_data
from tests.inference.problem import experiment, grid, squared


def bare():
    """One coefficient in one channel, without nuisances or data."""
    x = grid()
    return experiment(squared(x + 0.3), 2000).likelihood(observables={"x": x}, edges=EDGES), None


def two_parts():
    """A rate on data, which allows two narrow ranges of a coefficient that is far below 0.001."""
    x = grid()
    likelihood = experiment(squared(1e4 * (1 + 0.1 * x)), 2000).likelihood(observables={"x": x}, edges={"x": [-1, 1]})
    return likelihood, pseudo_data(likelihood, np.random.default_rng(0))


def blind():
    """Every kind of nuisance, with data in the control region, and the Asimov data of a signal in the other."""
    likelihood, data = every_kind_of_nuisance(60_000)
    return likelihood, Asimov({"a": 0.4}, observed={"SIDEBAND": data["SIDEBAND"]})


MODELS = {
    "bare": bare,
    "two_parts": two_parts,
    "three_channels": lambda: analysis(100_000, negative=True),
    "nuisances": lambda: every_kind_of_nuisance(60_000),
    "blind": blind,
}


def of_run(directory, luminosity, coefficients):
    """A run's test events in learned bins, with two nuisances, and pseudo-data from its training events."""
    model = eftlearn.load_model(directory)
    dataset = Run.open(Path(directory)).dataset()
    events = dataset.test().restrict(coefficients or model.coefficients)
    others = dataset.folds[0].train()
    ratio, seen = (model.terms(x.observables)[:, model.basis.columns(events.basis)] for x in (events, others))
    rank = np.argsort(np.argsort(events.observables[model.observables[0]])) / len(events)
    nuisances = [Shape("tilt", 1 + 0.05 * rank, 1 - 0.03 * rank), Normalisation("luminosity", 0.02)]
    likelihood = Experiment(events.basis, events.terms, ratio, luminosity, nuisances).likelihood()
    counts = np.random.default_rng(0).poisson(1e3 * luminosity * np.abs(others.weights()))
    return Likelihood.combine({"main": likelihood}), {"main": Data(seen, counts)}
