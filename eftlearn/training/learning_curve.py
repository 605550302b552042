"""Whether more training events would tighten the limits, from trainings on parts of those that there are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import stats

from eftlearn.common.polynomial import Basis
from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.inference.experiment import Experiment
from eftlearn.models.ratio import RatioModel
from eftlearn.training.fit import Job, fit
from eftlearn.training.settings import Settings
from eftlearn.training.staged import fit_staged

_PARTS = ((0, 1), (2, 3), (0, 2), (2, 4))  # in quarters: two disjoint quarters, and two disjoint halves
_FEWEST = 200  # training events: a quarter of fewer teaches nothing
_WORTHWHILE = 0.02  # the smallest gain that is worth twice the simulation


@dataclass(frozen=True)
class LearningCurve:
    """One coefficient's expected limit against the number of training events.

    Attributes:
        n_events, half_widths: One entry for each training, the run's own last. The limits are the Asimov test's on
            the same test events, without the allowance for Monte Carlo noise: they are for comparing, not for quoting.
        gain, gain_error: The fraction by which a doubling of the events has tightened the limit, from a straight line
            through the logarithms, and its standard error. A curve flattens, so the next doubling will gain less.
            Both are NaN if a training gave no limit.
        more_events_help: `yes` if the gain stands two errors above 0 and is at least 2%, `no` if it lies two errors
            below 2%, and otherwise `undecided`.
    """

    n_events: tuple[int, ...]
    half_widths: tuple[float, ...]
    gain: float
    gain_error: float
    more_events_help: Literal["yes", "no", "undecided"]

    @classmethod
    def through(cls, n_events: list[int], half_widths: list[float]) -> "LearningCurve":
        gain = error = np.nan
        if np.isfinite(half_widths).all():
            line = stats.linregress(np.log2(n_events), np.log(half_widths))
            gain = float(-np.expm1(line.slope))
            error = float(np.nan_to_num(line.stderr) * np.exp(line.slope))
        return cls(tuple(n_events), tuple(half_widths), gain, error, _verdict(gain, error))


def _verdict(gain: float, error: float) -> Literal["yes", "no", "undecided"]:
    if gain >= max(2 * error, _WORTHWHILE):
        return "yes"
    if gain + 2 * error < _WORTHWHILE:
        return "no"
    return "undecided"


def learning_curve(
    train: EventSample,
    validation: EventSample,
    test: EventSample,
    learned: np.ndarray | None = None,
    settings: Settings | None = None,
    bar: Bar | None = None,
) -> dict[str, LearningCurve]:
    """Train on two quarters and two halves of `train`, and give each coefficient's curve. It advances `bar` by 1.

    Args:
        train: Events in random order.
        learned: The terms for the `test` events, (n, T), of the model trained on all of `train`. Without them, that
            model is trained too.
        settings: Those of that training. The limits are at their luminosity.
    """
    settings = settings or Settings()
    n = len(train)
    if n < _FEWEST:
        raise EftlearnError(f"{n} training events are too few for a learning curve. Give at least {_FEWEST}.")
    parts = _parts(n)
    to_train = parts if learned is not None else [*parts, slice(0, n)]
    bar = (bar or Bar()).share(1 / len(to_train))
    half_widths = partial(_half_widths, test.basis, test.quiet_terms(), settings.luminosity)
    models = _models(train, to_train, validation, settings, bar)
    widths = [half_widths(model.terms(test.observables)) for model in models]
    if learned is not None:
        widths.append(half_widths(learned))
    return _curves([*parts, slice(0, n)], widths)


def _parts(n: int) -> list[slice]:
    return [slice(start * n // 4, stop * n // 4) for start, stop in _PARTS]


def _curves(parts: list[slice], widths: list[dict[str, float]]) -> dict[str, LearningCurve]:
    """From each part's half-widths to each coefficient's curve."""
    sizes = [rows.stop - rows.start for rows in parts]
    curves = {}
    for name in widths[0]:
        curves[name] = LearningCurve.through(sizes, [of_part[name] for of_part in widths])
    return curves


def _models(
    train: EventSample, parts: list[slice], validation: EventSample, settings: Settings, bar: Bar
) -> Iterator[RatioModel]:
    """One for each part, on one device. A user's callbacks, loggers and ranks belong to the run itself."""
    trainer = {"accelerator": settings.trainer.get("accelerator", "auto"), "devices": 1}
    for number, rows in enumerate(parts, 1):
        seeded = replace(settings, seed=settings.seed + number, trainer=trainer)
        job = Job(partial(train.part, rows), lambda: validation, seeded, bar=bar)
        yield fit_staged(job) if settings.recipe.staged else fit(job)


def _half_widths(basis: Basis, weights: np.ndarray, luminosity: float, learned: np.ndarray) -> dict[str, float]:
    """Of each coefficient's limit, from the terms of the test events' weights and of their ratio, both (n, T)."""
    half_widths = {}
    for name, limit in Experiment(basis, weights, learned, luminosity).individual("asimov").items():
        lower, upper = limit.plain
        half_widths[name] = float(upper - lower) / 2
    return half_widths
