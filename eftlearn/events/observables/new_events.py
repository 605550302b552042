"""The observables of a trained model for further files, whose weights do not matter: data, or events to be scored."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.faults import about
from eftlearn.events.formats import open_source
from eftlearn.events.observables.selection import Selector
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.events.raw import Source

_OUR_FUNCTIONS = ("eftlearn.zw.reconstruction.trilepton",)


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
    path: Path, selection: Mapping[str, Any], needed: Sequence[str], **options: Any
) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """For each chunk, the rows in the file (from 0) of the events that pass, and their `needed` observables.

    Args:
        options: The fields of `ReadOptions`, and `detector` in place of the model's.
    """
    options = {key: value for key, value in options.items() if value is not None}
    detector = options.pop("detector", None)
    with about(path):
        source = open_source(path, parse(ReadOptions, options))
        chosen = parse(Selection, {**selection, "detector": detector or selection.get("detector")})
        selector, first = Selector(_selection_for(source, chosen, needed), source), 0
        if selector.seen.response and not detector:
            text = (
                f"{path}: holds generator-level objects, so it is taken to be simulated and gets the model's detector. "
                "If its objects are measured or smeared already, give it the option detector=none."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        for chunk in source.chunks(weights=False):
            columns, keep = selector(chunk)
            yield first + np.flatnonzero(keep), {name: columns[name] for name in needed}
            first += chunk.n


def _selection_for(source: Source, chosen: Selection, needed: Sequence[str]) -> Selection:
    """A table that has the observables themselves, and not what they were computed from, gives them as they are."""
    as_they_are = {name: Expression.quote(name) for name in needed}
    if not (chosen.observables or chosen.function):
        return replace(chosen, observables=as_they_are)
    if set(needed) <= set(source.columns() or ()) and (first := next(source.chunks(weights=False), None)):
        for attempt in (chosen, Selection(observables=as_they_are, cuts=chosen.cuts)):
            try:
                Selector(attempt, source)(first)
            except EftlearnError:
                continue
            return attempt
        text = f"{source.path}: lacks what the model's cuts need, so they are taken to be applied already."
        warnings.warn(text, EftlearnWarning, stacklevel=2)
        return Selection(observables=as_they_are)
    return chosen
