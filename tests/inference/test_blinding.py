"""Blind channels against a counting experiment that can be solved by hand, and frozen bins."""

import numpy as np
import pytest
from scipy import optimize

from eftlearn import EftlearnError
from eftlearn.inference import Asimov, Data, Experiment, Likelihood, Normalisation
from eftlearn.inference.likelihood.frozen import NOT_FROZEN, fingerprint
from tests.inference.problem import ONE, TWO

SIZE = np.log(1.2)


def counting(n_expected, slope):
    ratio = np.tile([1.0, slope, 0], (100, 1))
    experiment = Experiment(ONE, ratio * n_expected / 100, ratio, 1e-3, [Normalisation("rate", 0.2)])
    return experiment.likelihood(thresholds="wilks")


def counted(n):
    return Data(np.array([[1.0, 0, 0]]), np.array([n]))


def lowest(deviance):
    return optimize.minimize_scalar(deviance, bounds=(-5, 5), options={"xatol": 1e-8})


def poisson(n, expected):
    return 2 * (expected - n + n * np.log(n / expected))


@pytest.mark.parametrize("injected", [0, 0.3])
def test_a_blind_channel_follows_the_fit_of_the_observed_one(injected):
    """The control region sees 130 events for 100, and pulls the rate that both channels share."""
    both = Likelihood.combine({"signal": counting(400, 1), "control": counting(100, 0)})
    blind = Asimov({"a": injected}, observed={"control": counted(130)})

    control = lowest(lambda nu: poisson(130, 100 * np.exp(SIZE * nu)) + nu**2)
    n_blind = 400 * (1 + injected) * np.exp(SIZE * control.x)

    def t(a):
        def deviance(nu):
            return poisson(n_blind, 400 * (1 + a) * np.exp(SIZE * nu)) + poisson(130, 100 * np.exp(SIZE * nu)) + nu**2

        return lowest(deviance).fun - control.fun

    assert [one.data[0] for one in both.yields(blind).values()] == pytest.approx([n_blind, 130], rel=1e-3)
    fit = both.fit(blind)
    assert [fit.point["a"], fit.pulls["rate"]] == pytest.approx([injected, control.x], abs=0.005)
    found = both.interval("a", blind)
    assert found.valid and found.test == "asimov"
    assert found.upper == pytest.approx(optimize.brentq(lambda a: t(a) - 3.841, injected, 2), rel=0.005)
    with pytest.raises(EftlearnError, match="some of the channels signal, control"):
        both.interval("a", Asimov(observed={"top": counted(1)}))


def analysis(validation_seed, luminosity=1.0):
    """Two channels with every kind of bins. The network knows b poorly, so that its histogram wins."""

    def channel(seed, **options):
        x, y, unrelated = np.random.default_rng(seed).uniform(-1, 1, (3, 2000))
        weights, ratio = (np.column_stack([x**0, x, b, x**2, 0 * x, 0 * x]) for b in (y, (y + 2 * unrelated) / 5))
        experiment = Experiment(TWO, weights / 200, ratio, luminosity, [Normalisation("rate", 0.2)])
        histograms = {"b": np.column_stack([y**0, np.round(4 * y) / 4, 0 * y])}
        return experiment.likelihood(
            observables={"x": x}, histograms=histograms, spectators={"x": x}, thresholds="wilks", **options
        )

    fixed = channel(1, edges={"x": [-np.inf, 0, np.inf]})
    return Likelihood.combine({"main": channel(0, design=channel(validation_seed)), "fixed": fixed})


def yields_in_all_bins(likelihood):
    """The SM yields in the bins of results of every kind, over their total."""
    changed = [likelihood.linear(), likelihood.cut("x", 0.5), likelihood.mapped({"a": "u", "b": "2 * u"})]
    changed += [likelihood.without_systematics(), likelihood.clipped("x", 0.5)]
    own = likelihood.combination
    binned = [own.binned(["a"]), own.binned(["b"]), own.binned(["a", "b"]), own.binned(["b"], profiled=True)]
    binned += [own.line({"a": 1, "b": -1}), *own.baselines("b").values()]
    binned += [one.combination.binned([one.basis.names[0]]) for one in changed]
    return [np.round(one.templates.nominal[:, 0] / one.templates.nominal[:, 0].sum(), 9).tolist() for one in binned]


def test_frozen_bins_are_used_whatever_would_be_chosen_now(tmp_path):
    blind = yields_in_all_bins(analysis(2).with_bins_in(tmp_path))
    before = fingerprint(tmp_path)
    later = analysis(3, luminosity=1.1)
    assert yields_in_all_bins(later)[0] != blind[0]
    frozen = later.with_bins_in(tmp_path, frozen=True)
    assert yields_in_all_bins(frozen) == blind
    assert frozen.interval("a").notes == ()
    assert frozen.cut("x", 0.7).interval("a").notes == frozen.at_luminosity(5).interval("a").notes == (NOT_FROZEN,)
    assert fingerprint(tmp_path) == before

    analysis(3).with_bins_in(tmp_path).interval("a")
    assert fingerprint(tmp_path) != before


def test_bins_that_were_frozen_without_nuisances_serve_with_some(tmp_path):
    blind = analysis(2).without_systematics().with_bins_in(tmp_path).combination.binned(["a"])
    later = analysis(3).with_bins_in(tmp_path, frozen=True).combination.binned(["a"])
    assert later.notes == ()
    np.testing.assert_allclose(later.templates.nominal[:, 0], blind.templates.nominal[:, 0])


def test_missing_or_damaged_frozen_bins_are_refused(tmp_path):
    likelihood = counting(100, 1)
    with pytest.raises(EftlearnError, match="holds no frozen bins"):
        likelihood.with_bins_in(tmp_path, frozen=True)
    likelihood.with_bins_in(tmp_path).interval("a")
    (file,) = tmp_path.glob("*.npz")
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(EftlearnError, match="not a readable file of frozen bins"):
        likelihood.with_bins_in(tmp_path, frozen=True).interval("a")
