"""Where the EFT may be trusted: upper cuts on an energy, and the scale of new physics that a limit implies."""

from dataclasses import dataclass

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError
from eftlearn.events.observables import language
from eftlearn.inference.records import FURTHER_OUT, Data, Interval


@dataclass(frozen=True)
class EnergyCut:
    """Events with the `observable` above `upper` are dropped or, with `clipping`, keep their SM weight alone."""

    observable: str
    upper: float
    clipping: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.upper, int | float | np.number) or np.isnan(self.upper):
            raise EftlearnError(f"The upper cut on {self.observable} is {self.upper!r}. Give a number.")

    def passes(self, events: Data) -> np.ndarray:
        return energies(self.observable, events) <= self.upper


def energies(observable: str, events: Data) -> np.ndarray:
    """One of the events' spectators, or an expression in them, (n,)."""
    columns = {name: np.asarray(x) for name, x in events.spectators.items()}
    if not columns or any(x.shape != (len(events.ratio),) for x in columns.values()):
        raise EftlearnError(
            f"A cut on {observable} needs its value for each event. Give `spectators` to Experiment.likelihood, to "
            "that of its `design`, and to Data."
        )
    text = Expression.quote(observable) if observable in columns else observable
    values = language.column(text, columns, len(events.ratio))
    missing = np.count_nonzero(~np.isfinite(values))
    if missing:
        raise EftlearnError(f"{observable} has no value in {missing} events. Give one, as in default({observable}, 0).")
    return values


def implied_scale(interval: Interval, card_lambda: float, coupling: float = 1.0, dimension: int = 6) -> float:
    """The lower bound on Lambda, in the unit of `card_lambda`. It is NaN for an interval that is not valid.

    The weights have c / card_lambda^n, with n = dimension - 4, and new physics gives coupling^2 / Lambda^n. The
    allowed c that is farthest from 0 sets the bound, apart from values that only Monte Carlo noise leaves allowed.
    """
    if not (card_lambda > 0 and coupling > 0 and dimension > 4):
        raise EftlearnError("The card's Lambda and the coupling must be positive, and the dimension at least 5.")
    resolved = [span for span in interval.allowed if span not in interval.unresolved]
    farthest = np.abs(resolved).max(initial=0)
    quotable = interval.valid or interval.problems == (FURTHER_OUT,)
    if not (quotable and interval.bounded and 0 < farthest < np.inf):
        return np.nan
    return float(card_lambda * (coupling**2 / farthest) ** (1 / (dimension - 4)))
