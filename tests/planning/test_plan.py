"""Plans against closed forms, and carried out on the built-in generators."""

from dataclasses import replace

import numpy as np
import pytest

from eftlearn import EftlearnError, EventSample, drell_yan, zw
from eftlearn.events.raw import SIGNAL
from eftlearn.inference import Experiment, Interval
from eftlearn.planning import Goal, Pilot, describe, plan_simulation
from eftlearn.planning.slices import cheapest_slices
from eftlearn.runs.advice import advice

LINEAR = Goal(kinds=("linear",), most_slices=1)
SUPPORTED = Interval({"a": 1.0}, "asimov", 0.95, -1, 1, 0.1, 0.1, ((-1, 1),), (-1, 1))
WITHHELD = replace(SUPPORTED, shortfall=8)


def as_from_files(sample, luminosity=3000):
    """With the weights' own noise, and a perfect model."""
    return Pilot(replace(sample, exact=None), sample.exact, luminosity)


def slope_with_noise(noise, n=50_000):
    """A million events in the data, with r = 1 + a x for a uniform x. The weights' slopes scatter by `noise`."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, n)
    ratio = np.column_stack([np.ones(n), x, np.zeros(n)])
    terms = (ratio + np.outer(rng.normal(0, noise, n), [0, 1, 0])) / n
    return Pilot(EventSample({"x": x}, terms, ["a"], metadata={"order": "linear"}), ratio, luminosity=1000)


def steep_tail(n=20_000):
    """r = 1 + a^2 pt^4 on a falling spectrum, of which a cut has kept half."""
    pt = np.random.default_rng(0).exponential(100, n)
    ratio = np.column_stack([np.ones(n), np.zeros(n), (pt / 100) ** 4])
    files = [{"events": 2 * n, "passed": {"all events": 2 * n, "a cut": n}}]
    events = EventSample({"other": pt, "pt_l1": pt}, ratio * 1e-3 / n, ["a"], metadata={"files": files})
    return Pilot(events, ratio, luminosity=3000)


def carried_out(plan, pool, seed):
    """The weights and the ratio of the events that a generator would give, drawn from a far larger sample."""
    rng = np.random.default_rng(seed)
    weights = []
    ratios = []
    for run in plan.runs:
        x = pool.observables[run.observable] if run.observable else np.zeros(len(pool))
        density = np.abs(pool.weights(run.point)) * ((run.low <= x) & (x < run.high))
        rows = rng.choice(len(pool), run.n_events, p=density / density.sum())
        weights.append(pool.terms[rows] * density.sum() / (run.n_events * density[rows, None]))
        ratios.append(pool.exact[rows])
    return np.vstack(weights), np.vstack(ratios)


def test_a_linear_limit_and_its_need_have_their_closed_forms():
    """g is proportional to x^2 + 2 x noise, so the limit's variance is (9 / 5 + 12 noise^2) / 4 n, and twice that."""
    plan = plan_simulation(slope_with_noise(3), replace(LINEAR, error=0.05))
    (forecast,) = plan.forecasts
    assert abs(forecast.limit) == pytest.approx(1.96 * np.sqrt(3 / 1e6), rel=0.01)
    assert forecast.like_pilot.n_events == pytest.approx(2 * (9 / 5 + 12 * 3**2) / 4 / 0.05**2, rel=0.07)
    assert forecast.error == pytest.approx(0.05, rel=0.05)
    assert forecast.planned.doubt is None


def test_on_data_the_simulation_must_outnumber_them():
    """The prediction's variance is 1e6 / n times that of the data, and 21% more variance widens a limit by 10%."""
    plan = plan_simulation(slope_with_noise(0), replace(LINEAR, finite_simulation=True))
    assert plan.n_events == pytest.approx(1e6 / 0.21, rel=0.03)


def test_a_profiled_limit_is_that_of_the_inverse_fisher_matrix():
    x, y = np.random.default_rng(0).normal(size=(2, 10_000))
    ratio = np.column_stack([x**0, x, x + y / 2, 0 * x, 0 * x, 0 * x])
    pilot = Pilot(EventSample({"x": x}, ratio / len(x), ["a", "b"]), ratio, luminosity=1000)
    limits = [abs(one.limit) for one in plan_simulation(pilot, Goal(kinds=("profiled_linear",))).forecasts]
    assert limits == pytest.approx([1.96e-3 * np.sqrt(5), 1.96e-3 * 2], rel=0.03)


def test_the_costs_of_slices_are_neymans():
    """A quarter of the events has 100 times the variance, and so gets 10 times the density."""
    x = np.arange(4000) / 40
    low, high = cheapest_slices({"x": x}, np.ones((4000, 1)), np.where(x < 75, 1.0, 100.0), most_slices=4)
    assert low.high == high.low == 75
    assert high.cost / low.cost == pytest.approx(10 / 3)


@pytest.mark.parametrize(
    "generate",
    [zw.generate, lambda n, seed: drell_yan.generate(n, seed, sliced=True).restrict(drell_yan.BASIS.names[:2])],
    ids=["zw", "drell_yan"],
)
def test_a_plan_that_is_carried_out_gives_the_promised_errors(generate):
    """Within a factor 1.5, since the likelihood has bins and the pilot has noise.

    The error of a single draw scatters by a third with its bins, so the median of five is compared.
    """
    plan = plan_simulation(as_from_files(generate(20_000, 1)), Goal(kinds=("individual",), error=0.04))
    assert plan.n_events < 100_000
    pool = generate(200_000, 2)
    draws = [carried_out(plan, pool, seed) for seed in range(3, 8)]
    likelihoods = [Experiment(pool.basis, *draw, 3000, cross_fitted=True).likelihood().wilks() for draw in draws]
    for forecast in plan.forecasts:
        found = [likelihood.interval(forecast.coefficient) for likelihood in likelihoods]
        errors = [one.upper_error / one.upper if forecast.limit > 0 else -one.lower_error / one.lower for one in found]
        assert forecast.error <= 0.04
        assert 1 / 1.5 < np.median(errors) / forecast.error < 1.5


def test_a_tail_is_reached_by_the_point_or_by_slices_that_the_run_card_can_cut():
    pilot = steep_tail()
    (unsliced,) = plan_simulation(pilot, Goal(kinds=("individual",), most_slices=1)).runs
    assert unsliced.point["a"] > 0

    at_sm_only = replace(pilot.events, metadata=pilot.events.metadata | {"order": "linear"})
    plan = plan_simulation(replace(pilot, events=at_sm_only), Goal(kinds=("individual",), most_slices=2))
    low, high = plan.runs
    assert low.high == high.low > 200
    assert plan.n_events < plan.like_pilot.n_events / 3
    text = describe(plan)
    assert f"pt_l1 < {low.high:g}\nset ptl1max {low.high:g}\nset a 0\nset nevents {2 * low.n_events}\n" in text
    assert f"set ptl1min {low.high:g}\nset ptl1max -1\n" in text
    assert "data.combine=add" in text


def test_a_signal_without_an_sm_amplitude_is_generated_off_the_sm_and_its_background_on_it():
    x = np.linspace(0, 1, 4000)
    is_background = np.arange(4000) % 2
    terms = np.column_stack([is_background, 0 * x, 1 - is_background]) * 1e-6
    events = EventSample({"x": x}, terms, ["a"], process=is_background, processes=(SIGNAL, "top"))
    pilot = Pilot(events, np.tile([1.0, 0, 1], (4000, 1)), 3000)
    plan = plan_simulation(pilot)
    signal, background = plan.runs
    assert signal.point["a"] > 0
    assert (background.process, background.point) == ("top", {})
    assert plan.unplanned == (("a", "linear"),)

    top_from_data = replace(events, metadata={"from_data": {"top": 140}})
    assert [run.process for run in plan_simulation(replace(pilot, events=top_from_data)).runs] == [SIGNAL]

    at_sm_only = replace(events, metadata={"mixed_terms": False})
    (text,) = advice({"a": {"likelihood": WITHHELD}}, events, False, replace(pilot, events=at_sm_only))
    assert "there is no plan" in text


def test_a_plan_says_where_the_pilot_is_too_thin():
    pilot = slope_with_noise(0, n=2000)
    one_loud_event = pilot.events.terms.copy()
    one_loud_event[np.argmax(pilot.ratio[:, 1]), 1] *= 100
    no_effect = pilot.events.terms * [1, 0, 0]
    for terms, doubt in [(one_loud_event, "fewer than 10 events"), (no_effect, "under half of the effect")]:
        assert doubt in describe(plan_simulation(replace(pilot, events=replace(pilot.events, terms=terms)), LINEAR))
    assert "too thin" not in describe(plan_simulation(pilot, LINEAR))


@pytest.mark.parametrize(
    "fault",
    [{"error": 0}, {"error": 10}, {"n_events": np.nan}, {"kinds": ("all",)}, {"most_slices": 0}, {"observable": "z"}],
)
def test_a_faulty_goal_is_refused(fault):
    with pytest.raises(EftlearnError, match=r"Give|Use one of"):
        plan_simulation(steep_tail(500), Goal(**fault))


def test_advice_quotes_one_plan_whichever_limits_were_asked_for():
    pilot = steep_tail(500)
    plan = plan_simulation(pilot)
    in_training = {"likelihood": WITHHELD}
    in_evaluation = {"likelihood": WITHHELD, "likelihood_profiled": replace(WITHHELD, shortfall=80)}
    need = f"3000 fb^-1 to 10%, without systematics, takes about {plan.like_pilot.n_events:,} test events"
    for row in (in_training, in_evaluation):
        (text,) = advice({"a": row}, pilot.events, False, pilot)
        assert need in text
    assert advice({"a": {"likelihood": SUPPORTED}}, pilot.events, False, pilot) == []


@pytest.mark.parametrize("seed", range(30))
def test_advice_puts_up_with_any_sample(seed):
    """It ends a training, so it must not fail on few events, negative or missing weights, or a ratio without effect."""
    rng = np.random.default_rng(seed)
    n = rng.choice([3, 30, 300])
    sizes = rng.choice([0, 1e-6, 1, 1e6], (2, 6)) * [0, 1, 1, 1, 1, 1]
    terms, ratio = np.eye(1, 6) + sizes[:, None] * rng.standard_cauchy((2, n, 6))
    terms[1:] *= rng.choice([1, 1, 0, -0.2], (n - 1, 1)) / n
    columns = {"x": rng.normal(size=n), "flag": np.zeros(n)}
    events = EventSample(columns, terms, ["a", "b"], process=rng.integers(2, size=n), processes=("one", "two"))
    limits = {"a": {"likelihood": WITHHELD, "likelihood_finite_simulation": WITHHELD}}
    (text,) = advice(limits, events, False, Pilot(events, ratio, 10.0 ** rng.integers(-3, 4)))
    assert "nan" not in text.split()


def test_advice_has_the_lines_for_madgraph():
    pilot = replace(steep_tail(3000), luminosity=30)
    (text,) = advice({"a": {"likelihood": WITHHELD}}, pilot.events, False, pilot)
    assert f"It takes about {plan_simulation(pilot).n_events:,} test events" in text
    assert "; set nevents " in text
    assert "eftlearn-thin" in text


def test_advice_gives_no_number_where_the_plan_sees_no_lack():
    pilot = slope_with_noise(0, n=5000)
    (text,) = advice({"a": {"likelihood": WITHHELD}}, pilot.events, False, pilot)
    assert "cannot say how many" in text
