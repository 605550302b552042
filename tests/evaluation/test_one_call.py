import json
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from matplotlib.figure import Figure

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning, EventSample, evaluate
from eftlearn.evaluation.checks import judge
from eftlearn.evaluation.records import Study
from eftlearn.inference import ToyCheck
from eftlearn.training.trace import Trace
from tests.training.problem import events

ROOT = Path(__file__).parents[2]
RUN = ROOT / "tests/fixtures/v1/joint"
QUICK = {"contours": None, "profiled": False, "n_toys": 100, "directions": None}
HOSTILE = "<b>$a$"


def sample(n, seed):
    made = events(n, seed)
    return replace(made, coefficients=(HOSTILE, "b"), variations={"up": 1 + 0.05 * made.observables["x"]})


@pytest.fixture(scope="module")
def model():
    small = {"members": 1, "width": 12, "depth": 2}
    return eftlearn.train(sample(6000, 0), model=small, recipe={"steps": 80}, luminosity=30_000, progress=False)


def test_a_model_and_a_sample(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = evaluate(model, sample(10_000, 1).restrict(["b", HOSTILE]), analysis=QUICK)
    jsonschema.validate(results, json.loads((ROOT / "eftlearn/report/results.schema.json").read_text()))
    limits = results["limits"][HOSTILE]
    assert limits["learned"]["upper"] == pytest.approx(1.645 * np.sqrt(3 / 4 / 30_000), rel=0.08)
    assert "histogram" not in limits
    assert not list(tmp_path.iterdir())
    page = results._repr_html_()
    assert "&lt;b&gt;$a$" in page
    assert HOSTILE not in page
    assert f"{limits['learned']['upper']:.3g}]" in page
    assert isinstance(figure := results.figures["limits"], Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "contours" not in results.figures


def test_with_training_events_data_and_systematics(model, tmp_path):
    data = {name: x[:3000] for name, x in sample(3000, 2).observables.items()}
    given = {"observed": data, "systematics": {"shapes": {"tilt": "up"}}, "figures": False}
    results = evaluate(model, sample(4000, 1), tmp_path, {**QUICK, "luminosity": 3000}, train=sample(6000, 0), **given)
    assert results == json.loads((tmp_path / "results.json").read_text())
    assert results["histograms"][HOSTILE] == ["x"]
    assert results["observed"]["b"]["n_observed"] == 3000
    assert [closure["name"] for closure in results["closures"]] == ["tilt"]
    assert (tmp_path / "systematics.h5").exists()


def test_without_training_events_the_variations_are_used_as_they_are(model):
    with pytest.warns(EftlearnWarning, match="cannot be learned"):
        results = evaluate(model, sample(3000, 1), analysis=QUICK, systematics={"shapes": {"tilt": "up"}})
    assert (results["nuisances"], results["closures"]) == (["tilt"], [])


def test_training_events_are_refused_as_test_events(model, tmp_path):
    model.save(tmp_path / "alone.h5")
    own = EventSample.load(RUN.parent / "events.h5")
    for arguments, named in [
        ((model, sample(6000, 0)), {}),
        ((tmp_path / "alone.h5", sample(6000, 0).split([1000])[0]), {}),
        ((RUN, own), {}),
        ((RUN / "model.h5", own), {}),
        ((eftlearn.load_model(RUN), own), {"train": own}),
    ]:
        with pytest.raises(EftlearnError, match="were used in training"):
            evaluate(*arguments, **named)


@pytest.mark.parametrize("digits", [0, 1, 2, 3])
def test_independent_events_with_few_values_are_not_taken_for_training_events(digits):
    one, other = (
        replace(made, observables={name: x.round(digits) for name, x in made.observables.items()})
        for made in (events(2000, 0), events(100_000, 1))
    )
    assert not Trace.of_events(one, ["x", "y"], 1).found_in(other)


def test_another_normalisation_is_pointed_out(model):
    with pytest.warns(EftlearnWarning, match="is 2 times that of the training events"):
        evaluate(model, sample(2000, 1).select(slice(None), 2), analysis=QUICK)


def test_a_wrong_argument_is_named(model):
    test = sample(100, 1)
    for arguments, message in [
        ((model,), "A model alone has no test events"),
        ((test, model), "model is a EventSample"),
        (("nowhere",), "nowhere: is not a run directory"),
        ((model, replace(test, observables={"x": test.observables["x"]})), "lacks the observables y"),
        ((model, test.restrict(["b"])), "test: .*<b>"),
        ((model, test, None, {"lumi": 1}), "There is no setting analysis.lumi"),
    ]:
        with pytest.raises(EftlearnError, match=message):
            evaluate(*arguments)


@pytest.mark.parametrize(("agrees", "text", "status"), [(True, "Toys.", "passed"), (False, "Far off.", "failed")])
def test_the_toy_verdict_does_not_depend_on_the_wording(agrees, text, status):
    check = ToyCheck({"a": 1.0}, 0.95, 100, *[(-1.0, 1.0)] * 5, agrees=agrees, problems=(text,))
    assert judge(Study(("a",), 1, 0.95, {}, toys={"a": check}))[-1].status == status
