"""Learning how alternative weights depend on x, with the training code of the ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.polynomial import Basis
from eftlearn.common.progress import Bar, progress_bar
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.events.weights import variations as weights
from eftlearn.machine.cores import sharing_cores
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.training.dataset import hold_out, part_sizes, shuffled
from eftlearn.training.fit import Job, build, fit
from eftlearn.training.plan import make_plan
from eftlearn.training.points.wilson import WilsonPoints
from eftlearn.training.settings import Settings
from eftlearn.training.trainer import checked_trainer

Form = Literal["exponential", "linear"]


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
    chosen = parse(Settings, settings)
    chosen = replace(chosen, trainer=checked_trainer(chosen.trainer))
    found = weights.scales(sample) if variations is None else variations
    resolved = {name: v if callable(v) else weights.named({name: v})[name] for name, v in found.items()}
    fold = hold_out(shuffled(sample, chosen.seed), *part_sizes(len(sample), None, None, 0)).folds[0]
    with progress_bar("Learning systematics", 1, progress) as bar:
        return fit_systematics(fold.train(), fold.validation(), resolved, form, chosen, bar)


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
    train, validation = (_as_polynomial(sample, variations) for sample in (train, validation))
    basis, total = train.basis, np.abs(train.terms[:, 0]).sum()
    effects = [np.abs(train.terms[:, basis.axis(name)[1:]]).sum() / total for name in basis.names]
    plan = make_plan(settings, len(train), 2 * len(basis), "nuisance")
    sizes = [max(float(effect), 1e-6) for effect in effects]
    model = build(NuisanceClassifier, train, settings, plan, basis.names, np.ones(len(basis)), form, sizes)
    # Each nuisance counts alike in the loss, however small its effect.
    importance = np.tile(np.clip(sizes, 0.01 * max(sizes), None) ** -2.0, 2)
    points = np.vstack([np.eye(len(basis)), -np.eye(len(basis))])
    wilson = WilsonPoints(model.units, points, importance / importance.mean())
    fit(Job(lambda: train, lambda: validation, replace(settings, point=None), bar=bar), prepared=(model, wilson, plan))
    return model


def _as_polynomial(sample: EventSample, variations: Mapping[str, weights.Variation]) -> EventSample:
    """The SM events with the nuisances for coefficients."""
    basis, sm = Basis(variations), sample.terms[:, 0]
    terms = allocate(len(sample), basis.n_terms)
    for name, variation in variations.items():
        up, down = variation(sample)
        terms[:, basis.axis(name)] = (sm * np.array([sm * 0 + 1, (up - down) / 2, (up + down) / 2 - 1])).T
    return EventSample(sample.observables, terms, basis.names, metadata={"features": sample.metadata.get("features")})
