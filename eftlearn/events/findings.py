"""The metadata and warnings of a sample, from the records of its files."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.observables.defaults import Choice
from eftlearn.events.options import ReadOptions
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.checks.leaks import leak_message
from eftlearn.events.weights.sizes import imprecise, typical_size

_INTERNAL = ("settings", "variations", "leaks", "suspects", "parameters")


def described(
    sample: EventSample,
    source: str,
    records: Sequence[dict[str, Any]],
    choice: Choice,
    options: ReadOptions,
    notes: list[str],
    named: bool,
) -> EventSample:
    """`sample` with its metadata. Unless the user has `named` the observables, it loses those that are weights."""
    _require_known(records, options, source)
    by_text: dict[str, list[str]] = {}
    for record in records:
        for text in record["warnings"]:
            by_text.setdefault(text, []).append(record["path"])
    found = [f"{paths[0]}{f' and {len(paths) - 1} more' * (len(paths) > 1)}: {text}" for text, paths in by_text.items()]
    found += notes

    leaks = {name: what for record in records for name, what in record["leaks"].items()}
    suspect = {name: what for record in records for name, what in record["suspects"].items()} | leaks
    # Mere suspicion does not take a table's last column.
    last = not (leaks or choice.inputs) and suspect.keys() >= sample.observables.keys()
    if suspect and (named or last):
        found.append(f"{source}: the observable {leak_message(suspect, suspect)}. As an input that leaks the answer.")
    elif suspect and not choice.inputs:  # those built from particles cannot be weights
        sample, choice = _without(sample, choice, suspect, source)
        found.append(
            f"{source}: the column {leak_message(suspect, suspect)}, so it is no observable. Say what a weight is "
            "with the option points or terms, or name the observables."
        )

    ranges: dict[str, float] = {}
    for record in records:
        for name, value in record["precise_range"].items():
            name = sample.coefficients[sample.basis.index(name)]
            ranges[name] = min(value, ranges.get(name, np.inf))
    metadata: dict[str, Any] = {
        "source": source,
        "selection": asdict(choice.selection),
        **choice.metadata(sample, [record["detector"] for record in records]),
        "order": "linear" if any(record["linear"] for record in records) else options.order,
        "precise_range": ranges,
        "variations": {name: info for record in records for name, info in record["variations"].items()},
        "files": [{key: value for key, value in record.items() if key not in _INTERNAL} for record in records],
        "warnings": found,
    }
    if leaks and named:
        metadata["leaks"] = leaks
    if len(sample.basis) > 1 and not (options.mixed_terms and all(record["mixed_terms"] for record in records)):
        metadata["mixed_terms"] = False
        found.append(f"{source}: the mixed terms are not known, so results hold for one coefficient at a time only.")
    found += [text for name in sample.coefficients if (text := imprecise(metadata, name, typical_size(sample, name)))]
    if idle := [name for name in sample.coefficients if not sample.terms[:, sample.basis.axis(name)[1:]].any()]:
        found.append(
            f"{source}: no weight depends on {first_few(idle, 20)}. If an operator flips a helicity, reweight with "
            "`change helicity False`."
        )
    return sample.unchecked(metadata=metadata)


def _without(sample: EventSample, choice: Choice, names: dict[str, str], source: str) -> tuple[EventSample, Choice]:
    assert isinstance(choice.selection.observables, dict)
    kept = {name: text for name, text in choice.selection.observables.items() if name not in names}
    if not kept:
        raise EftlearnError(
            f"{source}: has no column to learn from: {leak_message(names, names)}. "
            "Name some with the option observables."
        )
    choice = replace(choice, selection=replace(choice.selection, observables=kept))
    return sample.unchecked(observables={name: sample.observables[name] for name in kept}), choice


def _require_known(records: Sequence[dict[str, Any]], options: ReadOptions, source: str) -> None:
    parameters = {name.lower(): name for record in records for name in record["parameters"]}
    asked = [(old, new, "rename") for old, new in (options.rename or {}).items()]
    asked += [(name, name, "combine") for members in (options.combinations or {}).values() for name in members]
    for spelt, name, verb in asked:
        if name.lower() not in parameters:
            raise EftlearnError(
                f"{source}: has no coefficient {spelt} to {verb}. Use one of: {first_few(parameters.values(), 40)}."
            )
