"""From named observables to network inputs: expressions, then zero mean and unit variance."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from eftlearn.common.expressions import Expression
from eftlearn.deprecated import moved_names
from eftlearn.errors import EftlearnError

if TYPE_CHECKING:
    from eftlearn.events.observables.inputs import choose_features

__all__ = ["Features", "as_columns", "choose_features"]
__getattr__ = moved_names(__name__)  # for the last of those

_FUNCTIONS: dict[str, Callable[..., Tensor]] = {
    "abs": torch.abs,
    "cos": torch.cos,
    "exp": torch.exp,
    "log": torch.log,
    "log1p": torch.log1p,
    "sin": torch.sin,
    "slog": lambda x: torch.sign(x) * torch.log1p(torch.abs(x)),
    "sqrt": torch.sqrt,
    "tanh": torch.tanh,
}
_FIT_EVENTS = 1_000_000  # enough for a mean and a variance
_ROUNDING = 1e-12  # an input whose spread is below this share of its mean is a constant


class Features(nn.Module):
    """Maps observables, each (n,), to inputs x, (F, n), in float32."""

    shift: Tensor
    scale: Tensor

    def __init__(self, expressions: Sequence[str]) -> None:
        super().__init__()
        self.expressions = [Expression(text) for text in expressions]
        self.register_buffer("shift", torch.zeros(len(self), 1, dtype=torch.float64))
        self.register_buffer("scale", torch.ones(len(self), 1, dtype=torch.float64))
        self.observables = _names_in(self.expressions)

    def __len__(self) -> int:
        return len(self.expressions)

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        return ((self._raw(columns) - self.shift) / self.scale).float()

    def fit(self, observables: Mapping[str, np.ndarray]) -> None:
        """Take the mean and variance from training events."""
        columns = as_columns({name: x[:_FIT_EVENTS] for name, x in observables.items()}, self.observables)
        raw = self._raw(columns)
        self.require_finite(raw)
        spread = raw.std(dim=1, keepdim=True, correction=0)
        self.shift = raw.mean(dim=1, keepdim=True)
        size = self.shift.abs()
        self.scale = torch.where(spread > _ROUNDING * size, spread, size.clamp_min(1))

    def require_finite(self, x: Tensor) -> None:
        for expression, row in zip(self.expressions, x, strict=True):
            if not row.isfinite().all():
                raise EftlearnError(
                    f"The network input {expression.text!r} is NaN or infinite for some events. "
                    "Cut those events, or change the expression in model.features."
                )

    def _raw(self, columns: Mapping[str, Tensor]) -> Tensor:
        """The expressions' values, (F, n)."""
        zeros = torch.zeros_like(next(iter(columns.values())))  # they make a column of a constant expression
        return torch.stack([zeros + one.evaluate(columns.__getitem__, _FUNCTIONS) for one in self.expressions])


def _names_in(expressions: Sequence[Expression]) -> tuple[str, ...]:
    """The observables that the expressions look up, in order."""
    used: dict[str, Tensor] = {}
    for expression in expressions:
        expression.evaluate(lambda name: used.setdefault(name, torch.ones(1)), _FUNCTIONS)
    return tuple(used)


def as_columns(observables: Mapping[str, ArrayLike], names: Sequence[str]) -> dict[str, Tensor]:
    """The observables that a model needs as float64 tensors; one that needs none takes any, for their length."""
    if missing := [name for name in names if name not in observables]:
        raise EftlearnError(
            f"The model needs the observables {', '.join(missing)}, but the events have {', '.join(observables)}. "
            "Build the events with the options that it was trained with."
        )
    columns = {}
    for name in names or list(observables)[:1]:
        values = np.require(np.atleast_1d(observables[name]), np.float64, ["C", "W"])
        if not np.isfinite(values).all():
            raise EftlearnError(f"The observable {name!r} has NaN or infinite values. Remove those events.")
        columns[name] = torch.from_numpy(values)
    shapes = {tuple(column.shape) for column in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise EftlearnError("The observables are not columns of one length. Give each one number for each event.")
    return columns
