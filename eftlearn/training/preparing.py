"""All that is settled before a training's first step: the training points, the plan and the untrained model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch

from eftlearn.common.streaming import allocate
from eftlearn.common.targets import call
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.inputs import choose_features
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import spread
from eftlearn.models.power_law import PowerLawClassifier
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.models.ratio import Classifier, RatioModel
from eftlearn.models.staged import PairClassifier
from eftlearn.models.torch_state import standard_torch
from eftlearn.training.backgrounds import with_positive_backgrounds
from eftlearn.training.data import mean_terms
from eftlearn.training.dataset import SampleFactory
from eftlearn.training.plan import Plan, make_plan
from eftlearn.training.plugins import arguments_of, classifier_of, is_simple
from eftlearn.training.points.wilson import WilsonPoints, choose_points
from eftlearn.training.settings import Settings, chosen
from eftlearn.training.tuning import StartingModel

C = TypeVar("C", bound=Classifier)


class Prepared(NamedTuple):
    """The untrained model with its input normalisation, the training points and the plan."""

    model: Classifier
    wilson: WilsonPoints
    plan: Plan


class Start(NamedTuple):
    """What a training starts from. The samples have the model's coefficients, and the model their ratio of rates."""

    train: EventSample
    validation: EventSample
    model: Classifier
    wilson: WilsonPoints
    plan: Plan


def make_start(
    train: SampleFactory,
    validation: SampleFactory,
    settings: Settings,
    frozen: Sequence[RatioModel] = (),
    prepared: Prepared | None = None,
) -> Start:
    """The arguments are those of `Job` and `fit`."""
    sample = with_positive_backgrounds(train())
    model, wilson, plan = prepared or prepare(sample, settings, frozen)
    sample = sample.restrict(model.coefficients)
    if not settings.model.reweighted:
        sample = _as_two_samples(sample, model.units)
    if "start_from" not in model.metadata:
        with torch.random.fork_rng(devices=[]):
            model.eval().start_at(mean_terms(sample, model))
    return Start(sample, with_positive_backgrounds(validation()).restrict(model.coefficients), model, wilson, plan)


def prepare(sample: EventSample, settings: Settings, frozen: Sequence[RatioModel] = ()) -> Prepared:
    """For all coefficients at once or, given their two `frozen` single stages, for the mixed term of a pair."""
    if is_simple(settings.model):
        return _prepare_simple(sample, settings)
    if not settings.model.reweighted:
        raise EftlearnError("model.reweighted=false is for the simple classifier. Add model=simple.")
    wilson = choose_points(sample, settings.wilson, settings.luminosity)
    start = StartingModel.open(settings)
    if start:
        return _prepare_tuning(start, sample, settings, wilson)
    plan = make_plan(settings, wilson, len(sample), sample.basis.n_terms - 1, "pair" if frozen else "ratio")
    if frozen:
        pair = build(PairClassifier, sample, settings, plan, sample.coefficients, wilson.units, frozen)
        return Prepared(pair, wilson.mixed(), plan)
    kind = classifier_of(settings.model)
    if kind is QuadraticClassifier and chosen(settings.model.power_law, wilson.from_reach):
        kind = PowerLawClassifier
    model = build(kind, sample, settings, plan, sample.coefficients, wilson.units)
    model.spec.update(arguments_of(settings.model.kind))
    _adapt_to_weights(model, sample, wilson)
    return Prepared(model, wilson, plan)


@standard_torch()
def build(
    kind: Callable[..., C],
    sample: EventSample,
    settings: Settings,
    plan: Plan,
    names: Sequence[str],
    units: np.ndarray,
    *more: Any,
) -> C:
    """A seeded classifier whose inputs are normalised on `sample`. `more` are the further arguments of `kind`."""
    features = settings.model.features or sample.metadata.get("features")
    features = features or choose_features(sample.observables, sample.terms)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        model: C = call(kind, "model.kind", list(names), units.tolist(), features, plan.network, *more)
    sample.refuse_leaks(model.features.observables)
    model.features.fit(sample.observables)
    return model


def _prepare_tuning(start: StartingModel, sample: EventSample, settings: Settings, wilson: WilsonPoints) -> Prepared:
    """The model keeps its inputs with their normalisation, and its units."""
    model = start.classifier
    model.metadata = {"start_from": start.path}
    sample.refuse_leaks(model.features.observables)
    return Prepared(model, start.points_in_its_units(wilson), start.plan(settings, wilson, len(sample)))


def _prepare_simple(sample: EventSample, settings: Settings) -> Prepared:
    """Its one training point is the unit of the coefficients that are on."""
    point = sample.basis.named(sample.basis.vector(settings.model.point))
    if not point:
        raise EftlearnError("The simple classifier needs a point. Give one, as in 'model.point={G_W: 0.01}'.")
    wilson = WilsonPoints(units=np.array(list(point.values())), points=np.ones((1, len(point))), importance=np.ones(1))
    plan = make_plan(settings, wilson, len(sample), n_outputs=1)
    model = build(classifier_of(settings.model), sample, settings, plan, list(point), wilson.units)
    model.spec.update(arguments_of(settings.model.kind))
    return Prepared(model, wilson, plan)


def _adapt_to_weights(model: Classifier, sample: EventSample, wilson: WilsonPoints) -> None:
    """Hold back the outputs that these weights cannot inform."""
    if isinstance(model, QuadraticClassifier):
        spreads = [spread(sample, name, unit) for name, unit in zip(sample.coefficients, wilson.units, strict=True)]
        model.damp_rescaling_coefficients(np.array(spreads))
    if isinstance(model, PowerLawClassifier):
        sm, *linear = (np.abs(column).sum() for column in sample.terms.T[: 1 + len(sample.coefficients)])
        model.expect_interference(wilson.units * linear / sm)
        model.shrink_to_mean_growth(wilson.shrinkage)


def _as_two_samples(sample: EventSample, point: np.ndarray) -> EventSample:
    """Without reweighting, alternate events stand for two independent samples: one at the SM and one at the point."""
    is_even = np.arange(len(sample)) % 2 == 0
    at_sm = np.where(is_even, 2 * sample.weights(), 0)
    at_point = np.where(is_even, 0, 2 * sample.weights(sample.basis.point(point)))
    terms = allocate(*sample.terms.shape)
    terms[:, 0] = at_sm
    terms[:, 1] = (at_point - at_sm) / point[0]
    return replace(sample, terms=terms)
