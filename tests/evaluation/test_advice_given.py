"""Advice names an option only if it is not set yet, and would help."""

from dataclasses import replace

import pytest

from eftlearn.evaluation.checks import Circumstances, judge
from eftlearn.evaluation.records import Study
from eftlearn.evaluation.request import open_trained
from eftlearn.evaluation.samples import samples_of
from eftlearn.inference import Interval, ToyCheck
from eftlearn.planning import Pilot
from eftlearn.runs.advice import advice
from tests.cli.commands import ROOT
from tests.training.problem import events


def details(study=None, negative=None, **circumstances):
    checks = judge(study or Study(("a",), 1, 0.95, {}), negative, Circumstances(**circumstances))
    return " ".join(check.detail for check in checks)


def test_folds_are_advised_only_for_test_events_that_a_run_held_out():
    assert "data.folds" in details(could_fold=True)
    assert "data.folds" not in details(could_fold=False)
    plain, folded = (open_trained(ROOT / "tests/fixtures" / run, False) for run in ("v1/joint", "v2/folds"))
    assert samples_of(plain, None, None, None).held_out
    assert not samples_of(folded, None, None, None).held_out
    assert not samples_of(plain, events(500, 77), None, None).held_out


@pytest.mark.parametrize("share", [0, 0.2])
def test_a_positive_ratio_is_advised_only_if_it_is_negative(share):
    text = details(negative={"in_training_range": share, "anywhere": share})
    assert ("recipe.positive" in text) == (share > 0)


def test_failed_formulas_say_whether_the_limits_rest_on_them():
    failed = ToyCheck({"a": 1.0}, 0.95, 100, *[(-1.0, 1.0)] * 5, agrees=False, problems=("Far off.",))
    study = Study(("a",), 1, 0.95, {}, toys={"a": failed})
    assert "analysis.thresholds" not in details(study)
    assert "Set analysis.thresholds=auto" in details(study, thresholds="wilks")


def test_a_limit_that_only_the_samples_error_withholds_gets_advice():
    ample = Interval({"a": 1.0}, "asimov", 0.95, -1, 1, 0.1, 0.1, ((-1, 1),), (-1, 1))
    limits = {"a": {"likelihood": ample, "likelihood_finite_simulation": replace(ample, shortfall=8)}}
    test = events(500)
    (text,) = advice(limits, test, held_out=False, pilot=Pilot(test, test.exact, luminosity=10))
    assert "Monte Carlo error on a." in text
    assert "--finite-simulation --limits individual has about" in text


def test_a_network_that_loses_to_a_histogram_is_told_what_it_lacks():
    narrow, wide = (Interval({"a": 1.0}, "neyman_pearson", 0.95, -x, x, 0, 0, ((-x, x),), (-x, x)) for x in (1, 2))
    study = Study(("a",), 1, 0.95, {}, limits={"a": {"learned": wide, "histogram": narrow}}, histograms={"a": ["phi"]})
    assert "do not see phi. Add that to model.features" in details(study, model_observables=["pt"])
    assert "Give them fewer inputs" in details(study, model_observables=["pt", "phi"])
