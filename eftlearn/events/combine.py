"""Several files as one sample: runs of a process are averaged, and slices or processes are added."""

from collections.abc import Sequence

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.common.streaming import allocate, allocate_columns
from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.options import ReadOptions
from eftlearn.events.processes import label_processes
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.normalisation import group_factors

Group = tuple[ReadOptions, Sequence[EventSample]]


def combine(groups: Sequence[Group], coefficients: Sequence[str] | None) -> tuple[EventSample, list[str]]:
    """The groups added up, and warnings. Each file's sample has the metadata of `read_file`."""
    files = [file for _, members in groups for file in members if _had_events(file)]
    basis = Basis.of_points(dict.fromkeys(file.metadata["all_coefficients"], 0.0) for file in files)
    basis = basis.subset(coefficients) if coefficients else basis
    warnings: list[str] = []
    terms, start = allocate(sum(map(len, files)), basis.n_terms), 0
    for options, members in groups:
        for file, factors in zip(
            filter(_had_events, members), _factors(options, members, basis, warnings), strict=True
        ):
            for own, column in zip(file.terms.T, basis.columns(file.basis), strict=True):
                np.multiply(own, factors[column], out=terms[start : start + len(file), column])
            start += len(file)
    observables = allocate_columns(len(terms), list(dict.fromkeys(name for one in files for name in one.observables)))
    for name, values in observables.items():
        np.concatenate([_observable(file, name) for file in files], out=values)
    variations = allocate_columns(len(terms), list(dict.fromkeys(name for one in files for name in one.variations)))
    for name, values in variations.items():
        np.concatenate([file.variations.pop(name, np.ones(len(file))) for file in files], out=values)
    if lacking := [file.metadata["path"] for file in files if len(file.metadata["variations"]) < len(variations)]:
        warnings.append(
            f"{', '.join(lacking[:3])}: "
            "lacks scale or PDF weights that other files have, so it does not vary with them."
        )
    process, processes = label_processes(groups)
    return EventSample(observables, terms, basis.names, variations, process=process, processes=processes), warnings


def _observable(file: EventSample, name: str) -> np.ndarray:
    if name not in file.observables:
        raise EftlearnError(
            f"{file.metadata['path']}: lacks the observable {name} of the other files. Set the option observables."
        )
    return file.observables.pop(name)


def _factors(options: ReadOptions, files: Sequence[EventSample], basis: Basis, warnings: list[str]) -> np.ndarray:
    """What multiplies each term of each file that had events, (files, T)."""
    has = np.zeros((len(files), basis.n_terms))
    for row, file in zip(has, files, strict=True):
        row[basis.columns(file.basis)] = 1
    filled = np.array([_had_events(file) for file in files])
    runs = list(filter(_had_events, files))
    if not runs:
        return has[filled]
    averaged = options.combine == "average" and not options.sum_of_weights
    for kind in runs if not averaged else runs[:1]:
        own = {name.lower() for file in (runs if averaged else [kind]) for name in file.coefficients}
        if own and (absent := [name for name in basis.names if name.lower() not in own]):
            warnings.append(
                f"{kind.metadata['path']}: has no weights for {first_few(absent, 20)}, "
                "which are taken not to affect it."
            )
    if averaged:
        _require_alike(runs, has[filled], basis, options.mixed_terms)
    if len(runs) > 1 and not options.sum_of_weights and (doubt := _doubt(runs, averaged)):
        warnings.append(doubt)
    return group_factors(options, [file.metadata for file in files], has, warnings)[filled]


def _had_events(file: EventSample) -> bool:
    return bool(file.metadata["events"])


def _require_alike(files: Sequence[EventSample], has: np.ndarray, basis: Basis, mixed_terms: bool) -> None:
    plain = [file.metadata["path"] for file in files if not file.metadata["all_coefficients"]]
    if plain and len(plain) < len(files):
        raise EftlearnError(
            f"{plain[0]}: has no EFT weights, so it is not a further run of the other files. "
            "If it is a background, give it with the option add."
        )
    known = has.sum(axis=0) > 0
    linear = np.concatenate([[True], known[1 : len(basis) + 1]])
    if mixed_terms and (missing := linear[basis.pairs[0]] & linear[basis.pairs[1]] & ~known).any():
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
        if not averaged and not differing and len(both) > 2:
            return (
                f"{pair} have the same run card and process, but are added. "
                "If they are runs of one process, use combine=average."
            )
        ratio = other["sm_cross_section"] / first["sm_cross_section"] if first["sm_cross_section"] else 1
        if averaged and abs(ratio - 1) > 0.1 + 10 / min(first["events"], other["events"]) ** 0.5:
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
