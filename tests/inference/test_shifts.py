"""An energy scale whose effect is known in closed form.

The energy x has the density exp(-x) above a cut at 1. With y = x - 1, a coefficient changes it by the factor
1 + a (y^2 / 2 + 1), and a scale x -> (1 + s) x by 1 + s y, to first order. Both are polynomials in y, whose moments are
<y^k> = k!. So the Gaussian limit is known.
"""

import numpy as np
import pytest

from eftlearn import EftlearnError
from eftlearn.common.polynomial import Basis
from eftlearn.inference import Asimov, Data, Experiment, Normalisation, Shape, Shift, ShiftedEvents

N_EVENTS = 200_000
MANY = 2_000_000  # independent samples of this size know the effect of the scale to 2%
SCALE = 0.03


def seen(x):
    y = x - 1
    ratio = np.column_stack([y**0, y**2 / 2 + 1, 0 * y])
    return Data(ratio, observables={"scale": SCALE * y}, spectators={"x": x})


class Sample:
    """Events before the cut. Their EFT terms follow the measured energy, so that a scale changes only the SM's."""

    def __init__(self, seed, n=N_EVENTS):
        self.x = 0.9 + np.random.default_rng(seed).exponential(size=n)
        self.weight = np.exp(0.1) / n
        self.passing = self.x > 1

    def side(self, factor, matched=False):
        kept = factor * self.x > 1
        events = seen(factor * self.x[kept])
        rows = np.where(self.passing, np.cumsum(self.passing) - 1, -1)[kept]
        return ShiftedEvents(self.weight * events.ratio, events, nominal_rows=rows if matched else None)

    def experiment(self, n_expected, *nuisances):
        nominal = self.side(1)
        return Experiment(Basis(["a"]), nominal.weights, nominal.seen.ratio, n_expected / 1000, nuisances)

    def likelihood(self, n_expected, *nuisances):
        nominal = self.side(1).seen
        columns = {"observables": nominal.observables if nuisances else {}, "spectators": nominal.spectators}
        return self.experiment(n_expected, *nuisances).likelihood(thresholds="wilks", **columns)


def closed_form(n_expected, scale=SCALE):
    """1.96 standard deviations, from <(y^2 / 2 + 1)^2> = 9, <(y^2 / 2 + 1) y> = 4 and <y^2> = 2."""
    return 1.96 / np.sqrt(9 * n_expected - (4 * scale * n_expected) ** 2 / (1 + 2 * scale**2 * n_expected))


def half_width(interval):
    assert interval.valid
    return (interval.upper - interval.lower) / 2


NOMINAL = Sample(0)
SHIFTS = {
    "copies": lambda: Shift("scale", NOMINAL.side(1 + SCALE, True), NOMINAL.side(1 - SCALE, True)),
    "independent": lambda: Shift("scale", Sample(1, MANY).side(1 + SCALE), Sample(2, MANY).side(1 - SCALE)),
    "copies, down only": lambda: Shift("scale", down=NOMINAL.side(1 - SCALE, True)),
}


@pytest.mark.parametrize("kind", SHIFTS)
def test_an_energy_scale_gives_the_limit_of_the_closed_form(kind):
    assert closed_form(3000) > 1.8 * closed_form(3000, scale=0)
    likelihood = NOMINAL.likelihood(3000, SHIFTS[kind]())
    assert half_width(likelihood.interval("a")) == pytest.approx(closed_form(3000), rel=0.05)
    assert 1.96 * likelihood.fisher().sigma[0] == pytest.approx(closed_form(3000), rel=0.05)


def test_the_fit_finds_the_scale_of_the_data():
    likelihood = NOMINAL.likelihood(1e5, Shift("scale", down=NOMINAL.side(1 - SCALE, True)))
    fit = likelihood.fit(Sample(5, round(1e5 * np.exp(0.1))).side(1 + SCALE).seen)
    assert fit.pulls["scale"] == pytest.approx(1, abs=3 * fit.pull_errors["scale"]) and fit.pull_errors["scale"] < 0.4
    assert abs(fit.point["a"]) < 3 * fit.errors["a"]


@pytest.mark.parametrize("seed", range(3))
def test_a_shift_without_an_effect_changes_nothing_and_says_what_its_noise_could_hide(seed):
    """The data outnumber the simulation, so the noise of these templates would pin the nuisance to a few percent."""
    nominal, up, down = (Sample([seed, k], 20_000) for k in range(3))
    likelihood = nominal.likelihood(1e6, Shift("scale", up.side(1), down.side(1)))
    found = likelihood.interval("a")
    assert half_width(found) == pytest.approx(half_width(nominal.likelihood(1e6).interval("a")), rel=0.02)
    assert "scale cannot be told from Monte Carlo noise" in found.notes[0]
    for data in (Asimov(), Sample(9, round(1e6 * np.exp(0.1))).side(1).seen):
        assert likelihood.fit(data).pull_errors["scale"] == pytest.approx(1, abs=0.02)


def test_copies_resolve_a_shift_that_is_far_below_the_noise_of_their_sample():
    small = Sample(0, 20_000)
    up, down = (small.side(1 + sign * 0.002, matched=True) for sign in (1, -1))
    found = small.likelihood(2e5, Shift("scale", up, down)).interval("a")
    assert half_width(found) > 1.2 * half_width(small.likelihood(2e5).interval("a"))
    assert found.notes == ()


def test_copies_that_only_change_their_weights_are_a_shape_under_cuts_maps_and_luminosity():
    small = Sample(0, 20_000)
    nominal = small.side(1)
    x = nominal.seen.spectators["x"]
    top = np.arange(len(x)) % 2 == 0
    factors = 1 + 0.1 * np.tanh(x - 2)
    processes = {"signal": ~top, "top": top}
    side = ShiftedEvents(nominal.weights * factors[:, None], nominal.seen, processes, np.arange(len(x)))

    def limits(nuisance):
        experiment = Experiment(Basis(["a"]), nominal.weights, nominal.seen.ratio, 3, [nuisance], processes=processes)
        full = experiment.likelihood(spectators={"x": x}, thresholds="wilks")
        changed = [full.cut("x", 3), full.clipped("x", 3), full.mapped({"a": "2 * b"}), full.at_luminosity(30)]
        return [one.interval(one.basis.names[0]).upper for one in changed] + [experiment.binned_test({"a": 0.02}).t]

    assert limits(Shift("s", side, process="top")) == pytest.approx(
        limits(Shape("s", factors, process="top")), rel=0.01
    )


def test_a_shift_acts_on_all_parts_of_a_process_that_a_normalisation_divides():
    small = Sample(0, 20_000)
    shift = Shift("scale", small.side(1 + SCALE, matched=True))
    in_the_tail = Normalisation("tail", 1e-6, where=small.side(1).seen.spectators["x"] > 2)
    whole, divided = (small.likelihood(3000, shift, *more).interval("a") for more in ([], [in_the_tail]))
    assert half_width(divided) == pytest.approx(half_width(whole), rel=0.03)


def test_a_shift_that_does_not_fit_its_experiment_is_refused():
    small = Sample(0, 100)
    side = small.side(1)
    faults = {
        "has no events": lambda: Shift("s"),
        "'s': The weights": lambda: Shift("s", ShiftedEvents(side.weights[:, :2], side.seen)),
        "nominal_rows": lambda: Shift("s", ShiftedEvents(side.weights, side.seen, None, np.arange(3))),
        r"processes \[top\]": lambda: Shift(
            "s", ShiftedEvents(side.weights, side.seen, {"top": side.weights[:, 0] > 0})
        ),
        "'s' lack scale": lambda: Shift("s", ShiftedEvents(side.weights, Data(side.seen.ratio))),
    }
    for message, make in faults.items():
        with pytest.raises(EftlearnError, match=message):
            small.likelihood(100, make())
