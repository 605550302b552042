"""Nuisances that channels and processes share, against covariances that are worked out from the members directly."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning, EventSample
from eftlearn.common.config import parse
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.channels.together import combined_limits
from eftlearn.evaluation.measurable import most_measurable
from eftlearn.evaluation.nuisances import uncertainties_by_channel
from eftlearn.events.weights.variations import named

N = 4000
X = np.linspace(0, 1, N)
TOP = np.arange(N) % 2


def members(shifts, first=90901, combine="symmhessian", group="set"):
    """By name, the factor and the description of members with consecutive numbers."""
    about = {"kind": "pdf", "group": group, "combine": combine}
    return {f"pdf{k}": (1 + shift + 0 * X, about | {"member": k}) for k, shift in enumerate(shifts, first)}


def scale_weights(factors):
    return {f"s{r}_{f}": (value + 0 * X, {"kind": "scale", "mur": r, "muf": f}) for (r, f), value in factors.items()}


def sample(weights, terms=None, process=None):
    terms = np.ones((N, 1)) if terms is None else terms
    return EventSample(
        {"x": X},
        terms,
        ["c"] if terms.shape[1] > 1 else [],
        {name: factor for name, (factor, _) in weights.items()},
        metadata={"variations": {name: about for name, (_, about) in weights.items()}},
        process=process,
        processes=("signal",) if process is None else ("signal", "top"),
    )


def shifts_of(samples, own=None, choices=None, **systematics):
    """By channel and nuisance, each event's change at nu = +1."""
    channels = {
        name: SimpleNamespace(
            systematics=parse(Systematics, systematics | (own or {}).get(name, {})),
            events=events,
            events_for_choices=choices or events,
            edges={},
            shifts={},
            era="main",
        )
        for name, events in samples.items()
    }
    found = uncertainties_by_channel(channels)
    return {
        name: {key: variation(samples[name])[0] - 1 for key, variation in found[name].variations.items()}
        for name in samples
    }


def covariance(one, other):
    """Of the events in the same row of two channels."""
    return sum((one[name] * other[name] for name in one.keys() & other.keys()), np.zeros(N))


@pytest.fixture(autouse=True)
def no_other_warnings():
    with warnings.catch_warnings(action="error", category=EftlearnWarning):
        yield


def test_a_control_region_says_nothing_of_an_eigenvector_that_it_does_not_depend_on():
    """2000 (1 + c / 2)^2 events with an error of 10%, which the 10% of another eigenvector cannot reduce."""
    terms = np.outer(np.ones(N), [1, 1, 0.25]) * 2 / N
    signal = sample(members([0.1, 0, 0, 0]), terms)
    train = replace(signal, observables={"x": X + 0.3 / N})
    model = eftlearn.train(train, model={"members": 1, "width": 4}, recipe={"steps": 2}, progress=False)
    channels = {"cr": {"events": sample(members([0, 0.1, 0, 0]), np.full((N, 1), 20 / N))}}
    groups = {"analysis": {"luminosity": 1}, "systematics": {"pdf": True, "learned": None}, "channels": channels}
    interval = combined_limits(model, signal, **groups).full.wilks().interval("c")

    c, nu = np.meshgrid(np.linspace(-0.3, 0.3, 1201), np.linspace(-3, 3, 601))
    expected = 2000 * (1 + c / 2) ** 2 * (1 + 0.1 * nu)
    t = (2 * (expected - 2000 - 2000 * np.log(expected / 2000)) + nu**2).min(axis=0)
    allowed = c[0, t < 3.841]
    assert [interval.lower, interval.upper] == pytest.approx([allowed[0], allowed[-1]], rel=0.01)


@pytest.mark.parametrize("kind", ["symmhessian", "hessian", "replicas"])
def test_channels_have_the_covariance_of_the_members_in_any_order(kind):
    rng = np.random.default_rng(0)
    a, b = (0.01 * rng.normal(size=(20, 3)) @ [X**0, X, X**2] for _ in range(2))
    if kind == "hessian":
        expected = np.sum((a[::2] - a[1::2]) * (b[::2] - b[1::2]), axis=0) / 4
    elif kind == "replicas":
        expected = np.array([np.cov(a[:, event], b[:, event])[0, 1] for event in range(N)])
    else:
        expected = np.sum(a * b, axis=0)
    backwards = dict(reversed(members(b, combine=None, group="another format's name").items()))
    samples = {"main": sample(members(a, combine=kind)), "cr": sample(backwards)}
    found = shifts_of(samples, pdf=True)
    assert len(found["main"]) <= 6
    np.testing.assert_allclose(covariance(found["main"], found["cr"]), expected, atol=0.01 * np.abs(expected).max())
    swapped = shifts_of(dict(reversed(samples.items())), pdf=True)
    for name, shift in found["cr"].items():
        np.testing.assert_allclose(swapped["cr"][name], shift, atol=1e-9)


@pytest.mark.parametrize("where", ["small process", "EFT terms", "tail", "shape"])
def test_no_direction_is_dropped_that_matters_somewhere(where):
    """The second eigenvector has far less than 1% of the variance of the whole sample."""
    rare = X > 0.995 if where == "tail" else np.arange(N) % 400 == 200
    large = 0.1 + 0 * X if where == "shape" else 0.1 + 0.1 * np.sin(9 * X)
    small = 0.004 * np.sin(20 * X) if where == "shape" else 1e-9 + 0.05 * rare
    terms = np.column_stack([np.where(rare, 1e-4, 1), rare & (where == "EFT terms"), 0 * X])
    events = sample(members([large, small, 1e-9]), terms, rare.astype(int) if where == "small process" else None)
    found = shifts_of({"main": events}, pdf=True)["main"]
    np.testing.assert_allclose(covariance(found, found), large**2 + small**2, rtol=1e-4, atol=1e-12)


def test_the_components_are_chosen_without_the_test_events():
    training = sample(members([0.1, 0.05 * X, 0.01]))
    one, other = (
        shifts_of({"main": sample(members([0.1, shift, 0.01]))}, choices=training, pdf=True)["main"]
        for shift in (0.05 * X, np.where(X > 0.5, -0.2, 0.05 * X))
    )
    for name in one:
        np.testing.assert_array_equal(one[name][X < 0.5], other[name][X < 0.5])


def test_each_process_varies_with_its_own_set_and_the_sets_are_independent():
    replicas = np.array([0.03, -0.03, 0.01, -0.01])
    weights = members(np.outer([0.03, 0.04, 1e-9], 1 - TOP)) | members(np.outer(replicas, TOP), 260001, None)
    with pytest.warns(EftlearnWarning, match=r"260000 \(replicas\) for top in main; 90900 \(symmhessian\) for signal"):
        found = shifts_of({"main": sample(weights, process=TOP)}, pdf="replicas")["main"]
    assert set(found) == {"pdf260000_1", "pdf90900_1"}
    np.testing.assert_allclose(covariance(found, found), np.where(TOP, replicas.var(ddof=1), 0.05**2))
    assert sum(shift[0] * shift[1] for shift in found.values()) == 0


def test_a_set_that_all_have_is_preferred_to_a_larger_one():
    common = members([0.03, 0.04, 0.01])
    with pytest.warns(EftlearnWarning, match="90900 is varied and not the largest"):
        found = shifts_of({"main": sample(common | members([0.1] * 9, 13101)), "cr": sample(common)}, pdf=True)
    np.testing.assert_allclose(covariance(found["main"], found["cr"]), 0.0026)


def test_fewer_replicas_in_one_channel_do_not_weaken_the_correlation():
    replicas = np.random.default_rng(0).normal(0, 0.05, 40)
    samples = {name: sample(members(replicas[:n], combine="replicas")) for name, n in (("main", 40), ("cr", 20))}
    with pytest.warns(EftlearnWarning, match="Of 40 replicas .* 20 are common"):
        found = shifts_of(samples, pdf=True)
    for one in found.values():
        np.testing.assert_allclose(covariance(one, found["cr"]), replicas[:20].var(ddof=1))


def test_missing_eigenvectors_and_alpha_s_are_named():
    full = members([0.01, 0.04, 0.05, 0.06, -0.01, 0.03], 90900, "symmhessian+as")
    with pytest.warns(EftlearnWarning) as caught:
        found = shifts_of({"main": sample(full), "cr": sample(dict(list(full.items())[:3]))}, pdf=True)
    assert ["missing" in str(caught[0].message), "alpha_s for signal in cr" in str(caught[1].message)] == [True, True]
    np.testing.assert_allclose(found["main"].pop("alpha_s"), 0.02)
    np.testing.assert_allclose(covariance(found["main"], found["main"]), 0.03**2 + 0.04**2 + 0.05**2)
    np.testing.assert_allclose(covariance(found["main"], found["cr"]), 0.03**2 + 0.04**2)


def test_events_without_pdf_weights_are_named():
    weights = members(np.outer([0.03, 0.04, 0.01], 1 - TOP))
    with pytest.warns(EftlearnWarning, match="top in the channel main has no PDF weights"):
        shifts_of({"main": sample(weights, process=TOP)}, pdf=True)
    samples = {"main": sample(weights), "cr": sample({})}
    with pytest.raises(EftlearnError, match="at least in the channel cr"):
        shifts_of(samples, pdf=True)
    assert not shifts_of(samples, {"cr": {"pdf": False}}, pdf=True)["cr"]


def test_a_set_that_is_not_named_or_is_of_two_kinds():
    unnumbered = sample(members([0, 0.03, 0.04], first=0))
    with pytest.warns(EftlearnWarning, match="do not say which PDF set"):
        shifts_of({"main": unnumbered, "cr": unnumbered}, pdf=True)
    samples = {kind: sample(members([0.03, 0.04, 0.01, 0], combine=kind)) for kind in ("hessian", "replicas")}
    with pytest.raises(EftlearnError, match="called both hessian and replicas"):
        shifts_of(samples, pdf=True)


APART = {(2, 1): 0.9, (0.5, 1): 1.1, (1, 2): 1.1, (1, 0.5): 0.9}
TOGETHER = {(2, 2): 0.8, (0.5, 0.5): 1.25}


@pytest.mark.parametrize(
    ("given", "prefix"), [({"scale": True}, ""), ({"processes": {"signal": {"scale": True}}}, "signal_")]
)
def test_scales_that_one_channel_varies_only_together_are_still_shared(given, prefix):
    samples = {"main": sample(scale_weights(APART)), "cr": sample(scale_weights(TOGETHER))}
    with pytest.warns(EftlearnWarning, match="signal in cr vary muR and muF only together"):
        found = shifts_of(samples, **given)
    assert {name: shift[0] for name, shift in found["cr"].items()} == pytest.approx({f"{prefix}mu": -0.2})
    in_main = {name: shift[0] for name, shift in found["main"].items()}
    assert in_main == pytest.approx({f"{prefix}mu": 0.9 * 1.1 - 1, f"{prefix}mu_ratio": -0.1})


def test_a_process_whose_scales_vary_only_together_still_varies():
    factors = {key: np.where(TOP, 1, f) for key, f in APART.items()}
    factors |= {key: np.where(TOP, f, 1) for key, f in TOGETHER.items()}
    with pytest.warns(EftlearnWarning, match="top in main vary muR and muF only together"):
        found = shifts_of({"main": sample(scale_weights(factors), process=TOP)}, scale=True)["main"]
    assert found["mu"][:2] == pytest.approx([-0.01, -0.2])


def test_a_name_with_two_meanings():
    events = sample(members([0.03, 0.04, 0.01]) | scale_weights(APART))
    samples = {"main": events, "cr": events}
    with pytest.raises(EftlearnError, match="main has the systematic jes, and cr has JES"):
        shifts_of(samples, {"cr": {"shapes": {"JES": "s2_1"}}}, shapes={"jes": "s2_1"})
    with pytest.raises(EftlearnError, match=r"pdf_1 is a component of systematics\.pdf"):
        shifts_of(samples, {"cr": {"pdf": False, "shapes": {"pdf_1": "pdf90901"}}}, pdf=True)
    with pytest.warns(EftlearnWarning, match="muR is a variation .* in main, and a normalisation .* in cr"):
        shifts_of(samples, {"cr": {"scale": False, "normalisation": {"muR": 0.1}}}, scale=True)
    with pytest.warns(EftlearnWarning, match="mu in cr is independent of muR and muF in main"):
        shifts_of(samples, {"cr": {"scale": False, "shapes": {"mu": "s2_1"}}}, scale=True)


def test_of_many_nuisances_those_with_the_largest_shapes_are_learned():
    """A rate and mere noise have no shape, however large they are."""
    factors = {f"tilt{k}": 1 + 0.001 * k * X for k in range(1, 15)}
    factors |= {"rate": np.full(N, 2.0), "noise": 1 + 0.02 * (-1) ** TOP}
    events = EventSample({"x": X}, np.ones((N, 1)), [], factors)
    chosen = most_measurable(named({name: name for name in factors}), {"tilt1": 100}, events)
    assert list(chosen) == [f"tilt{k}" for k in (1, *range(6, 15))]
