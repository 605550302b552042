"""The text of a datacard."""

import numpy as np

from eftlearn.export.formats.combine.scaling import Scaling
from eftlearn.export.formats.combine.templates import nominal_template
from eftlearn.export.formats.written import LARGEST_FREE_FACTOR
from eftlearn.export.yields import AnalysisYields, Column, ProcessYields, even_part

_RULE = "-" * 60
_NO_EFFECT = "-"
Row = list[str]


def datacard(analysis: AnalysisYields, scaling: Scaling) -> str:
    process_rows = _process_rows(analysis)
    nuisance_rows = [_nuisance_row(name, analysis.columns) for name in analysis.constrained]
    table = _aligned(process_rows + [row for row in nuisance_rows if row])
    observations = [_number(channel.counts.sum()) for channel in analysis.channels.values()]
    # The last 1 includes the signal, without which a bin that has no background gets no error.
    simulation_errors = [f"{channel} autoMCStats 0 1" for channel in analysis.channels]
    blocks = [
        [f"# Written by eftlearn, with {analysis.kind_of_data}. See README.md."],
        ["imax *", "jmax *", "kmax *"],
        ["shapes * * shapes.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS__$SYSTEMATIC"],
        [" ".join(["bin", *analysis.channels]), " ".join(["observation", *observations])],
        table[: len(process_rows)],
        table[len(process_rows) :] + _rate_parameters(analysis) + simulation_errors,
        ["# These factors are 1. They stop text2workspace.py if it would leave out scaling.json.", *scaling.card_lines],
    ]
    return f"\n{_RULE}\n".join("\n".join(block) for block in blocks) + "\n"


def _process_rows(analysis: AnalysisYields) -> list[Row]:
    columns = analysis.columns
    numbers = _process_numbers(analysis)
    rates = [nominal_template(analysis.channels[column.channel], column.yields).sum() for column in columns]
    return [
        ["bin", "", *(column.channel for column in columns)],
        ["process", "", *(column.process for column in columns)],
        ["process", "", *(str(numbers[column.process]) for column in columns)],
        ["rate", "", *map(_number, rates)],
    ]


def _process_numbers(analysis: AnalysisYields) -> dict[str, int]:
    """Signals, which are the processes with EFT terms, count down from 0, and backgrounds up from 1."""
    signals = dict.fromkeys(column.process for column in analysis.columns if column.yields.has_eft)
    backgrounds = [name for name in analysis.process_names if name not in signals]
    return {name: -k for k, name in enumerate(signals)} | {name: k for k, name in enumerate(backgrounds, 1)}


def _nuisance_row(nuisance: str, columns: list[Column]) -> Row:
    """It is empty if the nuisance acts on nothing."""
    has_shapes = any(nuisance in column.yields.shifts for column in columns)
    has_factors = any(nuisance in column.yields.log_factors for column in columns)
    if has_shapes:
        kind = "shape?" if has_factors else "shape"
    elif has_factors:
        kind = "lnN"
    else:
        return []
    return [nuisance, kind, *(_effect(nuisance, column.yields) for column in columns)]


def _effect(nuisance: str, process: ProcessYields) -> str:
    if nuisance in process.shifts:
        return "1"
    if nuisance not in process.log_factors:
        return _NO_EFFECT
    up, down = map(_number, np.exp(process.log_factors[nuisance]))
    return f"{down}/{up}" if even_part(process.log_factors[nuisance]) else up


def _rate_parameters(analysis: AnalysisYields) -> list[str]:
    return [
        f"{nuisance} rateParam {column.channel} {column.process} 1 [0,{LARGEST_FREE_FACTOR}]"
        for nuisance in analysis.free
        for column in analysis.columns
        if nuisance in column.yields.log_factors
    ]


def _aligned(rows: list[Row]) -> list[str]:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _number(value: float) -> str:
    return f"{value:.10g}"
