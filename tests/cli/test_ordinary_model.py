"""Normalisations, backgrounds from data and eras, from files to limits that are known in closed form.

The signal has the weight (1 + c)^2 whatever x is, so each channel is one count. With S signal events, and a variance V
of the count that the nuisances add to, the limit is 1.96 sqrt(V) / (2 S).
"""

import warnings

import numpy as np
import pytest

import eftlearn
from benchmarks.energy_scale import write
from eftlearn import EftlearnError, EftlearnWarning, EventSample
from eftlearn.evaluation.channels.together import combined_limits
from eftlearn.evaluation.request import Request, open_trained

N = 3000
S = 10_000  # in 1 fb^-1
F = 5000  # fakes
QUICK = ["data=files", "model.members=1", "model.width=8", "recipe.steps=30", "analysis.luminosity=1"]
ANALYSIS = {"thresholds": "wilks", "finite_simulation": False}
UNLEARNED = {"learned": None}


def signal(seed, scale=1.0):
    sm = np.full(N, S / 1000 / N)
    x = np.random.default_rng(seed).random(N)
    return {"x": scale * x, "w[sm]": sm, "w[c=1]": 4 * sm, "w[c=-1]": 0 * sm, "weight_theory": 1.01 * sm}


def limit(run="run", **groups):
    """The half-width, and the names of the nuisances."""
    groups["systematics"] = UNLEARNED | groups.get("systematics", {})
    likelihood = combined_limits(run, analysis=ANALYSIS, **groups).full
    interval = likelihood.interval("c")
    return (interval.upper - interval.lower) / 2, list(likelihood.nuisances)


def expected(variance, n_signal=S):
    return pytest.approx(1.96 * np.sqrt(variance) / (2 * n_signal), rel=0.02)


@pytest.fixture
def with_fakes(command):
    """Of 3 F events in the inverted region, a third are prompt. The fake factor is 1/2."""
    rng = np.random.default_rng(1)
    write("signal.npz", signal(0) | {"isolated": np.ones(N)})
    write("data.npz", {"x": rng.random(3 * F), "isolated": np.zeros(3 * F)})
    write("prompt.npz", {"x": rng.random(N), "isolated": np.zeros(N), "weight": np.full(N, F / 1000 / N)})
    shared = "process: fakes, cuts: ['isolated == 0'], k_factor: '0.5 + 0 * x'"
    add = f"[{{paths: data.npz, data_luminosity: 1, {shared}}}, {{paths: prompt.npz, subtract: true, {shared}}}]"
    options = ["data.observables=[x]", "data.cuts=['isolated == 1']", f"data.add={add}"]
    command("train", *QUICK, "data.paths=signal.npz", *options, "run_dir=run")


def test_a_background_from_data_and_normalisations(with_fakes):
    width, _ = limit(systematics={"normalisation": {"lumi": 0.02}, "shapes": {"theory": "weight_theory"}})
    assert width == expected(S + F + (0.02 * S) ** 2 + (0.01 * S) ** 2)

    shared = {"signal": {"normalisation": {"a": 0.02}}, "fakes": {"normalisation": {"a": -0.02}}}
    assert limit(systematics={"processes": shared}) == (expected(S + F + (0.02 * S - 0.02 * F) ** 2), ["a"])

    lopsided = {"normalisation": {"xs": [0.05, -0.001]}}
    interval = combined_limits("run", analysis=ANALYSIS, systematics=lopsided | UNLEARNED).full.interval("c")
    assert -interval.lower > 2 * interval.upper  # a higher rate can hide only a negative c

    for settings in ({"scale": True}, {"shifts": {"jes": {"up": "data.npz"}}}):
        with pytest.raises(EftlearnError, match=r"fakes.* from data"):
            limit(systematics={"processes": {"fakes": settings}})
    with pytest.warns(EftlearnWarning, match="fakes comes from 1 fb.* scaled to the 2 fb"):
        combined_limits("run", observed={"x": np.linspace(0, 1, 9)}, analysis={"luminosity": 2})


def test_free_factors_are_measured_in_each_bin_of_a_control_region(with_fakes):
    """It has as many fakes as the signal region, so their count there gets the same variance again."""
    events = {"paths": "data.npz", "data_luminosity": 1, "k_factor": 1 / 3, "process": "fakes", "observables": ["x"]}
    channels = {"cr": {"events": events, "bins": {"x": [0, 0.5, 1]}}}
    found = limit(systematics={"processes": {"fakes": {"free_bins": "cr"}}}, channels=channels)
    assert found == (expected(S + 2 * F), ["fakes_bin_0", "fakes_bin_1"])
    with pytest.raises(EftlearnError, match=r"there is no control region top with bins\. Use one of: cr"):
        limit(systematics={"processes": {"fakes": {"free_bins": "top"}}}, channels=channels)


@pytest.mark.parametrize("trained_on", ["a.npz", "[a.npz,b.npz]"])
def test_eras_share_a_network_and_part_of_a_nuisance(command, trained_on):
    """Each of two equal eras has an uncertainty of 2%: as a normalisation, and as a shift."""
    write("a.npz", signal(0))
    write("b.npz", signal(1))
    command("train", *QUICK, f"data.paths={trained_on}", "data.folds=2", "run_dir=run")
    eras = {"channels": {"b": {"test": "b.npz", "luminosity": 1}}, "test": None if trained_on == "a.npz" else "a.npz"}
    for nuisance in ({"normalisation": {"u": 0.02}}, {"shifts": {"u": {"up": {"k_factor": 1.02}}}}):
        for rho, names in ((0, ["u_b", "u_main"]), (0.5, ["u", "u_b", "u_main"]), (1, ["u"])):
            with warnings.catch_warnings(action="error", category=EftlearnWarning):
                width, found = limit(systematics=nuisance | {"correlation": {"u": rho}}, **eras)
            assert width == expected(2 * S + 2 * (1 + rho) * (0.02 * S) ** 2, 2 * S)
            assert sorted(found) == names
    with pytest.raises(EftlearnError, match="there is no nuisance v"):
        limit(systematics={"normalisation": {"u": 0.02}, "correlation": {"v": 0}}, **eras)


def test_an_era_of_the_training_files_has_only_the_events_that_the_run_tests(command):
    write("a.npz", signal(0))
    write("b.npz", signal(1))
    command("train", *QUICK, "data.paths=[a.npz,b.npz]", "run_dir=run")
    of_run = combined_limits("run").regions["main"].events.observables["x"]
    era = combined_limits("run", "b.npz").regions["main"].events
    assert sorted(era.observables["x"]) == sorted(np.intersect1d(of_run, signal(1)["x"]))
    assert era.cross_section() == pytest.approx(S / 1000)


def test_samples_in_memory_take_every_kind_of_shift(tmp_path):
    def sample(seed, scale=1.0):
        x = np.random.default_rng(seed).random(N)
        return EventSample({"x": scale * x, "x_up": 1.03 * x}, np.column_stack([x**0, x, x**2]) / N, ["c"])

    settings = {"model": {"members": 1, "features": ["x"]}, "recipe": {"steps": 20}, "luminosity": 100}
    model = eftlearn.train(sample(0), **settings, progress=False)
    sample(1, 1.03).save(tmp_path / "up.h5")
    sides = [sample(1, 1.03), tmp_path / "up.h5", {"replace": {"x": "x_up"}}]
    widths = [limit(model, test=sample(1), systematics={"shifts": {"jes": {"up": up}}})[0] for up in sides]
    assert widths == pytest.approx([widths[0]] * 3)

    request = Request.of(open_trained(model, False), systematics={"shifts": {"jes": {"up": sides[0]}}})
    assert request.groups["systematics"]["shifts"] == {"jes": {"up": "EventSample"}}
    for weight, what in (("x_up", "an observable"), (str(tmp_path / "up.h5"), "a file")):
        with pytest.raises(
            EftlearnError, match=f"is {what}, and shapes are other weights. Give it as systematics.shifts"
        ):
            limit(model, test=sample(1), systematics={"shapes": {"jes": weight}})
