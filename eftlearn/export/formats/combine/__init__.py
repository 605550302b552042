"""CMS Combine: a datacard, its shapes, and the scaling of each bin for Combine's InterferenceModel."""

from dataclasses import replace

from eftlearn.errors import first_few
from eftlearn.export.formats.combine.card import datacard
from eftlearn.export.formats.combine.negatives import without_negatives
from eftlearn.export.formats.combine.scaling import ONE, scaling_of
from eftlearn.export.formats.combine.shapes import MOST_REMAINDERS, CarriedShapes, carried_shapes, with_one_effect_each
from eftlearn.export.formats.combine.steps import steps_for
from eftlearn.export.formats.combine.templates import shapes_file
from eftlearn.export.formats.shipped import shipped
from eftlearn.export.formats.written import LARGEST_FREE_FACTOR, Files, Written
from eftlearn.export.options import ExportOptions
from eftlearn.export.simulation_errors import with_errors_of_sm
from eftlearn.export.yields import AnalysisYields

_IN_THE_WORKSPACE = (ONE, "r", "MH", "data_obs", "CMS_th1x", "CMS_channel", "CMS_fakeObs", "ONE", "ZERO", "w")
_IN_A_CARD = ("nuisance", "bin", "process", "rate", "observation", "shapes")
_IN_THE_OUTPUT = ("limit", "limitErr", "mh", "syst", "iToy", "iSeed", "iChannel", "quantileExpected", "deltaNLL")


def write(analysis: AnalysisYields, options: ExportOptions) -> Written:
    analysis = _with_names_for_combine(analysis, options.name)
    m = analysis.basis.monomials(analysis.points).T
    positive = {name: without_negatives(channel, m) for name, channel in analysis.channels.items()}
    analysis = replace(analysis, channels={name: found.channel for name, found in positive.items()})
    analysis = analysis.with_channels(with_one_effect_each)
    histograms = shapes_file(analysis)
    shapes = {name: carried_shapes(channel, m) for name, channel in analysis.channels.items()}
    scaling = scaling_of(analysis, shapes)
    files: Files = {"card.txt": datacard(analysis, scaling), "shapes.root": histograms, "scaling.json": scaling.text}

    as_fitted = replace(analysis, channels={name: with_errors_of_sm(one.as_fitted) for name, one in shapes.items()})
    notes = [
        "The Monte Carlo errors (autoMCStats) are those of the SM yields, at every value of the coefficients.",
        *_shape_notes(analysis, list(shapes.values())),
        *(_negatives_note(name, found.n_changed_bins) for name, found in positive.items() if found.n_changed_bins),
        *_normalisation_notes(analysis),
    ]
    return Written("CMS Combine", analysis, {**files, **shipped("intervals.py")}, steps_for(as_fitted), notes)


def _with_names_for_combine(analysis: AnalysisYields, prefix: str) -> AnalysisYields:
    """The channels start with the `prefix`, so that those of another card cannot be taken for them.

    Combine joins the names of a channel and a process by AND or by an underscore, splits them again at the first, and
    takes equal results of the second for one object.
    """
    analysis = analysis.renamed(channel={name: f"{prefix}_{name}" for name in analysis.channels})
    analysis = analysis.with_identifiers([*_IN_THE_WORKSPACE, *_IN_A_CARD, *_IN_THE_OUTPUT])
    analysis = analysis.renamed(
        channel={name: name.replace("AND", "And") for name in analysis.channels},
        process={name: name.replace("AND", "And") for name in analysis.process_names},
    )
    channel_first = {f"{column.channel}_{column.process}" for column in analysis.columns}
    process_first = {f"{column.process}_{column.channel}" for column in analysis.columns}
    if len(channel_first) == len(process_first) == len(analysis.columns):
        return analysis
    return analysis.renamed(channel={name: f"{name.replace('_', '')}n{k}" for k, name in enumerate(analysis.channels)})


def _shape_notes(analysis: AnalysisYields, shapes: list[CarriedShapes]) -> list[str]:
    if not any(column.yields.shifts for column in analysis.columns):
        return []
    remainders = (own for channel in shapes for own in channel.remainders.values())
    carried = list(dict.fromkeys(nuisance for own in remainders for nuisance in own))
    notes = [
        "Of a shape nuisance, Combine applies only the change of a process's total rate to its EFT terms. The scaling "
        f"adds the rest where it matters, for up to {MOST_REMAINDERS} nuisances of a process. Combine also sets a "
        "process to 0 where a variation makes it negative. Within the limits, what is missing of any nuisance is at "
        f"most {max(one.missed for one in shapes):.2g} of the data's standard deviation."
    ]
    if carried:
        notes.append(
            f"scaling.json depends on {first_few(carried)}. You can freeze those, but not drop or rename them."
        )
    return notes


def _negatives_note(channel: str, n_bins: int) -> str:
    return (
        f"Combine has no negative yields. In {n_bins} bins of {channel} a process is negative at the SM or within the "
        "limits, so it is added to the bin's largest process and has that one's normalisations there."
    )


def _normalisation_notes(analysis: AnalysisYields) -> list[str]:
    notes = []
    if analysis.asymmetric:
        notes.append(
            f"Within one sigma, Combine interpolates the asymmetric {first_few(analysis.asymmetric)} in a slightly "
            "different way."
        )
    if analysis.free:
        notes.append(
            f"The rateParam of {first_few(analysis.free)} is the factor itself, between 0 and {LARGEST_FREE_FACTOR}."
        )
    return notes
