"""What a model's inputs look like: their ranges and units, and a few simulated events.

A network answers for any input, also for momenta in MeV. So an event far outside the simulated ones gets no answer.
"""

import ast
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.common.streaming import row_blocks
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.sample import EventSample

_N_EXAMPLES = 5
_ROOM = 4  # data may go this factor beyond the simulated events; a wrong unit takes them a factor 1000 from their place
_THRESHOLD_SHARE = 1e-3  # a lowest value above this share of the highest is a threshold, and not just near 0

_FORMATS_IN_GEV = {"LHE", "HepMC", "Delphes", "NanoAOD"}
_KEEP_THE_UNIT = {"default", "abs", "sum", "min", "max"}
_QUANTITIES = {
    "GeV": {"pt", "mass", "mt", "p", "px", "py", "pz", "e"},
    "rad": {"phi", "angle", "delta_phi", "signed_delta_phi", "phi_cs", "decay_phi", "plane_angle"},
    "1": {"eta", "rapidity", "delta_eta", "delta_r", "count", "charge", "sign", "cos", "sin"}
    | {"cos_theta_cs", "decay_cos_theta", "triple_product"},
}


@dataclass(frozen=True, eq=False)
class InputRanges:
    """The `lowest` and `highest` simulated value of each of F observables, (F,), and some `examples`, (m, F)."""

    names: tuple[str, ...]
    lowest: np.ndarray
    highest: np.ndarray
    examples: np.ndarray

    @classmethod
    def of(cls, events: EventSample, names: Sequence[str]) -> "InputRanges":
        columns = [events.observables[name] for name in names]
        lowest = np.array([column.min() for column in columns], dtype=float)
        highest = np.array([column.max() for column in columns], dtype=float)
        rows = _example_rows(events)
        return cls(tuple(names), lowest, highest, np.array([column[rows] for column in columns], dtype=float).T)

    @property
    def accepted(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest value of each observable that gets an answer, each (F,)."""
        size = np.maximum(np.abs(self.lowest), np.abs(self.highest))
        margin = (_ROOM - 1) * np.where(size > 0, size, 1)
        has_threshold = self.lowest > _THRESHOLD_SHARE * self.highest
        return np.where(has_threshold, self.lowest / _ROOM, self.lowest - margin), self.highest + margin

    def accepts(self, observables: Mapping[str, np.ndarray], n_events: int) -> np.ndarray:
        """Which events have all observables in the accepted range, (n,). Others are warned of, or refused if many."""
        inside = np.ones((len(self.names), n_events), bool)
        for row, name, low, high in zip(inside, self.names, *self.accepted, strict=True):
            row[:] = (observables[name] >= low) & (observables[name] <= high)
        accepted = np.logical_and.reduce(inside, axis=0)
        if accepted.all():
            return accepted
        worst = int(inside.sum(axis=1).argmin())
        name = self.names[worst]
        value = observables[name][~inside[worst]][0]
        fault = (
            f"{np.count_nonzero(~accepted)} of {n_events} events lie far outside the simulated ones: {name} is "
            f"{value:.4g}, and was simulated from {self.lowest[worst]:.4g} to {self.highest[worst]:.4g}."
        )
        if accepted.mean() < 1 / 2:
            raise EftlearnError(f"{fault} Give the observables in the units of the simulation, such as GeV for MeV.")
        warnings.warn(f"{fault} They get the bin -1. Check their units.", EftlearnWarning, stacklevel=3)
        return accepted


def units_of(names: Sequence[str], how_read: Mapping[str, Any], given: Mapping[str, str]) -> dict[str, str | None]:
    """Those that are `given`, or else plain from the expressions in the events' metadata, `how_read`, or else None.

    The columns of a table or a flat tree have whatever units their author chose.
    """
    unknown = [name for name in given if name not in names]
    if unknown:
        raise EftlearnError(f"There is a unit for {unknown[0]}, which is no input. Use some of: {', '.join(names)}.")
    formats = {file.get("format") for file in how_read.get("files", ())}
    expressions = (how_read.get("selection") or {}).get("observables") or {}
    known = expressions if formats and formats <= _FORMATS_IN_GEV else {}
    found = {name: _unit(Expression(known[name]).tree) if name in known else None for name in names}
    return found | dict(given)


def _unit(node: ast.AST) -> str | None:
    match node:
        case ast.UnaryOp(operand=inner):
            return _unit(inner)
        case ast.Call(func=ast.Name(id=function), args=[inner, *_]) if function in _KEEP_THE_UNIT:
            return _unit(inner)
        case ast.Call(func=ast.Name(id=quantity)) | ast.Attribute(attr=quantity):
            return next((unit for unit, quantities in _QUANTITIES.items() if quantity in quantities), None)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right) if _unit(left) == _unit(right):
            return _unit(left)
        case ast.Compare():
            return "1"
    return None


def _example_rows(events: EventSample) -> np.ndarray:
    """A few that have EFT terms, and so are surely simulated; in a channel without such, a few of all."""
    candidates = np.arange(len(events))
    for rows in row_blocks(*events.terms.shape):
        with_eft = events.terms[rows, 1:].any(axis=1)
        if with_eft.any():
            candidates = candidates[rows][with_eft]
            break
    return candidates[np.unique(np.linspace(0, len(candidates) - 1, _N_EXAMPLES).astype(int))]
