"""SMEFiT: a data set and a theory table for each channel, and the Poisson likelihood as an external chi-squared."""

import json
from typing import Any

import numpy as np
import yaml
from numpy.polynomial import Polynomial

from eftlearn.errors import first_few
from eftlearn.export.formats.scans import scan_calls, scan_ranges, with_room_to_scan
from eftlearn.export.formats.shipped import shipped
from eftlearn.export.formats.written import NOISE_IS_SIMPLIFIED, Files, Step, Written
from eftlearn.export.names import identifier
from eftlearn.export.options import ExportOptions
from eftlearn.export.reference_fits import THRESHOLD, Allowed, textbook_intervals
from eftlearn.export.yields import AnalysisYields, ChannelYields, ProcessYields
from eftlearn.inference.records import Span

_TAKEN = ("UNCORR", "CORR", "THEORYUNCORR", "THEORYCORR", "Opd")
_SPARSE = 10  # expected events, below which a count is not Gaussian
_FREE = 10.0  # the relative uncertainty that stands in for a free normalisation
_POWERS_OF_PRODUCTS = np.add.outer(range(3), range(3))  # of c, in the product of two of the terms 1, c and c^2
_SCAN = """\
import jax
import numpy as np
import yaml
from intervals import scan
from smefit.optimize.ultranest import USOptimizer

jax.config.update("jax_enable_x64", True)
with open("{runcard}") as file:
    fit = USOptimizer.from_dict(yaml.safe_load(file) | {{"result_ID": "scan"}})


def chi2(name, value):
    return -2 * float(fit.gaussian_loglikelihood(np.where(fit.coefficients.name == name, value, 0.0)))


{calls}"""
_NESTED_SAMPLING = Step(
    "Posteriors",
    "These sample the posterior of all coefficients at once, with flat priors, into `results/`. They print its mean "
    "and standard deviation, to three decimals. Its credible intervals are Bayesian and marginalised, so they are not "
    "those of the tables. Never fit both runcards' data at once.",
    "sh",
    "smefit NS runcard_poisson.yaml\nsmefit NS runcard.yaml",
)
_IS_GAUSSIAN = "if its Gaussian data sets are fitted, whose errors are those of the SM. Fit with runcard_poisson.yaml."


def write(analysis: AnalysisYields, options: ExportOptions) -> Written:
    # SMEFiT takes any linear term with SM in its name for the SM itself.
    without_sm = {name: name.replace("SM", "sm") for name in analysis.basis.names}
    analysis = analysis.renamed(coefficient=without_sm).with_identifiers(_TAKEN)
    poisson = textbook_intervals(analysis)
    gaussian = _gaussian_intervals(analysis)
    steps = [
        _scan_step("Poisson", "runcard_poisson.yaml", analysis, poisson, NOISE_IS_SIMPLIFIED),
        _scan_step("Gaussian", "runcard.yaml", analysis, gaussian, _IS_GAUSSIAN),
        _NESTED_SAMPLING,
    ]
    analysis = with_room_to_scan(analysis, scan_ranges(analysis, poisson))
    files = _files(analysis, options)
    return Written("SMEFiT", analysis, files, steps, _notes(analysis, options), _problems(analysis))


def _files(analysis: AnalysisYields, options: ExportOptions) -> Files:
    prefix = identifier(options.name, "set")
    data_sets = {f"{prefix}_{name}": channel for name, channel in analysis.channels.items()}
    files: Files = {}
    for name, channel in data_sets.items():
        files[f"{name}.yaml"] = _yaml(_data_set(name, channel, analysis))
        files[f"{name}.json"] = json.dumps(_theory(channel, analysis, options.scale))
    files |= _runcards(analysis, list(data_sets))
    files["poisson.json"] = json.dumps(_poisson_model(analysis))
    return {**files, **shipped("poisson_chi2.py"), **shipped("intervals.py")}


def _scan_step(kind: str, runcard: str, analysis: AnalysisYields, allowed: Allowed, if_too_tight: str) -> Step:
    code = _SCAN.format(runcard=runcard, calls=scan_calls(scan_ranges(analysis, allowed)))
    text = f"This scans the likelihood that SMEFiT builds from `{runcard}`."
    return Step(f"Limits from the {kind} likelihood", text, "python", code, allowed, if_too_tight)


def _gaussian_intervals(analysis: AnalysisYields) -> Allowed:
    """With a fixed covariance, the chi-squared of one coefficient is a quartic."""
    terms = np.vstack([channel.terms for channel in analysis.channels.values()])
    covariance = _covariance(analysis)
    allowed = {}
    for name, unit in zip(analysis.basis.names, analysis.units.tolist(), strict=True):
        residual = terms[:, analysis.basis.axis(name)] * [1, unit, unit**2]
        residual[:, 0] -= analysis.counts
        products = residual.T @ np.linalg.solve(covariance, residual)
        chi2 = Polynomial(np.bincount(_POWERS_OF_PRODUCTS.ravel(), products.ravel()))
        allowed[name] = [(low * unit, high * unit) for low, high in _near_the_minimum(chi2)]
    return allowed


def _covariance(analysis: AnalysisYields) -> np.ndarray:
    """What SMEFiT builds from the errors of the data sets, (B, B)."""
    channels = analysis.channels.values()
    covariance = np.diag(np.concatenate([channel.sm + channel.variance for channel in channels]))
    for nuisance in analysis.nuisances:
        errors = np.concatenate([_systematic(analysis, channel, nuisance) for channel in channels])
        covariance += np.outer(errors, errors)
    return covariance


def _near_the_minimum(chi2: Polynomial) -> list[Span]:
    """Where a quartic is within the threshold of its least value."""
    if chi2.trim().degree() == 0:
        return [(-np.inf, np.inf)]
    least = chi2(chi2.deriv().roots().real).min()
    roots = (chi2 - least - THRESHOLD).roots()
    ends = np.sort(roots[np.isreal(roots)].real).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


def _systematic(analysis: AnalysisYields, channel: ChannelYields, nuisance: str) -> np.ndarray:
    """Its error on the SM yields, (B,), in a Gaussian data set."""
    return channel.slope(nuisance)[:, 0] * (1 if analysis.nuisances[nuisance] else _FREE)


def _notes(analysis: AnalysisYields, options: ExportOptions) -> list[str]:
    notes = [
        "In the Gaussian data sets the processes are summed, and all errors are fixed at their SM size: statistical, "
        "Monte Carlo (theory_cov) and systematic, the last made symmetric. runcard_poisson.yaml has none of these "
        "approximations, but it too takes Monte Carlo noise for an effect, and it cannot run the coefficients."
    ]
    if analysis.free:
        free = first_few(analysis.free)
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
    for nuisance in analysis.nuisances:
        error = _systematic(analysis, channel, nuisance)
        if error.any():
            systematics[nuisance] = error.tolist()
    return {
        "dataset_name": name,
        "description": f"Events in the bins of eftlearn: {channel.kind_of_data} data.",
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
        "log_factors": {name: logs.tolist() for name, logs in process.log_factors.items()},
        "noise": process.noise.tolist(),
    }


def _yaml(content: dict[str, Any]) -> str:
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=120)
