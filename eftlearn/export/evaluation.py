"""What an evaluation writes for other programs: its binning, and the exports that were asked for."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.options import Validity
from eftlearn.export.binning import Binning
from eftlearn.export.binning_file import BINS_FILE, save_binnings
from eftlearn.export.fitters import Formats, check_export, write_exports
from eftlearn.export.folder import Exported, read_record
from eftlearn.export.joint_bins import digest, joint_bins
from eftlearn.export.options import ExportOptions, Format
from eftlearn.export.validity import WithinValidity, within_validity
from eftlearn.inference.linear_map import LinearMap

EXPORT_FOLDER = "export"
_NO_MIXED_TERMS = (
    "The weights do not determine the products of two coefficients, so those terms are stand-ins that mean nothing. "
    "Vary only one coefficient at a time."
)


def export_evaluation(
    out: Path,
    combined: CombinedLimits,
    formats: Formats,
    options: Mapping[str, Any] | None,
    validity: Validity | None = None,
) -> dict[str, Exported]:
    """Write the exports into `out/export`, if there are `formats`, and in any case their bins into `out/bins.h5`."""
    names, settings = check_export(formats, options, combined.basis.names if formats else None)
    valid = within_validity(combined, settings, validity)
    exported = {}
    if names:
        if not combined.joint:
            _refuse_mixing(names, settings)
        problems = [] if combined.joint else [_NO_MIXED_TERMS]
        data = combined.data or combined.expected
        exported = write_exports(valid.likelihood, names, out / EXPORT_FOLDER, data, settings, problems)
    _save_bins(out, combined, valid)
    return exported


def _save_bins(out: Path, combined: CombinedLimits, valid: WithinValidity) -> None:
    binned = joint_bins(valid.likelihood)
    binnings = {
        name: Binning.of(bins, combined.regions[name], valid.cuts.get(name)) for name, bins in binned.bins.items()
    }
    save_binnings(out / BINS_FILE, binnings)
    _warn_of_earlier_exports(out, digest(binned))


def _warn_of_earlier_exports(out: Path, bins_digest: str) -> None:
    for folder in sorted((out / EXPORT_FOLDER).glob("*")):
        record = read_record(folder)
        if record and record.get("bins") != bins_digest:
            text = f"{folder}: is from an earlier evaluation, whose bins are not those of {BINS_FILE}. Export it again."
            warnings.warn(text, EftlearnWarning, stacklevel=4)


def _refuse_mixing(names: list[Format], settings: ExportOptions) -> None:
    """Without mixed terms, even one parameter alone has wrong yields if it moves two coefficients."""
    for name, equations in (settings.translate or {}).items():
        if name in names and np.count_nonzero(LinearMap(equations).matrix, axis=0).max() > 1:
            raise EftlearnError(
                f"export_options.translate.{name}: the weights give no mixed terms, so a parameter may stand in one "
                "equation only. Reweight at points with two coefficients on."
            )
