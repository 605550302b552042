"""What an evaluation writes for other programs: its binning, and the exports that were asked for."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eftlearn.errors import EftlearnWarning
from eftlearn.evaluation.records import Region
from eftlearn.export.binning import Binning
from eftlearn.export.binning_file import BINS_FILE, save_binnings
from eftlearn.export.fitters import Formats, digest, export_likelihood, joint_bins
from eftlearn.export.folder import Exported, read_record
from eftlearn.inference import Likelihood
from eftlearn.inference.likelihood.combination import Observation

EXPORT_FOLDER = "export"
_NO_MIXED_TERMS = (
    "The weights do not determine the products of two coefficients, so those terms are written as 0. "
    "Vary only one coefficient at a time."
)


def export_evaluation(
    out: Path,
    regions: Mapping[str, Region],
    likelihood: Likelihood,
    data: Observation,
    formats: Formats,
    options: Mapping[str, Any] | None,
) -> dict[str, Exported]:
    """`likelihood` is the combination of the `regions`."""
    binned, found = joint_bins(likelihood), {}
    save_binnings(out / BINS_FILE, {name: Binning.of(bins, regions[name]) for name, bins in binned.bins.items()})
    if formats:
        mixed = all(region.events.metadata.get("mixed_terms", True) for region in regions.values())
        problems = [] if mixed else [_NO_MIXED_TERMS]
        found = export_likelihood(likelihood, formats, out / EXPORT_FOLDER, data, options, problems=problems)
    for folder in sorted((out / EXPORT_FOLDER).glob("*")):
        if (record := read_record(folder)) and record.get("bins") != digest(binned):
            text = f"{folder}: is from an earlier evaluation, whose bins are not those of {BINS_FILE}. Export it again."
            warnings.warn(text, EftlearnWarning, stacklevel=2)
    return found
