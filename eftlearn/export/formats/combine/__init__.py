"""CMS Combine: a datacard, its shapes, and the scaling of each bin for Combine's InterferenceModel."""

from dataclasses import replace

import numpy as np

from eftlearn.export.formats.combine.card import datacard
from eftlearn.export.formats.combine.negatives import without_negatives
from eftlearn.export.formats.combine.templates import LEAST_RATE_CHANGE, missed_by_shapes, scaling_file, shapes_file
from eftlearn.export.formats.fitter import LARGEST_FREE_FACTOR, Files, Fitter, Written
from eftlearn.export.options import ExportOptions
from eftlearn.export.simulation_errors import at_sm
from eftlearn.export.yields import AnalysisYields

_TAKEN = ("cSM", "r", "MH", "data_obs", "CMS_th1x", "CMS_channel", "CMS_fakeObs", "ONE", "ZERO", "nuisance", "w")
_USAGE = """\
text2workspace.py card.txt -o workspace.root --X-allow-no-background --PO scalingData=scaling.json \\
    -P HiggsAnalysis.CombinedLimit.InterferenceModels:interferenceModel
combine workspace.root -M MultiDimFit --algo singles --robustFit 1 --do95 1 -P {first} --floatOtherPOIs 0"""


def write(analysis: AnalysisYields, options: ExportOptions) -> Written:
    analysis = _with_names_for_combine(analysis)
    m = analysis.basis.monomials(analysis.points).T
    positive = {name: without_negatives(channel, m) for name, channel in analysis.channels.items()}
    analysis = replace(analysis, channels={name: found.channel for name, found in positive.items()})
    files: Files = {
        "card.txt": datacard(analysis),
        "shapes.root": shapes_file(analysis),
        "scaling.json": scaling_file(analysis),
    }
    notes = _notes(analysis, m, {name: found.n_changed_bins for name, found in positive.items()})
    return Written(analysis, files, _USAGE.format(first=analysis.basis.names[0]), notes)


FITTER = Fitter("CMS Combine", write, at_sm)


def _with_names_for_combine(analysis: AnalysisYields) -> AnalysisYields:
    """Combine joins the names of a channel and a process by an underscore, and takes equal results for one object."""
    analysis = analysis.with_identifiers(_TAKEN)
    channel_first = {f"{column.channel}_{column.process}" for column in analysis.columns}
    process_first = {f"{column.process}_{column.channel}" for column in analysis.columns}
    if len(channel_first) == len(process_first) == len(analysis.columns):
        return analysis
    return analysis.renamed(channel={name: f"ch{k}{name.replace('_', '')}" for k, name in enumerate(analysis.channels)})


def _notes(analysis: AnalysisYields, m: np.ndarray, n_negative_bins: dict[str, int]) -> list[str]:
    """`m`, (T, K), are the monomials of the allowed points."""
    notes = ["The Monte Carlo errors (autoMCStats) are those of the SM yields, at every value of the coefficients."]
    if any(column.yields.shifts for column in analysis.columns):
        missed = max(missed_by_shapes(channel, m) for channel in analysis.channels.values())
        notes.append(
            "Of a shape nuisance, only the change of a process's total rate acts on its EFT terms, and Combine drops "
            f"that change if it is below {LEAST_RATE_CHANGE:.1%}. Within the limits that misses at most {missed:.2g} "
            "of a bin's statistical error, at one sigma."
        )
    for name, n_bins in n_negative_bins.items():
        if n_bins:
            notes.append(
                f"Combine has no negative yields. In {n_bins} bins of {name} a process is negative at the SM or within "
                "the limits, so it is added to the bin's largest process and has that one's normalisations there."
            )
    if analysis.free:
        notes.append(
            f"The rateParam of {', '.join(analysis.free)} is the factor itself, between 0 and {LARGEST_FREE_FACTOR}."
        )
    return notes
