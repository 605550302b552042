"""Several files as one sample: runs of a process are averaged, and slices or processes are added."""

from collections.abc import Sequence

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate, allocate_columns
from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.options import ReadOptions
from eftlearn.events.processes import Group, label_processes, label_strata, luminosities_of_data
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.groups import group_factors

# Runs of one process agree in their cross sections within this share, plus that many times 1 / sqrt(events).
_RUNS_AGREE_WITHIN = 0.1
_RUNS_AGREE_IN_ERRORS = 10
# Run cards are known to be the same only if they share this many settings.
_FEWEST_SHARED_SETTINGS = 3


def combine(
    groups: Sequence[tuple[ReadOptions, Sequence[EventSample]]], coefficients: Sequence[str] | None
) -> tuple[EventSample, list[str]]:
    """The groups added up, and warnings. Each file's sample has the metadata of `read_file`."""
    warnings: list[str] = []
    return _combined([Group(*group) for group in groups], coefficients, warnings), warnings


def _combined(groups: Sequence[Group], coefficients: Sequence[str] | None, warnings: list[str]) -> EventSample:
    files = [file for group in groups for file in group.files if _had_events(file)]
    basis = Basis.of_points(dict.fromkeys(file.metadata["all_coefficients"], 0.0) for file in files)
    if coefficients:
        basis = basis.subset(coefficients)
    factors = np.vstack([_factors(group.options, group.files, basis, warnings) for group in groups])
    process, processes = label_processes(groups)
    from_data = luminosities_of_data(groups)
    return EventSample(
        terms=_joined_terms(files, factors, basis),
        observables=_joined_observables(files),
        coefficients=basis.names,
        variations=_joined_variations(files, warnings),
        metadata={"from_data": from_data} if from_data else {},
        process=process,
        processes=processes,
        stratum=label_strata(groups),
    )


def _joined_terms(files: Sequence[EventSample], factors: np.ndarray, basis: Basis) -> np.ndarray:
    """The terms of all events in the common `basis`, (n, T), each multiplied by its file's `factors`, (files, T)."""
    terms = allocate(sum(map(len, files)), basis.n_terms)
    start = 0
    for file, own_factors in zip(files, factors, strict=True):
        rows = slice(start, start + len(file))
        for values, column in zip(file.terms.T, basis.columns(file.basis), strict=True):
            np.multiply(values, own_factors[column], out=terms[rows, column])
        start = rows.stop
    return terms


def _joined_observables(files: Sequence[EventSample]) -> dict[str, np.ndarray]:
    """The files give up each column as it is copied, so that no second copy of them all is held."""
    names = dict.fromkeys(name for file in files for name in file.observables)
    observables = allocate_columns(sum(map(len, files)), list(names))
    for name, values in observables.items():
        np.concatenate([_observable(file, name) for file in files], out=values)
    return observables


def _joined_variations(files: Sequence[EventSample], warnings: list[str]) -> dict[str, np.ndarray]:
    """As for the observables. A file that lacks a variation does not vary with it."""
    names = dict.fromkeys(name for file in files for name in file.variations)
    variations = allocate_columns(sum(map(len, files)), list(names))
    for name, values in variations.items():
        np.concatenate([file.variations.pop(name, np.ones(len(file))) for file in files], out=values)
    simulated = [file.metadata for file in files if not file.metadata["is_from_data"]]
    expected = {name for record in simulated for name in record["variations"]}
    lacking = [record["path"] for record in simulated if len(record["variations"]) < len(expected)]
    if lacking:
        warnings.append(
            f"{', '.join(lacking[:3])}: "
            "lacks scale or PDF weights that other files have, so it does not vary with them."
        )
    return variations


def _observable(file: EventSample, name: str) -> np.ndarray:
    if name not in file.observables:
        raise EftlearnError(
            f"{file.metadata['path']}: lacks the observable {name} of the other files. Set the option observables."
        )
    return file.observables.pop(name)


def _factors(options: ReadOptions, files: Sequence[EventSample], basis: Basis, warnings: list[str]) -> np.ndarray:
    """What multiplies each term of each file that had events, (files, T)."""
    has_term = np.zeros((len(files), basis.n_terms))
    for row, file in zip(has_term, files, strict=True):
        row[basis.columns(file.basis)] = 1
    filled = np.array([_had_events(file) for file in files])
    runs = [file for file in files if _had_events(file)]
    if not runs:
        return has_term[filled]
    averaged = options.averages_runs
    kinds = [runs] if averaged else [[file] for file in runs]
    for kind in kinds:
        _note_absent_coefficients(kind, basis, warnings)
    if averaged:
        _require_alike(runs, has_term[filled], basis, options.mixed_terms)
    if len(runs) > 1 and not options.has_parts:
        doubt = _doubt(runs, averaged)
        if doubt:
            warnings.append(doubt)
    return group_factors(options, [file.metadata for file in files], has_term, warnings)[filled]


def _note_absent_coefficients(runs: Sequence[EventSample], basis: Basis, warnings: list[str]) -> None:
    """Of the runs of one process or slice, if they have EFT weights at all."""
    present = {name.lower() for file in runs for name in file.coefficients}
    absent = [name for name in basis.names if name.lower() not in present]
    if present and absent:
        warnings.append(
            f"{runs[0].metadata['path']}: has no weights for {first_few(absent, 20)}, which are taken not to affect it."
        )


def _had_events(file: EventSample) -> bool:
    return bool(file.metadata["events"])


def _require_alike(files: Sequence[EventSample], has_term: np.ndarray, basis: Basis, mixed_terms: bool) -> None:
    plain = [file.metadata["path"] for file in files if not file.metadata["all_coefficients"]]
    if plain and len(plain) < len(files):
        raise EftlearnError(
            f"{plain[0]}: has no EFT weights, so it is not a further run of the other files. "
            "If it is a background, give it with the option add."
        )
    known = np.asarray(has_term.any(axis=0))
    factor_is_known = np.concatenate([[True], known[1 : len(basis) + 1]])
    first_factor, second_factor = basis.pairs
    missing = factor_is_known[first_factor] & factor_is_known[second_factor] & ~known
    if mixed_terms and missing.any():
        raise EftlearnError(
            f"{files[0].metadata['path']} and the other runs: "
            f"none has the terms {first_few(np.array(basis.labels)[missing])}. "
            "Choose coefficients that one run has together, or set mixed_terms=false for the limits on one at a time, "
            "or use combine=add if these are different processes."
        )


def _doubt(files: Sequence[EventSample], averaged: bool) -> str | None:
    """Only the run cards tell runs from slices. Without them, cross sections that disagree still betray slices."""
    first, *rest = (file.metadata for file in files)
    for other in rest:
        both = first["settings"].keys() & other["settings"].keys()
        differing = sorted(key for key in both if first["settings"][key] != other["settings"][key])
        pair = f"{first['path']} and {other['path']}"
        if averaged and differing:
            return (
                f"{pair} differ in {', '.join(differing[:6])}, but are averaged as runs of one process. "
                "If they are slices or different processes, use combine=add."
            )
        if not averaged and not differing and len(both) >= _FEWEST_SHARED_SETTINGS:
            return (
                f"{pair} have the same run card and process, but are added. "
                "If they are runs of one process, use combine=average."
            )
        ratio = other["sm_cross_section"] / first["sm_cross_section"] if first["sm_cross_section"] else 1
        error = min(first["events"], other["events"]) ** -0.5
        if averaged and abs(ratio - 1) > _RUNS_AGREE_WITHIN + _RUNS_AGREE_IN_ERRORS * error:
            return (
                f"{pair} have cross sections that differ by a factor {ratio:.3g}, but are averaged. "
                "If they are slices, use combine=add."
            )
    if averaged and "table" in first["normalisation"]:
        return (
            f"{first['path']} and the other tables are averaged, as if each summed to the cross section. "
            "If they are parts of one sample, use combine=add."
        )
    return None
