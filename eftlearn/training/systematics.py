"""Learning how alternative weights depend on x, with the training code of the ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.progress import Bar, progress_bar
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.events.weights import variations as weights
from eftlearn.machine.cores import sharing_cores
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.training.api import checked_settings, with_validation_set_aside
from eftlearn.training.fit import Job, fit
from eftlearn.training.plan import make_plan
from eftlearn.training.points.wilson import WilsonPoints
from eftlearn.training.preparing import Prepared, build
from eftlearn.training.settings import Settings

Form = Literal["exponential", "linear"]
_SMALLEST_EFFECT = 1e-6  # the networks' outputs are in units of the effect, so it may not be 0
_NEGLIGIBLE_SHARE = 0.01  # of the largest effect: a smaller one is not magnified any further in the loss


@sharing_cores()
def learn_systematics(
    sample: EventSample,
    variations: Mapping[str, weights.Variation | Sequence[str] | str] | None = None,
    form: Form = "exponential",
    *,
    progress: bool = True,
    **settings: Any,
) -> NuisanceClassifier:
    """Learn r(x; nu) from a sample, of which a fifth is set aside for validation. It needs no EFT weights.

    Args:
        variations: For each nuisance, the names of its weights up and down. The default is the scale variations.
        settings: As for `train`.
    """
    checked = checked_settings(settings)
    given = weights.scales(sample) if variations is None else variations
    resolved = {name: _as_variation(name, entry) for name, entry in given.items()}
    (fold,) = with_validation_set_aside(sample, checked.seed).folds
    with progress_bar("Learning systematics", 1, progress) as bar:
        return fit_systematics(fold.train(), fold.validation(), resolved, form, checked, bar)


def fit_systematics(
    train: EventSample,
    validation: EventSample,
    variations: Mapping[str, weights.Variation],
    form: Form,
    settings: Settings,
    bar: Bar,
) -> NuisanceClassifier:
    if form not in ("exponential", "linear") or not variations:
        raise EftlearnError(
            f"Cannot learn {len(variations)} variations as {form!r}. Name some, as exponential or linear."
        )
    train = _as_polynomial(train, variations)
    validation = _as_polynomial(validation, variations)
    effects = _typical_effects(train)
    wilson = _one_sigma_points(effects)
    plan = make_plan(settings, wilson, len(train), 2 * len(effects), "nuisance")
    model = build(NuisanceClassifier, train, settings, plan, train.coefficients, wilson.units, form, effects)
    job = Job(lambda: train, lambda: validation, replace(settings, point=None), bar=bar)
    fit(job, prepared=Prepared(model, wilson, plan))
    return model


def _as_variation(name: str, entry: weights.Variation | Sequence[str] | str) -> weights.Variation:
    return entry if callable(entry) else weights.named({name: entry})[name]


def _as_polynomial(sample: EventSample, variations: Mapping[str, weights.Variation]) -> EventSample:
    """The SM events with the nuisances for coefficients: each weight is the parabola through its three values."""
    basis = Basis(variations)
    sm = sample.terms[:, 0]
    terms = allocate(len(sample), basis.n_terms)
    terms[:, 0] = sm
    for name, variation in variations.items():
        up, down = variation(sample)
        terms[:, basis.term(name)] = sm * ((up - down) / 2)
        terms[:, basis.term(name, name)] = sm * ((up + down) / 2 - 1)
    return EventSample(sample.observables, terms, basis.names, metadata={"features": sample.metadata.get("features")})


def _typical_effects(sample: EventSample) -> list[float]:
    """By what share each nuisance changes a weight, on average."""
    total = np.abs(sample.terms[:, 0]).sum()
    changes = [np.abs(sample.terms[:, sample.basis.axis(name)[1:]]).sum() for name in sample.coefficients]
    return [max(float(change / total), _SMALLEST_EFFECT) for change in changes]


def _one_sigma_points(effects: list[float]) -> WilsonPoints:
    """nu = +-1 for each nuisance. All count alike in the loss, whose size goes as the square of the effect."""
    axes = np.eye(len(effects))
    importance = np.tile(np.maximum(effects, _NEGLIGIBLE_SHARE * max(effects)) ** -2.0, 2)
    return WilsonPoints(np.ones(len(effects)), np.vstack([axes, -axes]), importance / importance.mean())
