"""Whether more training events would tighten the limits, from trainings on parts of those that there are."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import stats

from eftlearn.common.progress import Bar
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.inference.experiment import Experiment
from eftlearn.training.fit import Job, fit
from eftlearn.training.settings import Settings
from eftlearn.training.staged import fit_staged

_PARTS = ((0, 1), (2, 3), (0, 2), (2, 4))  # in quarters: two disjoint quarters, and two disjoint halves
_FEWEST = 200
_WORTHWHILE = 0.02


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
            gain, error = float(-np.expm1(line.slope)), float(np.nan_to_num(line.stderr) * np.exp(line.slope))
        helps, flat = gain >= max(2 * error, _WORTHWHILE), gain + 2 * error < _WORTHWHILE
        return cls(tuple(n_events), tuple(half_widths), gain, error, "yes" if helps else "no" if flat else "undecided")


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
    settings, n = settings or Settings(), len(train)
    if n < _FEWEST:
        raise EftlearnError(f"{n} training events are too few for a learning curve. Give at least {_FEWEST}.")
    parts = [slice(start * n // 4, stop * n // 4) for start, stop in (*_PARTS, (0, 4))]
    bar = (bar or Bar()).share(1 / (len(parts) - (learned is not None)))
    # A user's callbacks, loggers and ranks belong to the run itself.
    trainer = {"accelerator": settings.trainer.get("accelerator", "auto"), "devices": 1}
    weights, widths = test.quiet_terms(), []
    for number, rows in enumerate(parts, 1):
        terms = learned
        if terms is None or rows is not parts[-1]:
            own = replace(settings, seed=settings.seed + number, trainer=trainer)
            job = Job(partial(train.part, rows), lambda: validation, own, bar=bar)
            terms = (fit_staged if settings.recipe.staged else fit)(job).terms(test.observables)
        limits = Experiment(test.basis, weights, terms, settings.luminosity).individual("asimov")
        widths.append({name: float(limit.plain[1] - limit.plain[0]) / 2 for name, limit in limits.items()})
    sizes = [rows.stop - rows.start for rows in parts]
    return {name: LearningCurve.through(sizes, [row[name] for row in widths]) for name in test.coefficients}
