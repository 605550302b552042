"""SMEFiT: a data set and a theory table for each channel, and the Poisson likelihood as an external chi-squared."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from eftlearn.export.formats.fitter import Files, Fitter, Written
from eftlearn.export.names import identifier
from eftlearn.export.options import ExportOptions
from eftlearn.export.simulation_errors import at_sm
from eftlearn.export.yields import AnalysisYields, ChannelYields, ProcessYields

_TAKEN = ("UNCORR", "CORR", "THEORYUNCORR", "THEORYCORR", "Opd")
_SPARSE = 10  # expected events, below which a count is not Gaussian
_FREE = 10.0  # the relative uncertainty that stands in for a free normalisation
_USAGE = "smefit NS runcard.yaml           # Gaussian\nsmefit NS runcard_poisson.yaml   # Poisson"


def write(analysis: AnalysisYields, options: ExportOptions) -> Written:
    # SMEFiT takes any linear term with SM in its name for the SM itself.
    without_sm = {name: name.replace("SM", "sm") for name in analysis.basis.names}
    analysis = analysis.renamed(coefficient=without_sm).with_identifiers(_TAKEN)
    prefix = identifier(options.name, "set")
    data_sets = {f"{prefix}_{name}": channel for name, channel in analysis.channels.items()}
    files: Files = {}
    for name, channel in data_sets.items():
        files[f"{name}.yaml"] = _yaml(_data_set(name, channel, analysis))
        files[f"{name}.json"] = json.dumps(_theory(channel, analysis, options.scale))
    files |= _runcards(analysis, list(data_sets))
    files["poisson.json"] = json.dumps(_poisson_model(analysis))
    files["poisson_chi2.py"] = Path(__file__).with_name("smefit_poisson.py").read_text(encoding="utf-8")
    return Written(analysis, files, _USAGE, _notes(analysis, options), _problems(analysis))


FITTER = Fitter("SMEFiT", write, at_sm)


def _notes(analysis: AnalysisYields, options: ExportOptions) -> list[str]:
    notes = [
        "In the Gaussian data sets the processes are summed, and all errors are fixed at their SM size: statistical, "
        "Monte Carlo (theory_cov) and systematic, the last made symmetric. runcard_poisson.yaml has none of these "
        "approximations, but it too takes Monte Carlo noise for an effect, and it cannot run the coefficients."
    ]
    if analysis.free:
        free = ", ".join(analysis.free)
        notes.append(f"In the Gaussian data sets, the free {free} is an uncertainty of {_FREE:.0%}.")
    if not options.equations("smefit"):
        notes.append(
            "The coefficients have the names, signs and units of your event weights, not those of SMEFiT's basis. To "
            "fit them together with other data sets, give export_options.translate.smefit."
        )
    if options.scale is None:
        notes.append("There are no scales, which running and cutoff_scale need. Give export_options.scale in GeV.")
    else:
        notes.append(f"Every bin has the scale {options.scale:g} GeV, so cutoff_scale keeps all bins or none.")
    return notes


def _problems(analysis: AnalysisYields) -> list[str]:
    sm = np.concatenate([channel.sm for channel in analysis.channels.values()])
    n_sparse = np.count_nonzero(sm < _SPARSE)
    if not n_sparse:
        return []
    return [
        f"{n_sparse} of {len(sm)} bins expect fewer than {_SPARSE} events (the least {sm.min():.2g}), too few for "
        "SMEFiT's Gaussian likelihood: its limits can be too tight. Fit with runcard_poisson.yaml."
    ]


def _runcards(analysis: AnalysisYields, data_sets: list[str]) -> Files:
    ranges = {name: {"min": -size, "max": size} for name, size in analysis.range_by_name.items()}
    common = {"result_path": "results", "use_quad": True, "coefficients": ranges}
    gaussian = {
        "data_path": ".",
        "theory_path": ".",
        "use_theory_covmat": True,
        "use_t0": False,
        "datasets": [{"name": name, "order": "LO"} for name in data_sets],
    }
    poisson = {"external_chi2": {"BinnedPoisson": {"path": "poisson_chi2.py", "data": "poisson.json"}}}
    return {"runcard.yaml": _yaml(common | gaussian), "runcard_poisson.yaml": _yaml(common | poisson)}


def _data_set(name: str, channel: ChannelYields, analysis: AnalysisYields) -> dict[str, Any]:
    """A systematic is correlated with those of its name in other data sets."""
    systematics = {}
    for nuisance, constrained in analysis.nuisances.items():
        error = channel.slope(nuisance)[:, 0] * (1 if constrained else _FREE)
        if error.any():
            systematics[nuisance] = error.tolist()
    return {
        "dataset_name": name,
        "description": f"Events in the bins of eftlearn: {analysis.kind_of_data} data.",
        "luminosity": channel.luminosity,
        "num_data": channel.size,
        "num_sys": len(systematics),
        "data_central": _list_or_scalar(channel.counts.tolist()),
        "statistical_error": _list_or_scalar(np.sqrt(channel.sm).tolist()),
        "systematics": list(systematics.values()),
        "sys_names": _list_or_scalar(list(systematics)),
        "sys_type": _list_or_scalar(["ADD"] * len(systematics)),
    }


def _list_or_scalar(values: list[Any]) -> Any:
    """SMEFiT takes no list for one bin, or for one systematic."""
    return values[0] if len(values) == 1 else values


def _theory(channel: ChannelYields, analysis: AnalysisYields, scale: float | None) -> dict[str, Any]:
    keys = ["*".join(factors) or "SM" for factors in analysis.term_factors]
    terms = dict(zip(keys, channel.terms.T.tolist(), strict=True))
    scales = {} if scale is None else {"scales": [scale] * channel.size}
    return {"best_sm": terms["SM"], "theory_cov": np.diag(channel.variance).tolist(), **scales, "LO": terms}


def _poisson_model(analysis: AnalysisYields) -> dict[str, Any]:
    """What `BinnedPoisson` reads."""
    channels = [
        {"counts": channel.counts.tolist(), "processes": list(map(_poisson_process, channel.processes.values()))}
        for channel in analysis.channels.values()
    ]
    return {"coefficients": list(analysis.basis.names), "nuisances": analysis.nuisances, "channels": channels}


def _poisson_process(process: ProcessYields) -> dict[str, Any]:
    return {
        "terms": process.terms.tolist(),
        "shifts": {name: shift.tolist() for name, shift in process.shifts.items()},
        "log_sizes": process.log_sizes,
        "noise": process.noise.tolist(),
    }


def _yaml(content: dict[str, Any]) -> str:
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=120)
