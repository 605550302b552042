"""The histograms of a datacard, and how the coefficients scale them.

Combine multiplies a process's nominal template by v^T M v in each bin, with v = (1, c). It then adds the shifts of the
shape nuisances, whose changes of the total rate it has split off as factors, and sets what is negative to 0.
"""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.export.yields import AnalysisYields, ChannelYields, Column

LEAST_RATE_CHANGE = 1e-3  # a shape that changes a rate by less, both up and down, gets no factor from Combine
_EMPTY = 1e-8  # a template has this share of the bin's yield where the SM has none, so that the scaling can act on it


def nominal_template(analysis: AnalysisYields, column: Column) -> np.ndarray:
    """The histogram of a process, (B,)."""
    return np.where(column.yields.sm > 0, column.yields.sm, _EMPTY * analysis.channels[column.channel].sm)


def shapes_file(analysis: AnalysisYields) -> bytes:
    """The ROOT file with the data, and with each process's template and its variations."""
    histograms = {f"{name}/data_obs": _histogram(one.counts, one.counts) for name, one in analysis.channels.items()}
    for column in analysis.columns:
        for suffix, template in _templates(column, nominal_template(analysis, column)).items():
            histograms[f"{column.channel}/{column.process}{suffix}"] = _histogram(template, column.yields.variance)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "shapes.root")
        with import_extra("uproot", "root").recreate(path) as file:
            for key, histogram in histograms.items():
                file[key] = histogram
        return path.read_bytes()


def scaling_file(analysis: AnalysisYields) -> str:
    """The lower triangle of M, row by row, for each bin of each process that has EFT terms."""
    parameters = ["cSM[1]", *(f"{name}[0,{-size:.3g},{size:.3g}]" for name, size in analysis.range_by_name.items())]
    i, j = np.tril_indices(len(parameters))
    entries = []
    for column in analysis.columns:
        if column.yields.has_eft:
            matrices = analysis.basis.to_matrix(column.yields.terms / nominal_template(analysis, column)[:, None])
            names = {"channel": column.channel, "process": column.process}
            entries.append(names | {"parameters": parameters, "scaling": matrices[:, i, j].tolist()})
    return json.dumps(entries)


def missed_by_shapes(channel: ChannelYields, m: np.ndarray) -> float:
    """The largest error of Combine's yields at nu = +-1 and the monomials `m`, (T, K), over the Poisson error."""
    errors: dict[str, np.ndarray] = {}
    for process in channel.processes.values():
        sm = process.terms[:, :1]
        for name, shift in process.shifts.items():
            rate_change = shift[:, :, :1].sum(axis=1, keepdims=True) / (sm.sum() or 1)
            theirs = shift[:, :, :1] - rate_change * sm
            if np.abs(rate_change).max() >= LEAST_RATE_CHANGE:
                theirs = theirs + rate_change * (process.terms @ m)
            errors[name] = errors.get(name, 0) + shift @ m - theirs
    poisson_error = np.sqrt(np.maximum(channel.terms @ m, channel.terms[:, :1]))
    return max((float(np.abs(error / poisson_error).max()) for error in errors.values()), default=0.0)


def _templates(column: Column, nominal: np.ndarray) -> dict[str, np.ndarray]:
    """The `nominal` one and its variations, each (B,), by what follows the name of the process in their keys."""
    templates = {"": nominal}
    for nuisance, shifts in column.yields.shifts.items():
        for side, varied in zip(("Up", "Down"), nominal + shifts[:, :, 0], strict=True):
            if varied.sum() <= 0:
                raise EftlearnError(
                    f"{nuisance} leaves the process {column.process} of {column.channel} no positive rate, which "
                    "Combine refuses. Check that variation's weights."
                )
            templates[f"__{nuisance}{side}"] = varied
    return templates


def _histogram(values: np.ndarray, variances: np.ndarray) -> Any:
    """A TH1D whose bins have unit width, and whose underflow and overflow are empty."""
    build = import_extra("uproot", "root").writing.identify
    centres = np.arange(len(values)) + 0.5
    return build.to_TH1x(
        fName=None,
        fTitle="",
        data=np.pad(values, 1),
        fEntries=values.sum(),
        fTsumw=values.sum(),
        fTsumw2=variances.sum(),
        fTsumwx=values @ centres,
        fTsumwx2=values @ centres**2,
        fSumw2=np.pad(variances, 1),
        fXaxis=build.to_TAxis("xaxis", "bin", len(values), 0, len(values)),
    )
