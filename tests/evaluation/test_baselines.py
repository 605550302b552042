"""A baseline is chosen without the events on which it is judged."""

from types import SimpleNamespace

import numpy as np
import pytest

from eftlearn import EventSample
from eftlearn.runs.scoring import Scorer, Scores, folds_of
from eftlearn.training.dataset import cross_fit, hold_out

N = 6000
X = dict(zip("xz", np.random.default_rng(0).uniform(-1, 1, (2, N)), strict=True))


def linear_terms(slope):
    return np.column_stack([np.ones(len(slope)), slope, np.zeros(len(slope))])


def histograms(divide, slope):
    dataset = divide(EventSample(X, linear_terms(slope) / N, ["c"]))
    folds = folds_of(dataset)
    test = dataset.test()
    model = SimpleNamespace(terms=lambda x: linear_terms(x["x"]))
    scores = Scores.of([Scorer(model)] * len(folds), folds, test, model.terms(test.observables), 100)
    return [scorer.histograms["c"] for scorer in scores.scorers], test.observables["z"][folds[0].test_rows]


@pytest.mark.parametrize("divide", [lambda sample: hold_out(sample, 2000, 2000, 2000), lambda x: cross_fit(x, 3)])
def test_a_signal_in_a_folds_test_events_alone_does_not_change_its_histogram(divide):
    (honest, *_), z_of_test_events = histograms(divide, X["x"])
    (tempted, *of_other_folds), _ = histograms(divide, X["x"] + 50 * X["z"] * np.isin(X["z"], z_of_test_events))
    assert honest.observable == tempted.observable == "x"
    np.testing.assert_array_equal(tempted.edges, honest.edges)
    np.testing.assert_array_equal(tempted.terms, honest.terms)
    assert not of_other_folds or "z" in [one.observable for one in of_other_folds]  # which have trained on them
