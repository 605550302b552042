"""The metadata and warnings of a sample, from the records of its files."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.default_columns import is_column, with_observables
from eftlearn.events.faults import about
from eftlearn.events.observables.defaults import Choice
from eftlearn.events.options import ReadOptions
from eftlearn.events.sample import EventSample
from eftlearn.events.units import require_same_unit
from eftlearn.events.weights.checks.leaks import leak_message
from eftlearn.events.weights.origin import coupling_of
from eftlearn.events.weights.sizes import imprecise, typical_size

Record = dict[str, Any]  # what was understood of one file: the metadata that `read_file` gives
_NOT_KEPT_FOR_EACH_FILE = (
    "settings",
    "variations",
    "leaks",
    "suspects",
    "parameters",
    "fixed",
    "from_data",
    "is_from_data",
    "k_factor_varies",
)
_MOST_IDLE_LISTED = 20
_MOST_CHOICES_LISTED = 40


@dataclass(frozen=True)
class _Screened:
    """A sample after the search for weights among its observables."""

    sample: EventSample
    choice: Choice
    warnings: list[str]


def described(
    sample: EventSample,
    source: str,
    records: Sequence[Record],
    choice: Choice,
    options: ReadOptions,
    notes: list[str],
    named: bool,
) -> EventSample:
    """`sample` with its metadata. Unless the user has `named` the observables, it loses those that are weights.

    Args:
        source: How messages call the files.
        notes: Warnings that belong to no single file.
    """
    _require_known_coefficients(records, options, source)
    _require_one_origin(sample, source)
    require_one_unit(records)
    screened = _screen_observables(sample, choice, records, source, named)
    sample = screened.sample
    warnings = [*warnings_of_files(records), *notes, *screened.warnings]
    metadata: dict[str, Any] = {
        **sample.metadata,
        "source": source,
        "selection": asdict(screened.choice.selection),
        **screened.choice.metadata(sample, _detectors(records)),
        "order": "linear" if any(record["linear"] for record in records) else options.order,
        "precise_range": _narrowest_precise_ranges(sample, records),
        "variations": _merged(records, "variations"),
        "typical_energy": typical_energy_of(records),
        "files": [_kept_part(record) for record in records],
        "warnings": warnings,
    }
    leaks = _merged(records, "leaks")
    if leaks and named:
        metadata["leaks"] = leaks
    if any(record["k_factor_varies"] for record in records):
        metadata["k_factor_varies"] = True  # so an observable may be proportional to the weights, and be no leak
    has_mixed_terms = options.mixed_terms and all(record["mixed_terms"] for record in records)
    if len(sample.basis) > 1 and not has_mixed_terms:
        metadata["mixed_terms"] = False
        warnings.append(f"{source}: the mixed terms are not known, so results hold for one coefficient at a time only.")
    warnings.extend(_warnings_of_coefficients(sample, metadata, source))
    return sample.unchecked(metadata=metadata)


def first_and_more(paths: Sequence[object]) -> str:
    """Several files in a message: `a.lhe and 2 more`."""
    return f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else str(paths[0])


def _merged(records: Sequence[Record], key: str) -> dict[str, Any]:
    """The dictionaries that the records have under `key`, as one."""
    merged: dict[str, Any] = {}
    for record in records:
        merged |= record[key]
    return merged


def _detectors(records: Sequence[Record]) -> list[str]:
    """Those of the files. A background from data says nothing of how realistic the simulation is."""
    simulated = [record for record in records if not record["is_from_data"]]
    return [record["detector"] for record in simulated or records]


def _kept_part(record: Record) -> Record:
    return {key: value for key, value in record.items() if key not in _NOT_KEPT_FOR_EACH_FILE}


def warnings_of_files(records: Sequence[Record]) -> list[str]:
    """Each once, however many files give it."""
    paths_by_text: dict[str, list[str]] = {}
    for record in records:
        for text in record["warnings"]:
            paths_by_text.setdefault(text, []).append(record["path"])
    return [f"{first_and_more(paths)}: {text}" for text, paths in paths_by_text.items()]


def _warnings_of_coefficients(sample: EventSample, metadata: dict[str, Any], source: str) -> list[str]:
    """Of those whose terms are too coarsely rounded, and of those that have no effect."""
    warnings = []
    idle = []
    for name in sample.coefficients:
        if text := imprecise(metadata, name, typical_size(sample, name)):
            warnings.append(text)
        linear_and_square = sample.basis.axis(name)[1:]
        if not sample.terms[:, linear_and_square].any():
            idle.append(name)
    if idle:
        warnings.append(
            f"{source}: no weight depends on {first_few(idle, _MOST_IDLE_LISTED)}. If an operator flips a helicity, "
            "reweight with `change helicity False`."
        )
    return warnings


def _narrowest_precise_ranges(sample: EventSample, records: Sequence[Record]) -> dict[str, float]:
    """For each coefficient, the |c| up to which the weights of all files are precise."""
    ranges: dict[str, float] = {}
    for record in records:
        for spelling, size in record["precise_range"].items():
            name = sample.coefficients[sample.basis.index(spelling)]
            ranges[name] = min(size, ranges.get(name, np.inf))
    return ranges


def _screen_observables(
    sample: EventSample, choice: Choice, records: Sequence[Record], source: str, named: bool
) -> _Screened:
    """Drop the default observables that are weights or may be, and warn of any that the user has named."""
    leaks = _merged(records, "leaks")
    suspects = _merged(records, "suspects") | leaks
    if choice.inputs and not named:  # what is computed from particles cannot be a weight
        suspects = {name: text for name, text in suspects.items() if is_column(name, choice)}
    if not suspects:
        return _Screened(sample, choice, [])

    finding = leak_message(suspects, suspects)
    # Mere suspicion does not take a table's last column.
    all_merely_suspected = not leaks and suspects.keys() >= sample.observables.keys()
    if named or all_merely_suspected:
        return _Screened(sample, choice, [f"{source}: the observable {finding}. As an input that leaks the answer."])

    assert isinstance(choice.selection.observables, dict)
    kept = {name: text for name, text in choice.selection.observables.items() if name not in suspects}
    if not kept:
        raise EftlearnError(f"{source}: has no column to learn from: {finding}. Name some with the option observables.")
    warning = (
        f"{source}: the column {finding}, so it is no observable. Say what a weight is "
        "with the option points or terms, or name the observables."
    )
    return _Screened(
        sample.unchecked(observables={name: sample.observables[name] for name in kept}),
        with_observables(choice, kept),
        [warning],
    )


def _require_known_coefficients(records: Sequence[Record], options: ReadOptions, source: str) -> None:
    """Some file must have each coefficient that is to be renamed or combined. The records have the new names."""
    known = {name.lower(): name for record in records for name in record["parameters"]}

    def unknown(name: str, verb: str) -> EftlearnError:
        choices = first_few(known.values(), _MOST_CHOICES_LISTED)
        return EftlearnError(f"{source}: has no coefficient {name} to {verb}. Use one of: {choices}.")

    for old, new in (options.rename or {}).items():
        if options.offset_name(new).lower() not in known:
            raise unknown(old, "rename")
    for members in (options.combinations or {}).values():
        for name in members:
            if name.lower() not in known:
                raise unknown(name, "combine")
    fixed = {name.lower() for record in records for name in record["fixed"]}
    for name in options.standard_model or ():
        if options.offset_name(name).lower() not in known and name.lower() not in fixed:
            raise unknown(name, "give an SM value")


def _require_one_origin(sample: EventSample, source: str) -> None:
    """An event file keeps the origin with which it was made."""
    first_of_coupling: dict[str, str] = {}
    for name in sample.coefficients:
        first = first_of_coupling.setdefault(coupling_of(name).lower(), name)
        if first != name:
            raise EftlearnError(f"{source}: has both {first} and {name}. Read all files with the same standard_model.")


def require_one_unit(records: Sequence[Record]) -> None:
    """Refuse files whose energies are in different units."""
    judged = [record for record in records if record.get("typical_energy")]
    for record in judged[1:]:
        with about(Path(record["path"])):
            require_same_unit(record["typical_energy"], judged[0]["typical_energy"], judged[0]["path"])


def typical_energy_of(records: Sequence[Record]) -> float | None:
    """That of the first file that shows one. Data and shifted events are checked against it."""
    return next(filter(None, (record.get("typical_energy") for record in records)), None)
