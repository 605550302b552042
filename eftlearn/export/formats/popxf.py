"""POPxf, the exchange format for polynomial predictions: the expected events of each bin and their uncertainties."""

import hashlib
import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from eftlearn.errors import first_few
from eftlearn.export.formats.written import Files, Step, Written
from eftlearn.export.names import identifier
from eftlearn.export.options import ExportOptions
from eftlearn.export.yields import AnalysisYields, ChannelYields

_SCHEMAS = "https://json.schemastore.org"
_SIMULATION = "MC_stats"
_NO_SCALE = 1000.0  # GeV; the format cannot do without one
_READING = Step(
    "Read the yields",
    "This prints the expected events of each bin at a point, here the SM. There is no fit. popxf-tools reads the file "
    "too, by `POPxfParser.from_json`, but the wheel of its version 0.0.1 lacks the schema and so refuses every file. "
    "Copy `popxf-1.0.json` from the POPxf project into its folder `popxf/validator/schemas` first.",
    "python",
    """\
import ast
import json

import numpy as np

with open("yields.json") as file:
    content = json.load(file)
point = dict.fromkeys(content["metadata"]["parameters"], 0.0)
yields = 0
for key, term in content["data"]["observable_central"].items():
    yields += np.array(term) * np.prod([point[name] for name in ast.literal_eval(key) if name])
print(yields.tolist())""",
)

Polynomial = dict[str, list[float]]


def write(analysis: AnalysisYields, options: ExportOptions) -> Written:
    analysis = analysis.with_identifiers([_SIMULATION])
    prefix = identifier(options.name, "set")
    total = _prediction(analysis, prefix, options)
    total["metadata"]["misc"]["observed" if analysis.observed else "asimov_data"] = analysis.counts.tolist()
    total["metadata"]["misc"]["kind_of_data"] = {name: one.kind_of_data for name, one in analysis.channels.items()}
    files: Files = {"yields.json": json.dumps(total)}
    if len(analysis.process_names) > 1:
        for process in analysis.process_names:
            prediction = _prediction(_only(analysis, process), f"{prefix}/{process}", options)
            files[f"yields_{process}.json"] = json.dumps(prediction)
    files["correlations.json"] = json.dumps(_correlations(analysis, total), separators=(",", ":"))
    return Written("POPxf", analysis, files, [_READING], _notes(analysis, options))


def _notes(analysis: AnalysisYields, options: ExportOptions) -> list[str]:
    notes = [
        "POPxf holds predictions and no likelihood. The data and each channel's luminosity are under metadata.misc.",
        "Uncertainties are made symmetric. correlations.json has those between the SM yields of the bins, but not "
        "those of the EFT terms.",
    ]
    if analysis.free:
        notes.append(
            f"The free {first_few(analysis.free)} is left out. Its process has a file of its own, to be scaled."
        )
    if not options.wcxf:
        notes.append(
            "The basis is marked as custom, since its signs and units are not known to be those of a WCxf basis. "
            "Give export_options.wcxf, with translate.popxf and scale."
        )
    if options.scale is None:
        notes.append(f"The scale of {_NO_SCALE:g} GeV only fills a required field. Give export_options.scale.")
    return notes


def _only(analysis: AnalysisYields, process: str) -> AnalysisYields:
    """One process, in the channels that have it."""
    channels = {
        name: replace(channel, processes={process: channel.processes[process]})
        for name, channel in analysis.channels.items()
        if process in channel.processes
    }
    return replace(analysis, channels=channels)


def _prediction(analysis: AnalysisYields, prefix: str, options: ExportOptions) -> dict[str, Any]:
    central = _polynomial(analysis, [channel.terms for channel in analysis.channels.values()])
    return {
        "$schema": f"{_SCHEMAS}/popxf-1.0.json",
        "metadata": _metadata(analysis, prefix, options),
        "data": {"observable_central": central, "observable_uncertainties": _uncertainties(analysis)},
    }


def _metadata(analysis: AnalysisYields, prefix: str, options: ExportOptions) -> dict[str, Any]:
    channels = analysis.channels
    description = "Expected events in the bins of eftlearn."
    if not options.scale:
        description += " The scale is a placeholder."
    luminosities = {name: channel.luminosity for name, channel in channels.items()}
    return {
        "observable_names": [f"{prefix}/{name}/{b}" for name, channel in channels.items() for b in range(channel.size)],
        "parameters": list(analysis.basis.names),
        "basis": _basis(options),
        "scale": options.scale or _NO_SCALE,
        "misc": {"description": description, "luminosity_per_fb": luminosities},
    }


def _basis(options: ExportOptions) -> dict[str, Any]:
    if options.wcxf:
        return {"wcxf": asdict(options.wcxf)}
    custom: dict[str, Any] = {"description": "The coefficients of the event weights"}
    if options.equations("popxf"):
        custom["in_parameters"] = options.equations("popxf")
    return {"custom": custom}


def _uncertainties(analysis: AnalysisYields) -> dict[str, Polynomial]:
    """The error of each term, from the simulation and from each constrained nuisance."""
    channels = analysis.channels.values()
    uncertainties = {_SIMULATION: _polynomial(analysis, [_simulation_errors(channel) for channel in channels])}
    for nuisance in analysis.constrained:
        errors = [np.abs(channel.slope(nuisance)) for channel in channels]
        if any(error.any() for error in errors):
            uncertainties[nuisance] = _polynomial(analysis, errors)
    return uncertainties


def _simulation_errors(channel: ChannelYields) -> np.ndarray:
    """Of each term, (B, T)."""
    return np.sqrt(sum(np.sum(process.noise**2, axis=1) for process in channel.processes.values()))


def _polynomial(analysis: AnalysisYields, terms: list[np.ndarray]) -> Polynomial:
    """From the `terms` of each channel, (B, T). A key is a sorted pair of names, padded with empty ones."""
    padded = ([""] * (2 - len(factors)) + factors for factors in analysis.term_factors)
    keys = [str(tuple(sorted(pair))) for pair in padded]
    return dict(zip(keys, np.vstack(terms).T.tolist(), strict=True))


def _correlations(analysis: AnalysisYields, prediction: dict[str, Any]) -> dict[str, Any]:
    """One nuisance moves all bins together or in opposite directions. The format finds the entry by its names' hash."""
    names = prediction["metadata"]["observable_names"]
    matrices = {}
    for source in prediction["data"]["observable_uncertainties"]:
        signs = np.sign(np.concatenate([channel.slope(source)[:, 0] for channel in analysis.channels.values()]))
        matrix = np.outer(signs, signs).astype(int)
        np.fill_diagonal(matrix, 1)
        matrices[source] = matrix.tolist()
    joined = "|".join(sorted(names))
    key = hashlib.md5(f"{joined}||{joined}".encode(), usedforsecurity=False).hexdigest()
    return {
        "$schema": f"{_SCHEMAS}/popxf-corr-1.0.json",
        key: {"row_names": names, "col_names": names, "correlations": matrices},
    }
