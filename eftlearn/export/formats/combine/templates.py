"""The histograms of a datacard."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.export.yields import AnalysisYields, ChannelYields, Column, ProcessYields

_EMPTY = 1e-8  # a template has this share of the bin's yield where the SM has none, so that the scaling can act on it


def nominal_template(channel: ChannelYields, process: ProcessYields) -> np.ndarray:
    """The histogram of a process, (B,)."""
    return np.where(process.sm > 0, process.sm, _EMPTY * channel.sm)


def shapes_file(analysis: AnalysisYields) -> bytes:
    """The ROOT file with the data, and with each process's template and its variations."""
    histograms = {f"{name}/data_obs": _histogram(one.counts, one.counts) for name, one in analysis.channels.items()}
    for column in analysis.columns:
        nominal = nominal_template(analysis.channels[column.channel], column.yields)
        for suffix, template in _templates(column, nominal).items():
            histograms[f"{column.channel}/{column.process}{suffix}"] = _histogram(template, column.yields.variance)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "shapes.root")
        with import_extra("uproot", "root").recreate(path) as file:
            for key, histogram in histograms.items():
                file[key] = histogram
        return path.read_bytes()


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
