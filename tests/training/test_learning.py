import numpy as np
import pytest
import torch

import eftlearn
from eftlearn import EftlearnError
from eftlearn.common.config import parse
from eftlearn.training.data import Shard
from eftlearn.training.dataset import cross_fit
from eftlearn.training.plan import make_plan
from eftlearn.training.points.wilson import WilsonPoints, choose_points
from eftlearn.training.preparing import prepare
from eftlearn.training.settings import Settings
from eftlearn.training.steps.objective import Objective
from eftlearn.training.steps.soap import Soap
from tests.training.problem import SMALL, events, miss

WAYS = {
    "default": {},
    "no weight decay": {"recipe": {"weight_decay": 0}},
    "cross entropy": {"recipe": {"loss": "cross_entropy"}},
    "full batch": {"batch_size": None, "recipe": {"steps": 150}},
    "staged": {"recipe": {"strategy": "staged"}},
    "separate networks": {"model": {**SMALL["model"], "shared": False, "members": 2}},
}
# Near the largest training point, the weight decay of importance sampling costs these two some accuracy. It is there
# to protect the limit, which lies near the SM. The same training without it meets the usual bound.
SMOOTHED = ("default", "cross entropy")


@pytest.mark.parametrize("way", WAYS)
def test_the_known_ratio_is_learned(way):
    model = eftlearn.train(events(), **{**SMALL, **WAYS[way]})
    assert miss(model, {"a": 0.1, "b": -0.2}) < 0.06
    assert miss(model, {"a": -0.4, "b": 0.4}) < (0.15 if way in SMOOTHED else 0.1)


def test_tiny_and_large_coefficients_just_work():
    units = (1e-12, 100.0)
    model = eftlearn.train(events(units=units), **SMALL)
    assert miss(model, {"a": 1e-13, "b": -20}, events(2000, 99, units)) < 0.06


def test_a_coefficient_that_only_rescales_is_learned_exactly():
    sample = events(2000)
    sm, linear, square = sample.restrict(["a"]).terms.T
    terms = np.column_stack([sm, linear, 0.2 * sm, square, 0.1 * linear, 0.01 * sm])
    model = eftlearn.train(eftlearn.EventSample(sample.observables, terms, ["a", "b"]), **SMALL)
    np.testing.assert_allclose(model.ratio({"x": [-9, 0, 9], "y": [9, 0, 9]}, {"b": 1}), 1.21, rtol=1e-4)


def test_negative_weights_stay_bounded():
    assert miss(eftlearn.train(events(negative=0.2), **SMALL), {"a": 0.2}) < 0.12


def test_reweighting_helps_the_simple_classifier():
    found = []
    for reweighted in (True, False):
        settings = {**SMALL["model"], "kind": "simple", "point": {"a": 0.05}, "reweighted": reweighted}
        model = eftlearn.train(events(), model=settings, progress=False)
        found.append(miss(model, {"a": 0.05}))
    assert found[0] < 0.08 < found[1]
    with pytest.raises(EftlearnError, match="only at"):
        model.log_ratio(events(10).observables, {"a": 0.1})


def test_the_model_kept_has_the_lowest_validation_loss():
    sample = events(300)
    validation = events(5000, 1)
    settings = {"model": {"members": 1}, "recipe": {"steps": 300, "weight_decay": 0}}
    model = eftlearn.train(sample, validation, progress=False, **settings)
    history = model.metadata["training"]["history"]
    lowest = min(row["validation_loss"] for row in history)
    objective = Objective(model, prepare(sample, parse(Settings, settings))[1], "quadratic")
    shard = Shard(validation, model)
    loss = (
        float(objective.ensemble_value(shard.events, lambda _: None))
        / len(validation)
        / objective.norm(shard.mean_terms)
    )
    assert loss == pytest.approx(lowest, rel=1e-4)
    assert lowest < history[-1]["validation_loss"]


def test_the_chunked_gradient_is_that_of_the_papers_loss():
    sample = events(40_000)
    model, wilson, _ = prepare(sample, parse(Settings, {"wilson": {"damping": 0, "balance": 0}}))
    shard = Shard(sample, model)
    objective = Objective(model, wilson, "quadratic")
    assert len(list(objective.chunks(shard.events))) > 3
    monomials = torch.tensor(model.basis.monomials(wilson.points))
    f = 1 / (2 + monomials[:, 1:] @ model.excess_terms(shard.events.x).double())
    w = shard.events.w.double()
    expected = torch.autograd.grad((monomials @ w * f**2 + w[0] * (1 - f) ** 2).sum(), list(model.networks.layers))
    for found, gradient in zip(objective.value_and_gradient(shard.events)[1], expected, strict=True):
        assert (found - gradient).norm() < 1e-5 * gradient.norm()


def test_a_step_never_reads_a_value_back():
    """Tensors on the meta device hold no values, so anything that would make the host wait for a GPU fails there."""
    model, wilson, _ = prepare(sample := events(2000), Settings())
    shard = Shard(sample, model)
    objective = Objective(model, wilson, "quadratic").to("meta")
    shard.move_to(torch.device("meta"))
    layers = list(model.networks.layers)
    optimiser = Soap(layers, lr=0.01)
    for layer, gradient in zip(layers, objective.value_and_gradient(shard.events)[1], strict=True):
        layer.grad = gradient
    optimiser.step()
    assert [state["count"] for state in optimiser.state.values()] == [1] * len(layers)


def test_a_non_finite_loss_stops_with_its_cause():
    with pytest.raises(EftlearnError, match=r"not finite.*wilson.scale"):
        eftlearn.train(events(1000), wilson={"scale": 1e30}, **SMALL)


def points_with(n_behind_limit):
    """From the reach, or by hand for None."""
    n_events = None if n_behind_limit is None else np.array([n_behind_limit])
    return WilsonPoints(np.ones(1), np.ones((1, 1)), np.ones(1), n_events=n_events)


def test_steps_adapt_to_the_sample():
    plans = [make_plan(Settings(), points_with(None), n, 5) for n in (5000, 10**5, 3 * 10**6, 3 * 10**7)]
    assert all(300 <= plan.steps < 10_000 for plan in plans)
    passes = [plan.steps * plan.batch_size / n for plan, n in zip(plans, (5e3, 1e5, 3e6, 3e7), strict=True)]
    assert passes == sorted(passes, reverse=True)


def test_no_fold_sees_its_own_test_events():
    sample = events(1000)
    folds = cross_fit(sample, 3).folds
    for fold in folds:
        parts = (
            fold.train().observables["x"],
            fold.validation().observables["x"],
            sample.observables["x"][fold.test_rows],
        )
        np.testing.assert_array_equal(np.sort(np.concatenate(parts)), np.sort(sample.observables["x"]))
    assert sum(len(sample.select(fold.test_rows)) for fold in folds) == 1000


def test_the_real_vbf_sample(samples):
    train, test = eftlearn.read_events(samples / "vbfh-smeftsim/*.lhe.gz").split([40_000, 10_000], seed=7)
    model = eftlearn.train(train, progress=False)
    np.testing.assert_allclose(model.ratio(test.observables, {"cHbox": 1}), 1 + 0.121248 + 0.003675, rtol=0.01)
    column = test.basis.term("cHW")
    bins = np.argsort(model.terms(test.observables)[:, column]).reshape(20, -1)
    assert np.sqrt(np.mean((test.terms[bins, column].sum(axis=1) / test.terms[bins, 0].sum(axis=1)) ** 2)) > 0.45


@pytest.mark.parametrize(
    ("n_events", "n_behind_limit", "validations"),
    [(10**6, 5000, 5), (10**6, 500, 20), (10**6, None, 20), (10**5, 5000, 20)],
)
def test_only_a_large_sample_with_a_full_tail_is_validated_less(n_events, n_behind_limit, validations):
    plan = make_plan(Settings(), points_with(n_behind_limit), n_events, 5)
    assert -(-plan.steps // plan.round_steps) == validations


def test_a_thinned_sample_trains_for_longer():
    whole = eftlearn.zw.generate(16_000)
    plain, thinned = (
        make_plan(Settings(), choose_points(sample, Settings().wilson), 300_000, 5).steps
        for sample in (whole, whole.thin(1600))
    )
    assert 1.5 * plain < thinned <= 2 * plain
