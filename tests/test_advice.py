"""What to do next: the observables that carry the information, and the learning curve."""

import numpy as np
import pytest

from eftlearn import EftlearnError, EventSample
from eftlearn.common.config import parse
from eftlearn.evaluation.importance import beside_limits, observable_importance
from eftlearn.inference import Experiment
from eftlearn.training.learning_curve import LearningCurve, learning_curve
from eftlearn.training.settings import Settings
from tests.training.problem import SMALL, events


def importance(linear, n=20_000, weights=1.0):
    x = dict(zip(("noise", "x", "y"), np.random.default_rng(0).uniform(-1, 1, (3, n)), strict=True))
    ratio = np.column_stack([np.ones(n), linear(x["x"], x["y"]), np.zeros(n)])
    return observable_importance(EventSample(x, ratio * weights, ["c"]), ratio, {"c": 1e-6}).get("c")


@pytest.mark.parametrize("n, negative", [(20_000, 0), (100_000, 0.1)])
def test_the_shares_are_those_of_the_variance(n, negative):
    signs = np.where(np.random.default_rng(1).random((n, 1)) < negative, -1, 1)
    found = importance(lambda x, y: 1 + 3 * x + np.sqrt(3) * y, n, signs)  # mean squares of 1, 3 and 1
    assert list(found.alone) == ["x", "y", "noise"] and found.pair == ("x", "y")
    assert [found.rate, *found.alone.values(), found.pair_share] == pytest.approx([0.2, 0.8, 0.4, 0.2, 1], abs=0.03)


def test_a_pair_is_found_where_neither_helps_alone():
    found = importance(lambda x, y: x * y)
    assert max(found.alone.values()) < 0.02 and set(found.pair) == {"x", "y"} and found.pair_share > 0.9


def test_a_rare_tail_is_resolved_and_lends_nothing_to_other_observables():
    found = importance(lambda x, y: 1 / (1.002 - x) - 3.45)
    assert found.alone["x"] > 0.9 and found.alone["noise"] < 0.02


def test_a_network_whose_own_noise_hides_a_histograms_share_gets_a_note():
    """The truth is 1 + c x. A network that adds 2 y credits x with a fifth, and loses to a histogram of x."""
    n = 20_000
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, n))
    truth, noisy = (np.column_stack([np.ones(n), linear, np.zeros(n)]) for linear in (x, x + 2 * y))
    sample = EventSample({"x": x, "y": y}, truth / n, ["c"])
    assert observable_importance(sample, truth, {"c": 1e-3})["c"].note is None
    found = observable_importance(sample, noisy, {"c": 1e-3})["c"]
    assert found.alone["x"] == pytest.approx(0.2, abs=0.02)
    assert any(f"give {factor} times the effect" in found.note for factor in (0.19, 0.2, 0.21))
    ratios = {"learned": noisy, "histogram": truth}
    limits = {kind: Experiment(sample.basis, sample.terms, ratio, 100).reach("c") for kind, ratio in ratios.items()}
    assert "the best histogram gives a tighter limit" in beside_limits(found, limits).note


def test_a_coefficient_without_effect_has_no_record():
    assert importance(lambda x, y: 0 * x) is None


@pytest.mark.parametrize(
    "widths, gain, verdict",
    [
        ([1.21, 1.21, 1.1, 1.1, 1], 1 - 1 / 1.1, "yes"),
        ([1.004, 1.002, 1.001, 1.002, 1], 0.001, "no"),
        ([1, 1, 1, 1, 1], 0, "no"),
        ([1.3, 0.9, 1.2, 0.9, 1], 0.04, "undecided"),
        ([np.inf, 2, 1, 1, 1], np.nan, "undecided"),
    ],
)
def test_the_verdict_allows_for_the_scatter(widths, gain, verdict):
    curve = LearningCurve.through([100, 100, 200, 200, 400], widths)
    assert curve.gain == pytest.approx(gain, abs=0.005, nan_ok=True) and curve.more_events_help == verdict


def test_trainings_on_fewer_events_give_wider_limits():
    settings = parse(Settings, {"model": SMALL["model"], "recipe": {"steps": 20}})
    test = events(4000, 2)
    curve = learning_curve(events(200), events(200, 1), test, test.exact, settings)["a"]
    assert curve.n_events == (50, 50, 100, 100, 200)
    assert min(curve.half_widths[:-1]) > curve.half_widths[-1] and len(set(curve.half_widths)) == 5
    with pytest.raises(EftlearnError, match="too few"):
        learning_curve(events(50), test, test)
