"""From the files to the limits: what does not change the physics changes no limit beyond its stated error."""

import sys
from unittest import mock

import numpy as np
import pytest

from eftlearn import EventSample
from eftlearn.cli import train
from eftlearn.evaluation.channels.together import combined_limits

NAMES = ("a", "b")
SYSTEMATICS = {"normalisation": {"lumi": 0.02}, "shapes": {"tilt": ["up", "down"]}, "learned": None}
ERRORS_ALLOWED = 3  # where other events are the test events, in the two results' errors combined
ROUNDING = 0.01  # where they are the same, as a share of the interval's width


def signal(rng, n, low, high, cross_section):
    x = rng.uniform(low, high, n)
    y = rng.uniform(-1, 1, n)
    a = x + 0.2 * rng.normal(size=n)
    b = y + 0.2 * rng.normal(size=n)
    terms = np.column_stack([x**0, 2 * a, 2 * b, a * a, 2 * a * b, b * b]) * cross_section / n
    return EventSample({"x": x, "y": y}, terms, NAMES, {"up": 1 + 0.03 * x, "down": 1 - 0.03 * x})


def background(rng, n):
    observables = {"x": rng.uniform(-2, 0.3, n), "y": rng.uniform(-1, 1, n)}
    return EventSample(observables, np.full((n, 1), 3 / n), (), {"up": np.ones(n), "down": np.ones(n)})


def simulation(seed):
    """Two slices of a signal and a heavy background, by the names of their files."""
    rng = np.random.default_rng(seed)
    return {"low": signal(rng, 12_000, -1, 1, 2), "high": signal(rng, 6000, 1, 2, 0.1), "top": background(rng, 4000)}


def data(seed):
    rng = np.random.default_rng([seed, 1])
    parts = [signal(rng, rng.poisson(2000), -1, 1, 1), signal(rng, rng.poisson(100), 1, 2, 1)]
    parts.append(background(rng, rng.poisson(3000)))
    return {name: np.concatenate([part.observables[name] for part in parts]) for name in "xy"}


def trained(folder, files, *overrides, slices=("low", "high"), backgrounds=("top",)):
    folder.mkdir(exist_ok=True)
    for name, sample in files.items():
        sample.save(folder / f"{name}.h5")

    def listed(names):
        return "[" + ",".join(f"'{folder / name}.h5'" for name in names) + "]"

    reading = ["data=files", f"data.paths={listed(slices)}", "data.combine=add", f"data.add={listed(backgrounds)}"]
    sizes = ["model.members=1", "model.width=12", "model.depth=2", "recipe.steps=120", "analysis.luminosity=1"]
    with mock.patch.object(sys, "argv", ["train.py", f"run_dir={folder / 'run'}", *reading, *sizes, *overrides]):
        train.main()
    return folder / "run"


def limits(run, **arguments):
    """The individual intervals that evaluate.py would print, expected and observed, without the rest of its report."""
    combined = combined_limits(run, analysis={"thresholds": "wilks"}, systematics=SYSTEMATICS, **arguments)
    return {
        (name, kind): combined.full.interval(name, one) for name in NAMES for kind, one in combined.data_sets.items()
    }


def assert_within_errors(found, reference, units=(1, 1)):
    for name, unit in zip(NAMES, units, strict=True):
        one, other = found[name, "likelihood"], reference[name, "likelihood"]
        assert one.valid and other.valid
        errors = np.hypot([one.lower_error * unit, one.upper_error * unit], [other.lower_error, other.upper_error])
        assert (errors < 0.05 * other.upper).all(), "the sample is too small to show a fault"
        changes = np.array([one.lower * unit - other.lower, one.upper * unit - other.upper])
        assert (np.abs(changes) < ERRORS_ALLOWED * errors).all()


def assert_the_same(found, reference):
    assert {kind for _, kind in reference} == {"likelihood", "observed"}
    for key, other in reference.items():
        tolerance = ROUNDING * (other.upper - other.lower)
        assert (found[key].lower, found[key].upper) == pytest.approx((other.lower, other.upper), abs=tolerance)


@pytest.fixture(scope="module", params=[(1, "data.folds=null"), (2, "data.folds=2")], ids=["split", "folds"])
def setting(request):
    """The seed of the events, and how they are divided."""
    return request.param


@pytest.fixture(scope="module")
def run(setting, tmp_path_factory):
    seed, division = setting
    return trained(tmp_path_factory.mktemp("reference"), simulation(seed), division)


@pytest.fixture(scope="module")
def reference(run):
    return limits(run)


def test_the_order_of_simulated_events_and_of_files(setting, reference, tmp_path):
    seed, division = setting
    rng = np.random.default_rng(seed)
    files = {name: sample.select(rng.permutation(len(sample))) for name, sample in simulation(seed).items()}
    assert_within_errors(limits(trained(tmp_path, files, division, slices=("high", "low"))), reference)


def test_the_order_and_the_units_of_coefficients_and_observables(setting, reference, tmp_path):
    seed, division = setting
    units = np.array([1e-6, 300])
    files = simulation(seed)
    for name, sample in files.items():
        terms = sample.terms * sample.basis.monomials(units) if sample.coefficients else sample.terms
        observables = {"y": sample.observables["y"], "x": 1000 * sample.observables["x"]}
        files[name] = sample.unchecked(terms=terms, observables=observables).restrict(sample.coefficients[::-1])
    assert_within_errors(limits(trained(tmp_path, files, division)), reference, units)


def test_a_process_that_is_cut_in_two(setting, reference, tmp_path):
    seed, division = setting
    files = simulation(seed)
    top = files.pop("top")
    files |= {"near": top.select(top.observables["x"] > -0.5), "far": top.select(top.observables["x"] <= -0.5)}
    assert_within_errors(limits(trained(tmp_path, files, division, backgrounds=("near", "far"))), reference)


def test_the_order_of_the_data(setting, run):
    seen = data(setting[0])
    order = np.random.default_rng(0).permutation(len(seen["x"]))
    reordered = {name: column[order] for name, column in seen.items()}
    assert_the_same(limits(run, observed=reordered), limits(run, observed=seen))


def test_a_channel_that_is_cut_in_two_and_the_order_of_the_halves(setting, reference, tmp_path):
    seed, division = setting
    left = trained(tmp_path / "left", simulation(seed), division, "data.cuts=['y < 0.2']")
    right = trained(tmp_path / "right", simulation(seed), division, "data.cuts=['y >= 0.2']")
    assert_within_errors(limits(left, channels={"right": {"run_dir": right}}), reference)

    seen = data(seed)
    in_left = {name: column[seen["y"] < 0.2] for name, column in seen.items()}
    in_right = {name: column[seen["y"] >= 0.2] for name, column in seen.items()}
    assert_the_same(
        limits(left, observed=in_left, channels={"other": {"run_dir": right, "observed": in_right}}),
        limits(right, observed=in_right, channels={"other": {"run_dir": left, "observed": in_left}}),
    )
