"""One contract for every model."""

import json

import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, drell_yan, load_model
from eftlearn.events.observables.inputs import choose_features
from eftlearn.export.onnx_graph import export_onnx
from eftlearn.models import features
from eftlearn.models.losses import LOSSES
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.power_law import PowerLawClassifier
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Average
from eftlearn.models.simple import SimpleClassifier
from eftlearn.models.staged import Assembled, MixedAngle

RNG = np.random.default_rng(0)
X = {"p T": RNG.exponential(100, 300), "phi": RNG.uniform(-3, 3, 300)}
FEATURES = ["slog(col('p T') / 20)", "sin(phi)", "cos(phi)"]
UNITS = {"a": 1e-12, "b": 10.0, "c": 1.0, "d": 1.0, "e": 0.1, "f": 2.0}


def make(kind, names, *more, seed=0, shared=True):
    torch.manual_seed(seed)
    network = {"members": 2, "width": 6, "depth": 2, "activation": "silu", "shared": shared}
    model = kind(list(names), [UNITS[name] for name in names], FEATURES, network, *more)
    model.features.fit(X)
    model.networks.layers[-1].data *= 8
    return model


def assembled(positive=False):
    singles = [make(QuadraticClassifier, name, seed=k) for k, name in enumerate("abc")]
    angles = [make(MixedAngle, pair, seed=k) for k, pair in enumerate(("ab", "ac", "bc"))]
    for angle in angles:
        angle.networks.layers[-1].data[..., -1] = -1.2
    return Assembled("abc", positive, singles + angles)


MODELS = {
    "shared": lambda: make(QuadraticClassifier, "ab"),
    "separate": lambda: make(QuadraticClassifier, "ab", shared=False),
    "power law": lambda: make(PowerLawClassifier, "abc"),
    "many": lambda: make(QuadraticClassifier, "abcdef"),
    "simple": lambda: make(SimpleClassifier, "ab"),
    "average": lambda: Average([make(QuadraticClassifier, "a", seed=seed) for seed in (0, 1)]),
    "assembled": assembled,
    "positive": lambda: assembled(True),
    "nuisance": lambda: make(NuisanceClassifier, "cd", "exponential", [0.1, 0.2]),
}


def point_of(model):
    return {name: UNITS[name] for name in model.coefficients}


@pytest.mark.parametrize("name", MODELS)
def test_the_contract(name, tmp_path):
    model = MODELS[name]()
    tau = model.log_ratio(X, point_of(model))
    assert tau.shape == (300,)
    assert tau.std() > 1e-3
    np.testing.assert_allclose(model.log_ratio(X, {}), 0, atol=1e-12)
    np.testing.assert_allclose(model.log_ratio({k: x[:1] for k, x in X.items()}, point_of(model)), tau[:1], atol=1e-5)
    model.save(tmp_path / "model.h5")
    np.testing.assert_array_equal(load_model(tmp_path).log_ratio(X, point_of(model)), tau)
    with pytest.raises(EftlearnError, match="needs the observables phi"):
        model.log_ratio({"p T": X["p T"]}, {})
    with pytest.raises(EftlearnError, match="Unknown coefficient"):
        model.log_ratio(X, {"z": 1})


def lowest_eigenvalue(model):
    terms = model.terms(X) * model.basis.monomials(point_of(model))
    return np.linalg.eigvalsh(model.basis.to_matrix(terms)).min()


@given(st.integers(1, 6), st.integers(0, 1000))
def test_the_quadratic_classifier_is_positive_everywhere(d, seed):
    assert lowest_eigenvalue(make(QuadraticClassifier, "abcdef"[:d], seed=seed)) > -1e-5


def test_two_coefficients_are_the_papers_matrix():
    model = make(QuadraticClassifier, "cd")
    rho_1, rho_2, t_11, t_22, t_12 = (
        model.networks(model.features({k: torch.tensor(x) for k, x in X.items()}))[0].detach().numpy()
    )
    rows = (
        1 + 0.3 * rho_1 * np.sin(t_11) - 2 * rho_2 * np.sin(t_22),
        0.3 * rho_1 * np.cos(t_11) - 2 * rho_2 * np.cos(t_22) * np.sin(t_12),
        -2 * rho_2 * np.cos(t_22) * np.cos(t_12),
    )
    found = model.basis.evaluate(model.member_terms(X)[0], {"c": 0.3, "d": -2})
    np.testing.assert_allclose(found, sum(row**2 for row in rows), atol=1e-5)


def test_the_nearest_positive_form_keeps_single_coefficients():
    model = assembled()
    assert lowest_eigenvalue(model) < -1e-2
    assert lowest_eigenvalue(assembled(positive=True)) > -1e-6
    np.testing.assert_allclose(assembled(positive=True).ratio(X, {"b": 3}), model.ratio(X, {"b": 3}))


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("size", [1e-4, 0.5])
def test_float32_losses_equal_the_papers_in_float64(name, size):
    u, dw = (torch.tensor(size * RNG.uniform(-1, 1, (1, 2, 500))) for _ in range(2))
    w0 = torch.ones(1, 500).double()
    f = 1 / (2 + u.requires_grad_())

    def paper(f):
        if name == "quadratic":
            return ((w0 + dw) * f**2 + w0 * (1 - f) ** 2).sum()
        return -((w0 + dw) * torch.log(1 - f) + w0 * torch.log(f)).sum()

    value, slope = LOSSES[name](u.detach().float(), dw[0].float(), w0.float())
    assert float(value) == pytest.approx(
        (paper(f) - paper(0.5 + 0 * f)).item(), rel=5e-3 if name == "cross_entropy" else 1e-5
    )
    np.testing.assert_allclose(slope, torch.autograd.grad(paper(f), u)[0], atol=1e-5 * size)


def test_features_for_unknown_observables():
    mass = np.where(RNG.random(20_000) < 0.1, RNG.normal(91, 1.5, 20_000), RNG.uniform(20, 500, 20_000))
    found = choose_features({"phi": RNG.uniform(-3, 3, 20_000), "m": mass, "one": mass**0})
    assert found[:3] == ["sin(phi)", "cos(phi)", "m"]
    assert [float(text.split(" - ")[1].split(")")[0]) for text in found[3:]] == pytest.approx([91], abs=1)


def test_choose_features_is_still_found_where_it_was():
    with pytest.warns(DeprecationWarning, match="events.observables.inputs"):
        assert features.choose_features is choose_features


def test_the_edge_of_a_slice_is_no_resonance():
    events = drell_yan.generate(60_000, seed=1, sliced=True)
    mass = {"m": events.observables["mass"]}
    assert len(choose_features(mass)) > 2  # by their numbers alone, the events peak at some edges
    _, peak = choose_features(mass, events.terms)
    assert "m - 91." in peak


def test_the_resonance_of_a_rare_signal_stays():
    rng = np.random.default_rng(0)
    signal = np.arange(200_000) < 6000
    mass = np.where(signal, rng.normal(125, 1.5, 200_000), rng.uniform(20, 500, 200_000))
    terms = np.where(signal[:, None], 1e-4, [1, 0, 0])
    assert len(choose_features({"m": mass}, terms)) == 2


@pytest.mark.parametrize("name", ["many", "simple", "assembled"])
def test_onnxruntime_matches(name, tmp_path):
    model = MODELS[name]()
    export_onnx(model, tmp_path / "model.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    names = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
    point = {key: value * (1 if name == "simple" else 0.2) for key, value in point_of(model).items()}
    inputs = {"observables": np.column_stack([X[key] for key in names["observables"]])}
    if name != "simple":
        inputs["coefficients"] = np.array([point[key] for key in names["coefficients"]])
    np.testing.assert_allclose(session.run(["log_ratio"], inputs)[0], model.log_ratio(X, point), atol=1e-5)
