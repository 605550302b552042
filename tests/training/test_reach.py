"""Training where the limit is: the points, the mini-batches and the model that steep problems need."""

from dataclasses import replace

import numpy as np
import pytest
import pytorch_lightning as pl
import torch

import eftlearn
from eftlearn import EventSample, drell_yan
from eftlearn.common.config import parse
from eftlearn.events.weights.sizes import typical_size
from eftlearn.inference import Experiment
from eftlearn.training.backgrounds import with_positive_backgrounds
from eftlearn.training.data import EventData, Shard
from eftlearn.training.preparing import prepare
from eftlearn.training.settings import Settings
from eftlearn.training.steps.objective import Objective
from eftlearn.training.steps.sampling import Sampler
from tests.training.problem import SMALL, events, miss


@pytest.fixture(scope="module")
def sliced():
    return drell_yan.generate(16_000, seed=21, sliced=True).restrict(["clq3", "ceu"])


def prepared(sample, **settings):
    return prepare(sample, parse(Settings, settings))


def sizes(sample, name, **settings):
    """The positive training points on the axis of a coefficient, ascending."""
    wilson = prepared(sample, **settings)[1]
    points = wilson.points * wilson.units
    values = points[np.count_nonzero(points, axis=1) == 1, sample.basis.index(name)]
    return np.unique(values[values > 0])


def limit(sample, ratio, name, luminosity=3000):
    interval = Experiment(sample.basis, sample.quiet_terms(), ratio, luminosity).reach(name, "asimov")
    return (interval.upper - interval.lower) / 2


def test_the_smallest_point_is_near_the_limit():
    """The sample is large, since no simulated event counts for more than an observed one: 16,000 give 3.3 limits."""
    sample = drell_yan.generate(64_000, seed=21, sliced=True).restrict(["clq3", "ceu"])
    assert 0.2 < sizes(sample, "clq3")[0] / limit(sample, sample.exact, "clq3") < 3


def test_the_points_span_the_limits_from_100_to_3000_inverse_fb(sliced):
    points = sizes(sliced, "clq3")
    assert 5 * limit(sliced, sliced.exact, "clq3", 100) < points[-1] < typical_size(sliced, "clq3") / 20
    np.testing.assert_array_equal(sizes(sliced, "clq3", luminosity=138), points)
    assert sizes(sliced, "clq3", luminosity=3e5)[0] < points[0] / 2
    assert sizes(sliced, "clq3", luminosity=0.1)[-1] > 2 * points[-1]


def test_the_points_go_no_deeper_than_the_simulated_events_do():
    sample = events(2000)
    np.testing.assert_allclose(sizes(sample.select(slice(None), 1e9), "a")[0], sizes(sample, "a")[0], rtol=0.1)


def test_the_points_reach_as_far_as_a_large_background_moves_the_limit():
    signal = events(2000).restrict(["a"]).select(slice(None), 1e3)
    x = np.tile(signal.observables["x"], 2)
    total = EventSample({"x": x}, np.vstack([signal.terms, signal.terms * [1e6, 0, 0]]), ["a"])
    diluted = np.tile(signal.exact * [1, 1e-6, 1e-6], (2, 1))
    assert sizes(total, "a")[-1] > limit(replace(total, exact=diluted), diluted, "a", 100) / 2


def test_points_set_by_hand_keep_their_meaning(sliced):
    typical = typical_size(sliced, "ceu")
    for wilson, expected in [
        ({"change": 0.1}, typical_size(sliced, "ceu", 0.1) * np.array([0.25, 1])),
        ({"levels": [1, 0.5]}, [typical / 2, typical]),
        ({"sizes": {"ceu": 2, "clq3": 1}, "scale": 3}, [1.5, 6]),
        ({"sizes": {"ceu": 2}}, [0.5, 2]),
        ({"sizes": {"clq3": 2}}, sizes(sliced, "ceu")),
        ({"scale": 3}, 3 * sizes(sliced, "ceu")),
    ]:
        np.testing.assert_allclose(sizes(sliced, "ceu", wilson=wilson), expected)
    model, _, plan = prepared(sliced, wilson={"change": 0.3})
    assert (model.kind, plan.importance_sampling) == ("quadratic", False)
    wilson = prepared(sliced, wilson={"balance": 2})[1]
    assert np.ptp(wilson.importance * np.abs(wilson.points).max(axis=1) ** 2) < 1e-9


def test_the_validation_loss_sees_the_tail(sliced):
    """The events above 1 TeV are a few millionths of the rate, and hold a good part of the information."""
    model, wilson, _ = prepared(sliced)
    objective = Objective(model, wilson, "quadratic")
    w = Shard(sliced, model).events.w
    exact = torch.tensor(sliced.exact * model.basis.monomials(model.units)).float().T[None, 1:]
    whole, blind = (objective.value(exact * keep, w)[0] for keep in (1, torch.tensor(sliced.observables["mass"] < 1e3)))
    assert whole < 1.1 * blind < 0


def test_mini_batches_are_unbiased_and_far_quieter_than_uniform_ones(sliced):
    model, wilson, plan = prepared(sliced)
    shard = Shard(sliced, model)
    objective = Objective(model, wilson, "quadratic")
    found = {}
    for name, sampler in {
        "uniform": None,
        "sampled": Sampler(shard.events.w, objective.monomials, wilson.importance),
    }.items():
        data = EventData(shard, shard, plan, 0, sampler=sampler)
        found[name] = np.array([data.batch(step).w.mean(dim=1).numpy() for step in range(400)])
    np.testing.assert_allclose(found["sampled"].mean(axis=0)[[0, 3, 5]], shard.mean_terms[[0, 3, 5]], rtol=0.02)
    assert plan.importance_sampling and found["sampled"][:, 1].std() < found["uniform"][:, 1].std() / 1.5


def test_limits_on_the_steep_problem_are_near_those_of_the_exact_ratio(sliced):
    test = drell_yan.generate(8000, seed=22, sliced=True).restrict(sliced.coefficients)
    learned = eftlearn.train(sliced, **SMALL).terms(test.observables)
    for name, luminosity in (("clq3", 3000), ("ceu", 3000), ("ceu", 100)):
        assert limit(test, learned, name, luminosity) < 1.15 * limit(test, test.exact, name, luminosity)


def test_a_power_law_is_followed_beyond_the_bulk():
    x = np.random.default_rng(0).pareto(3, 6000) + 1
    sample = EventSample({"x": x}, np.column_stack([x**0, 2 * x**2, 2 * x**4]) / len(x), ["c"])
    model = eftlearn.train(sample, model={**SMALL["model"], "features": ["x"]}, progress=False)
    far = np.array([1.2, 3, 10, 15])  # about 2 of the events lie beyond the last
    np.testing.assert_allclose(model.terms({"x": far})[:, 1], 2 * far**2, rtol=0.3)


def test_coefficients_that_few_events_inform_share_their_growth(sliced):
    def disagreement(sample):
        model = prepared(sample)[0]
        model.start_at(Shard(sample, model).mean_terms)
        x = torch.randn(len(model.features), 500, generator=torch.Generator().manual_seed(0))
        radii, angles = model.radii_and_angles(x)
        return np.array(
            [(radii[:, 0] / radii[:, 1]).abs().log().std(dim=1).mean().item(), angles.std(dim=2).mean().item()]
        )

    assert (
        disagreement(drell_yan.generate(16_000, seed=21).restrict(sliced.coefficients)) < disagreement(sliced) / 3
    ).all()


def test_a_tail_of_few_events_is_smoothed_more_and_one_in_slices_less(sliced):
    _, usual_points, usual = prepared(events(16_000))
    _, few_points, few = prepared(drell_yan.generate(16_000, seed=21))
    _, sliced_points, many = prepared(sliced)
    assert 1.5 * usual.weight_decay < few.weight_decay < 2 * usual.weight_decay
    assert few_points.damping == pytest.approx(usual_points.damping)
    assert many.weight_decay < usual.weight_decay / 2 and sliced_points.damping < usual_points.damping / 2


def test_no_output_turns_an_angle_past_a_right_angle(sliced):
    model = prepared(sliced)[0]
    model.start_at(Shard(sliced, model).mean_terms)
    model.networks.layers[-1].data *= 1e5
    x = torch.randn(len(model.features), 500, generator=torch.Generator().manual_seed(0))
    assert 1.4 < model.radii_and_angles(x)[1].abs().max() < np.pi / 2
    model.load_state_dict({name: value for name, value in model.state_dict().items() if name != "bounded"})
    assert model.radii_and_angles(x)[1].abs().max() > np.pi  # as a file with free angles was trained


def with_terms(change):
    """Applies `change` to the weights and the exact ratio."""
    return lambda sample: replace(sample, terms=sample.terms * change, exact=sample.exact * change)


def with_events_that_the_sm_lacks(sample):
    """The part of the weights that the SM does not share goes to events of its own."""
    pure = sample.terms * [0, 0, 0, 0.1, 0, 0] * (np.arange(len(sample)) % 2)[:, None]
    twice = sample.select(np.tile(np.arange(len(sample)), 2))
    return replace(twice, terms=np.vstack([sample.terms - pure, pure]))


STRANGE = {
    "huge yield": lambda sample: sample.select(slice(None), 1e14),
    "tiny yield": lambda sample: sample.select(slice(None), 1e-12),
    "no linear term": with_terms([1, 0, 1, 1, 0, 1]),
    "no squared terms": with_terms([1, 1, 1, 0, 0, 0]),
    "a coefficient without effect": with_terms([1, 1, 0, 1, 0, 0]),
    "events that the SM lacks": with_events_that_the_sm_lacks,
}


@pytest.mark.parametrize("case", STRANGE)
def test_strange_weights_are_learned(case):
    train, test = (STRANGE[case](events(6000, seed)) for seed in (0, 99))
    assert miss(eftlearn.train(train, recipe={"steps": 150}, **SMALL), {"a": 0.1}, test) < 0.25


def test_a_handful_of_events_gives_a_finite_ratio():
    model = eftlearn.train(events(60), recipe={"steps": 20}, **SMALL)
    assert np.isfinite(model.terms({"x": [-1e6, 0, 1e6], "y": [1e6, 0, 1e6]})).all()


def test_a_few_heavy_background_events_of_either_sign_do_not_spoil_the_signal():
    def with_background(signal, n):
        signs = np.where(np.arange(n) % 4 == 0, -1, 1)
        background = np.outer(signs / signs.sum() * signal.cross_section(), np.eye(6)[0])
        x = {name: np.append(x, events(n, 5).observables[name]) for name, x in signal.observables.items()}
        x["tag"] = np.append(np.zeros(len(signal)), np.ones(n))
        return EventSample(x, np.vstack([signal.terms, background]), signal.coefficients)

    sample = with_background(events(4000), 40)
    model = eftlearn.train(sample, sample, recipe={"steps": 150}, **SMALL)
    x = events(500, 9).observables
    on_background, on_signal = (model.ratio({**x, "tag": np.full(500, tag)}, {"a": 0.1}) - 1 for tag in (1, 0))
    assert np.linalg.norm(on_background) < 0.2 * np.linalg.norm(on_signal)
    assert with_positive_backgrounds(sample).cross_section() == pytest.approx(sample.cross_section())
    large = with_background(events(100), 8000)
    assert with_positive_backgrounds(large) is large


def test_the_model_kept_is_the_mean_of_the_steps_between_two_validations():
    class Watch(pl.Callback):
        def on_train_batch_end(self, trainer, task, *_):
            after.append(task.model.networks.layers[0].detach().clone())

        def on_train_batch_start(self, trainer, task, *_):
            before.append(task.model.networks.layers[0].detach().clone())

    before = []
    after = []
    model = eftlearn.train(events(2000), recipe={"steps": 60}, trainer={"callbacks": [Watch()]}, **SMALL)
    best = model.metadata["training"]["best_step"]
    torch.testing.assert_close(model.networks.layers[0].detach(), torch.stack(after[best - 3 : best]).mean(dim=0))
    assert torch.equal(torch.stack(before[1:]), torch.stack(after[:-1]))
