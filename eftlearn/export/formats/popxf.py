"""POPxf, the exchange format for polynomial predictions: the expected events of each bin and their uncertainties."""

import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np

from eftlearn.export.folder import Written
from eftlearn.export.names import identifiers
from eftlearn.export.options import ExportOptions
from eftlearn.export.yields import ChannelYields, Yields

TITLE, ERRORS = "POPxf", None
_SCHEMAS = "https://json.schemastore.org"
_SIMULATION = "MC_stats"
_NO_SCALE = 1000.0  # GeV; the format cannot do without one
_USAGE = 'from popxf.tools import POPxfParser\nyields = POPxfParser.from_json("yields.json").observable_central'


def write(yields: Yields, options: ExportOptions) -> Written:
    yields = yields.with_identifiers([_SIMULATION])
    (prefix,) = identifiers([options.name], "set").values()
    total = _prediction(yields, yields.channels, prefix, options)
    counts = np.concatenate([channel.counts for channel in yields.channels.values()])
    total["metadata"]["misc"]["observed" if yields.observed else "asimov_data"] = counts.tolist()
    files: dict[str, str | bytes] = {"yields.json": json.dumps(total)}
    processes = list(dict.fromkeys(name for _, name, _ in yields.processes()))
    for process in processes if len(processes) > 1 else ():
        channels = {
            name: replace(channel, processes={process: channel.processes[process]})
            for name, channel in yields.channels.items()
            if process in channel.processes
        }
        files[f"yields_{process}.json"] = json.dumps(_prediction(yields, channels, f"{prefix}/{process}", options))
    files["correlations.json"] = json.dumps(_correlations(yields, total), separators=(",", ":"))

    notes = [
        "POPxf holds predictions and no likelihood. The data and each channel's luminosity are under metadata.misc.",
        "Uncertainties are symmetric. correlations.json has those between the SM yields of the bins, but not those of "
        "the EFT terms.",
    ]
    if yields.free:
        notes.append(f"The free {', '.join(yields.free)} is left out. Its process has a file of its own, to be scaled.")
    if not options.wcxf:
        notes.append(
            "The basis is marked as custom, since its signs and units are not known to be those of a WCxf basis. "
            "Give export_options.wcxf, with translate.popxf and scale."
        )
    if options.scale is None:
        notes.append(f"The scale of {_NO_SCALE:g} GeV only fills a required field. Give export_options.scale.")
    return Written(yields, files, _USAGE, notes)


def _prediction(
    yields: Yields, channels: dict[str, ChannelYields], prefix: str, options: ExportOptions
) -> dict[str, Any]:
    names = ("", *yields.basis.names)
    keys = [str(tuple(sorted((names[i], names[j])))) for i, j in zip(*yields.basis.pairs, strict=True)]

    def polynomial(parts: list[np.ndarray]) -> dict[str, list[float]]:
        return dict(zip(keys, np.vstack(parts).T.tolist(), strict=True))

    noise = [sum(np.sum(one.noise**2, axis=1) for one in channel.processes.values()) for channel in channels.values()]
    uncertainties = {_SIMULATION: polynomial([np.sqrt(variance) for variance in noise])}
    for name in (name for name, constrained in yields.nuisances.items() if constrained):
        slopes = [channel.slope(name) for channel in channels.values()]
        if any(slope.any() for slope in slopes):
            uncertainties[name] = polynomial([np.abs(slope) for slope in slopes])
    translation = (options.translate or {}).get("popxf")
    custom = {
        "description": "The coefficients of the event weights",
        **({"in_parameters": translation} if translation else {}),
    }
    return {
        "$schema": f"{_SCHEMAS}/popxf-1.0.json",
        "metadata": {
            "observable_names": [f"{prefix}/{name}/{b}" for name, one in channels.items() for b in range(one.size)],
            "parameters": list(yields.basis.names),
            "basis": {"wcxf": vars(options.wcxf)} if options.wcxf else {"custom": custom},
            "scale": options.scale or _NO_SCALE,
            "misc": {
                "description": "Expected events in the bins of eftlearn."
                + ("" if options.scale else " The scale is a placeholder."),
                "luminosity_per_fb": {name: channel.luminosity for name, channel in channels.items()},
            },
        },
        "data": {
            "observable_central": polynomial([channel.terms for channel in channels.values()]),
            "observable_uncertainties": uncertainties,
        },
    }


def _correlations(yields: Yields, total: dict[str, Any]) -> dict[str, Any]:
    """One nuisance moves all bins together or in opposite directions. The format finds the entry by its names' hash."""
    names, matrices = total["metadata"]["observable_names"], {}
    for source in total["data"]["observable_uncertainties"]:
        signs = np.sign(np.concatenate([channel.slope(source)[:, 0] for channel in yields.channels.values()]))
        matrices[source] = np.where(np.eye(len(names)), 1, np.outer(signs, signs)).astype(int).tolist()
    key = hashlib.md5("||".join(2 * ["|".join(sorted(names))]).encode(), usedforsecurity=False).hexdigest()
    return {
        "$schema": f"{_SCHEMAS}/popxf-corr-1.0.json",
        key: {"row_names": names, "col_names": names, "correlations": matrices},
    }
