"""The compiled kernels against plain torch and autograd in float64."""

import sys
from copy import deepcopy
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, EftlearnWarning, synthetic
from eftlearn.common.config import parse
from eftlearn.machine.threads import own_threads
from eftlearn.models import kernels
from eftlearn.models.kernels import compiler
from eftlearn.models.kernels.language import VectorUnit
from eftlearn.models.losses import LOSSES
from eftlearn.models.networks import ACTIVATIONS, Networks
from eftlearn.models.power_law import PowerLawClassifier
from eftlearn.training.data import EventTensors, Shard
from eftlearn.training.preparing import prepare
from eftlearn.training.settings import Settings
from eftlearn.training.steps.objective import Objective


def close(found, expected, tolerance=2e-5):
    return (found - expected).norm() <= tolerance * expected.norm()


def problem(d=2, n=700, wilson=None, **model):
    """A classifier far from its start, with every buffer of its head in play."""
    sample = synthetic.generate(n, n_coefficients=d)
    settings = {"model": {"members": 2, "width": 13, "depth": 2, **model}, "wilson": wilson or {}}
    classifier, points, _ = prepare(sample, parse(Settings, settings))
    shard = Shard(sample, classifier)
    classifier.start_at(shard.mean_terms)
    classifier.networks.layers[-1].data *= 40
    classifier.gain *= torch.linspace(0.5, 1.5, len(classifier.gain))[:, None]
    if isinstance(classifier, PowerLawClassifier):
        classifier.own[:, 0] = torch.linspace(0.3, 0.9, d)
    return Objective(classifier, points, "quadratic"), shard.events, sample


def check(objective, events):
    exact = deepcopy(objective).double()
    precise = EventTensors(events.x.double(), events.w.double())
    with own_threads():
        terms = kernels.compiled_classifier(objective.model, events.x).excess_terms(events.x)
    assert close(terms, exact.model.excess_terms(precise.x))
    value, gradients = objective.value_and_gradient(events)
    true_value, true_gradients = exact.value_and_gradient(precise)
    assert close(value, true_value)
    assert all(close(*pair) for pair in zip(gradients, true_gradients, strict=True))


@pytest.fixture
def threads():
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@given(st.lists(st.integers(1, 14), min_size=3, max_size=3), st.integers(1, 3), st.integers(1, 1100), st.booleans())
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_networks_of_any_shape(activation, sizes, depth, n, shared):
    torch.manual_seed(0)
    networks = Networks(sizes[0], sizes[1], 2, sizes[2], depth, activation, shared)
    x = 3 * torch.randn(n, sizes[0]).T
    slope = 1 + torch.randn(2, sizes[1], n)
    with own_threads():
        outputs = networks(x)
        found = torch.autograd.grad(outputs, list(networks.layers), slope)
    assert type(outputs.grad_fn.next_functions[0][0]).__name__ == "_PassesBackward"
    expected = networks.double()(x.double())
    assert close(outputs, expected)
    gradients = torch.autograd.grad(expected, list(networks.layers), slope.double())
    assert close(*(torch.cat([part.flatten() for part in parts]) for parts in (found, gradients)))


@pytest.mark.parametrize("power_law", [True, False])
@pytest.mark.parametrize(("d", "shared", "damping"), [(1, False, 0), (2, True, 0.5), (3, False, 0.4), (7, True, 1.3)])
def test_a_whole_classifier(d, shared, damping, power_law):
    check(*problem(d, shared=shared, power_law=power_law, wilson={"damping": damping})[:2])


def test_angles_of_many_turns_and_radii_beyond_their_bound():
    objective, events, _ = problem(power_law=False)
    objective.model.offset[2:, 0] += torch.tensor([-11.0, 5.0, 20.0])
    check(objective, events)
    objective, events, _ = problem()
    objective.model.networks.layers[-1].data[0, :2, -1] = 100
    objective.model.radii *= 1e-7
    check(objective, events)
    assert not objective.value_and_gradient(events)[1][-1][0, :2].any()


@pytest.mark.parametrize("unit", [VectorUnit(8, 16), VectorUnit(4, 32)], ids=["AVX2", "NEON"])
def test_the_registers_of_other_processors(unit, monkeypatch):
    compiler.vector_unit()
    monkeypatch.setattr(compiler, "vector_unit", lambda: unit)
    check(*problem()[:2])


def test_the_gradient_is_the_kernels_and_the_same_on_any_number_of_threads(threads, monkeypatch):
    objective, events, sample = problem(n=40_000)
    monkeypatch.setattr(objective, "_by_autograd", None)
    results = []
    for count in (1, 3):
        threads(count)
        parts = [objective.value_and_gradient(some)[1][0] for some in (events, events.rows(5, 2000))]
        results.append([*parts, torch.from_numpy(objective.model.terms(sample.observables))])
        assert torch.get_num_threads() == count
    assert all(map(torch.equal, *results))


def test_a_frozen_layer_gets_no_gradient():
    objective, events, _ = problem()
    whole = objective.value_and_gradient(events)[1]
    objective.model.networks.layers[0].requires_grad_(False)
    assert all(close(*pair) for pair in zip(objective.value_and_gradient(events)[1], whole[1:], strict=True))


def test_a_subclass_keeps_its_own_terms():
    class Doubled(PowerLawClassifier):
        def excess_terms(self, x):
            return 2 * super().excess_terms(x)

    objective, _, sample = problem()
    before = objective.model.terms(sample.observables)
    objective.model.__class__ = Doubled
    with own_threads():
        after = objective.model.terms(sample.observables)
    assert close(torch.from_numpy(after[:, 1:]), torch.from_numpy(2 * before[:, 1:]))


def test_a_users_hook_is_called():
    objective, events, sample = problem()
    before = objective.value_and_gradient(events)[0], objective.model.terms(sample.observables)
    objective.model.networks.register_forward_hook(lambda module, inputs, outputs: 0 * outputs)
    assert objective.value_and_gradient(events)[0] != before[0]
    assert np.ptp(objective.model.terms(sample.observables)[:, 1]) < 1e-4 * np.ptp(before[1][:, 1])


def test_the_activation_is_a_function_that_a_user_may_call_or_replace():
    objective, _, sample = problem()
    assert objective.model.networks.activation(torch.zeros(1)) == 0
    objective.model.networks.activation = torch.sin
    expected = objective.model({name: torch.from_numpy(x) for name, x in sample.observables.items()}).mean(dim=0).T
    assert close(torch.from_numpy(objective.model.terms(sample.observables)), expected)


@pytest.mark.parametrize("activation", ["silu", "sigmoid", "relu"])
def test_a_nan_is_not_swallowed(activation):
    objective, events, sample = problem(activation=activation)
    objective.model.networks.layers[0].data[0, 0, 0] = np.nan
    assert objective.value_and_gradient(events)[0].isnan()
    with pytest.raises(EftlearnError, match="NaN"):
        objective.model.terms(sample.observables)


def test_without_llvmlite_torch_does_the_work(monkeypatch):
    objective, events, _ = problem()
    expected = objective.value_and_gradient(events)[1][0]
    monkeypatch.setitem(sys.modules, "eftlearn.models.kernels.classifier", None)
    monkeypatch.setattr(kernels, "_has_failed", False)  # so that it is put back
    with pytest.warns(EftlearnWarning, match="llvmlite"):
        assert close(objective.value_and_gradient(events)[1][0], expected)


@pytest.mark.parametrize(
    ("failing", "loss"),
    [
        ("_terms", "quadratic"),
        ("_gradient", "quadratic"),
        ("add_loss", "quadratic"),
        ("_outputs", "cross_entropy"),
        ("_gradients", "cross_entropy"),
    ],
)
def test_if_any_kernel_fails_to_compile_torch_does_the_work(failing, loss, monkeypatch):
    objective, events, _ = problem()
    objective.loss = LOSSES[loss]
    expected = objective.value_and_gradient(events)[1][0]
    compile_anew = compiler._compile.__wrapped__

    @cache
    def compile_all_but_one(body, *arguments, **options):
        if body.__name__ == failing:
            raise RuntimeError("no executable memory")
        return compile_anew(body, *arguments, **options)

    monkeypatch.setattr(compiler, "_compile", compile_all_but_one)
    monkeypatch.setattr(kernels, "_has_failed", False)
    with pytest.warns(EftlearnWarning, match="no executable memory.*plain torch") as warned:
        for _ in range(2):
            assert close(objective.value_and_gradient(events)[1][0], expected)
    assert len(warned) == 1
