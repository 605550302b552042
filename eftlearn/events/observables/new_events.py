"""The observables of a trained model for further files, whose weights do not matter: data, or events to be scored."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.faults import about
from eftlearn.events.formats import open_source
from eftlearn.events.observables.selection import Selector
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.raw import Chunk, Source
from eftlearn.events.units import doubts_of_unit, require_same_unit, typical_energy

_OUR_FUNCTIONS = ("eftlearn.zw.reconstruction.trilepton",)  # which need no trust


class PassingEvents(NamedTuple):
    """Their `rows` in the file, from 0, and their `observables`."""

    rows: np.ndarray
    observables: dict[str, np.ndarray]


def trusted_selection(metadata: Mapping[str, Any], trust_function: bool = False) -> dict[str, Any]:
    """The options that give other files the observables and cuts of the sample that has this `metadata`."""
    selection = dict(metadata.get("selection", {}))
    if selection:
        selection.setdefault("clustering", False)  # a model from before that option saw the bare particles
    target = (selection.get("function") or {}).get("_target_")
    if target and target not in _OUR_FUNCTIONS and not trust_function:
        raise EftlearnError(
            f"The model's observables come from the function {target}, and a model file alone may not run code. "
            "If you trust it, add trust_function=true to evaluate.py, or --trust-function to eftlearn-apply."
        )
    return selection


def read_observables(
    path: Path,
    selection: Mapping[str, Any],
    needed: Sequence[str],
    simulated_energy: float | None = None,
    **options: Any,
) -> Iterator[PassingEvents]:
    """For each chunk, the events that pass the model's `selection`, with their `needed` observables.

    Args:
        simulated_energy: The typical energy of the simulated events, whose unit the file must have.
        options: The fields of `ReadOptions`, and `detector` in place of the model's.
    """
    options = {key: value for key, value in options.items() if value is not None}
    detector = options.pop("detector", None)
    with about(path):
        source = open_source(path, parse(ReadOptions, options))
        of_model = parse(Selection, {**selection, "detector": detector or selection.get("detector")})
        selector = Selector(_selection_for(source, of_model, needed), source)
        if selector.seen.response and not detector:
            warnings.warn(
                f"{path}: holds generator-level objects, so it is taken to be simulated and gets the model's detector. "
                "If its objects are measured or smeared already, give it the option detector=none.",
                EftlearnWarning,
                stacklevel=2,
            )
        yield from _passing_events(source, selector, needed, simulated_energy)


def _passing_events(
    source: Source, selector: Selector, needed: Sequence[str], simulated_energy: float | None
) -> Iterator[PassingEvents]:
    n_before = 0
    for chunk in source.chunks(weights=False):
        if n_before == 0:
            _check_unit(source, chunk, simulated_energy)
        selected = selector(chunk)
        rows = n_before + np.flatnonzero(selected.keep)
        yield PassingEvents(rows, {name: selected.columns[name] for name in needed})
        n_before += chunk.n
    if n_before == 0:
        text = f"{source.path}: holds no events, so none of it is counted. If it should have some, make it again."
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _check_unit(source: Source, first: Chunk, simulated_energy: float | None) -> None:
    energy = typical_energy(first.names, source.options)
    if simulated_energy:
        require_same_unit(energy, simulated_energy, "the simulated events")
        return
    for text in doubts_of_unit(energy, first.names, source.options):
        warnings.warn(f"{source.path}: {text}", EftlearnWarning, stacklevel=2)


def _selection_for(source: Source, of_model: Selection, needed: Sequence[str]) -> Selection:
    """A table that has the observables themselves, and not what they were computed from, gives them as they are."""
    as_they_are = {name: Expression.quote(name) for name in needed}
    if not (of_model.observables or of_model.function):
        return replace(of_model, observables=as_they_are)
    if not set(needed) <= set(source.columns() or ()):
        return of_model
    first_chunk = next(source.chunks(weights=False), None)
    if first_chunk is None or _applies(of_model, source, first_chunk):
        return of_model
    with_cuts = Selection(observables=as_they_are, cuts=of_model.cuts)
    if _applies(with_cuts, source, first_chunk):
        return with_cuts
    text = f"{source.path}: lacks what the model's cuts need, so they are taken to be applied already."
    warnings.warn(text, EftlearnWarning, stacklevel=2)
    return Selection(observables=as_they_are)


def _applies(selection: Selection, source: Source, chunk: Chunk) -> bool:
    try:
        Selector(selection, source)(chunk)
    except EftlearnError:
        return False
    return True
