"""What an evaluation writes for other programs: its binning, and the exports that were asked for."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.export.binning import Binning
from eftlearn.export.binning_file import BINS_FILE, save_binnings
from eftlearn.export.fitters import Formats, check_export, digest, export_likelihood, joint_bins
from eftlearn.export.folder import Exported, read_record
from eftlearn.inference.linear_map import LinearMap

EXPORT_FOLDER = "export"
_NO_MIXED_TERMS = (
    "The weights do not determine the products of two coefficients, so those terms are stand-ins that mean nothing. "
    "Vary only one coefficient at a time."
)


def export_evaluation(
    out: Path, combined: CombinedLimits, formats: Formats, options: Mapping[str, Any] | None
) -> dict[str, Exported]:
    """Write the exports into `out/export`, if there are any `formats`, and in any case `out/bins.h5`."""
    binned = joint_bins(combined.full)
    exported = {}
    if formats:
        if not combined.joint:
            _refuse_mixing(formats, options, combined.basis)
        data = combined.data or combined.expected
        problems = [] if combined.joint else [_NO_MIXED_TERMS]
        exported = export_likelihood(combined.full, formats, out / EXPORT_FOLDER, data, options, problems=problems)
    binnings = {name: Binning.of(bins, combined.regions[name]) for name, bins in binned.bins.items()}
    save_binnings(out / BINS_FILE, binnings)
    for folder in sorted((out / EXPORT_FOLDER).glob("*")):
        record = read_record(folder)
        if record and record.get("bins") != digest(binned):
            text = f"{folder}: is from an earlier evaluation, whose bins are not those of {BINS_FILE}. Export it again."
            warnings.warn(text, EftlearnWarning, stacklevel=2)
    return exported


def _refuse_mixing(formats: Formats, options: Mapping[str, Any] | None, basis: Basis) -> None:
    """Without mixed terms, even one parameter alone has wrong yields if it moves two coefficients."""
    names, settings = check_export(formats, options, basis.names)
    for name, equations in (settings.translate or {}).items():
        if name in names and np.count_nonzero(LinearMap(equations).matrix, axis=0).max() > 1:
            raise EftlearnError(
                f"export_options.translate.{name}: the weights give no mixed terms, so a parameter may stand in one "
                "equation only. Reweight at points with two coefficients on."
            )
