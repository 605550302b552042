"""The HEP Statistics Serialization Standard (HS3), for ROOT and pyhs3.

Each term of each process is a HistFactory sample, whose normfactor is the term's monomial. The layout is one that both
programs read alike:

- A bin's Monte Carlo error is a shapefactor gamma on its samples. Two more samples add (gamma - 1)(E - Y), so that the
  error changes with the coefficients (see `simulation_errors`).
- pyhs3 cannot build a staterror. So a sample of ones with the normfactor 0 constrains gamma by a shapesys, whose errors
  ROOT reads as relative and pyhs3 as absolute.
- ROOT sets a sample with a histosys to 0 where it is negative. So it is raised by a pedestal, which one of those two
  takes away.
- pyhs3 multiplies the probabilities of a distribution's bins, which underflows. So a channel is split into parts.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from eftlearn.export.folder import Written
from eftlearn.export.options import ExportOptions
from eftlearn.export.simulation_errors import as_quadratic, moving_parts
from eftlearn.export.yields import ProcessYields, Yields

TITLE, ERRORS = "HS3, for ROOT and pyhs3", as_quadratic
_ZERO, _ANALYSIS = "zero", "eft"
_MOST_BINS = 50
_PULLS = 5.0  # the range of a constrained nuisance
_USAGE = f"""\
import ROOT
w = ROOT.RooWorkspace("w")
ROOT.RooJSONFactoryWSTool(w).importJSON("workspace.json")
centres = w["{_ANALYSIS}"].GetGlobalObservables()  # of the ModelConfig
result = w["simPdf"].fitTo(w["obsData"], GlobalObservables=centres, Offset=True, Save=True)

import pyhs3
workspace = pyhs3.Workspace.load("workspace.json")
log_likelihood = workspace.model(workspace.analyses["{_ANALYSIS}"]).log_prob"""


def write(yields: Yields, options: ExportOptions) -> Written:
    # The other names that we make have double underscores, which identifiers have not.
    yields = yields.with_identifiers([_ZERO, _ANALYSIS, "simPdf", "obsData", "channelCat"])
    names = ("", *yields.basis.names)
    factors = [[name for name in (names[i], names[j]) if name] for i, j in zip(*yields.basis.pairs, strict=True)]
    distributions, data = {}, {}
    errors = {name: moving_parts(yields, channel) for name, channel in yields.channels.items()}
    for name, channel in yields.channels.items():
        for number, bins in enumerate(np.array_split(np.arange(channel.size), -(-channel.size // _MOST_BINS))):
            part = f"{name}__{number}"
            axes = [{"name": f"bin__{part}", "min": float(bins[0]), "max": float(bins[-1] + 1), "nbins": len(bins)}]
            samples = list(_samples(yields, name, bins, factors, *errors[name]))
            distributions[part] = {
                "name": f"model_{part}",
                "type": "histfactory_dist",
                "axes": axes,
                "samples": samples,
            }
            counts = channel.counts[bins].tolist()
            data[part] = {"name": f"obsData_{part}", "type": "binned", "axes": axes, "contents": counts}

    models = [one["name"] for one in distributions.values()]
    category = {"index_cat": "channelCat", "labels": list(data), "indices": list(range(len(data)))}
    analysis = {"name": _ANALYSIS, "likelihood": "likelihood", "parameters_of_interest": list(yields.basis.names)}
    content = {
        "metadata": {"hs3_version": "0.2", "description": f"With {'observed' if yields.observed else 'Asimov'} data."},
        "distributions": list(distributions.values()),
        "functions": [{"name": "__".join(two), "type": "product", "factors": two} for two in factors if len(two) == 2],
        "data": list(data.values()),
        **_parameters(yields, {name: simulated for name, (simulated, _) in errors.items()}),
        "likelihoods": [{"name": "likelihood", "distributions": models, "data": [x["name"] for x in data.values()]}],
        "analyses": [{**analysis, "domains": ["default_domain"], "init": "default_values"}],
        "misc": {
            "ROOT_internal": {  # without which ROOT has no one data set for all channels
                "combined_distributions": {"simPdf": {**category, "distributions": models}},
                "combined_datasets": {"obsData": category},
            }
        },
    }
    notes = [
        "The Monte Carlo error of a bin is a quadratic in the coefficients, fitted to the true one within the "
        "limits. To fit without these errors, fix the parameters gamma__CHANNEL__BIN at 1."
    ]
    if split := [name for name, channel in yields.channels.items() if channel.size > _MOST_BINS]:
        notes.append(f"The bins of {', '.join(split)} are split over several distributions, for the sake of pyhs3.")
    if yields.free:
        notes.append(f"The normfactor of {', '.join(yields.free)} is the factor itself, between 0 and 20.")
    return Written(yields, {"workspace.json": json.dumps(content)}, _USAGE, notes)


def _parameters(yields: Yields, simulated: dict[str, np.ndarray]) -> dict[str, Any]:
    """The value and range of each. ROOT's toys need the centres of the constraints too, which it calls nom_NAME."""
    fitted = {name: (0.0, -size, size) for name, size in zip(yields.basis.names, yields.ranges.tolist(), strict=True)}
    constant = {_ZERO: (0.0, -1.0, 1.0)}
    for name in dict.fromkeys(name for *_, one in yields.processes() for name in (*one.shifts, *one.log_sizes)):
        fitted[name] = (0.0, -_PULLS, _PULLS) if yields.nuisances[name] else (1.0, 0.0, 20.0)
        constant |= {f"nom_{name}": (0.0, -10.0, 10.0)} if yields.nuisances[name] else {}
    for name, counts in simulated.items():
        for b, k in enumerate(counts.tolist()):
            reach = 10 / k**0.5  # ROOT may integrate the constraint over the range, and would miss a narrow peak
            fitted[_gamma(name, b)] = (1.0, max(1 - reach, 0.0), 1 + reach)
            constant[f"nom_{_gamma(name, b)}"] = (k, 0.0, 10 * k + 100)
    every = fitted | constant
    axes = [{"name": name, "min": low, "max": high} for name, (_, low, high) in every.items() if name != _ZERO]
    values = [{"name": name, "value": value, "const": name in constant} for name, (value, _, _) in every.items()]
    return {
        "domains": [{"name": "default_domain", "type": "product_domain", "axes": axes}],
        "parameter_points": [{"name": "default_values", "parameters": values}],
    }


def _gamma(channel: str, number: int) -> str:
    """The parameter of a bin's Monte Carlo error."""
    return f"gamma__{channel}__{number}"


def _samples(
    yields: Yields,
    channel: str,
    bins: np.ndarray,
    factors: list[list[str]],
    simulated: np.ndarray,
    moving: dict[str, np.ndarray],
) -> Iterator[dict[str, Any]]:
    """Those of some bins of a channel. Each term is the product of its `factors`."""
    gammas = {"parameters": [_gamma(channel, b) for b in bins]}
    constraint = {"constraint": "Poisson", "data": {"vals": (simulated[bins] ** -0.5).tolist()}}
    shapesys = {"name": "mc", "type": "shapesys", **gammas, **constraint}
    yield _sample("mc___constraint", np.ones(len(bins)), [_normfactor(_ZERO), shapesys])
    for process, one in yields.channels[channel].processes.items():
        scaling = [_normfactor(x) if x in yields.free else _normsys(x, size) for x, size in one.log_sizes.items()]
        for term, pair in enumerate(factors):
            name, common = "__".join([process, *pair]), [*([_normfactor("__".join(pair))] if pair else []), *scaling]
            contents, (pedestal, histosys) = one.terms[bins, term], _shapes(one, bins, term)
            extra = moving[process][bins, term] - contents
            for label, values, shapes in (
                (name, contents + pedestal, histosys),
                (f"{name}___mc", extra - pedestal, []),
            ):
                if values.any() or shapes:
                    shapefactor = {"name": f"mc__{label}", "type": "shapefactor", **gammas}
                    yield _sample(label, values, [*common, *shapes, shapefactor])
            if extra.any():
                yield _sample(f"{name}___offset", -extra, common)


def _shapes(process: ProcessYields, bins: np.ndarray, term: int) -> tuple[np.ndarray, list[Any]]:
    """The pedestal that keeps a term positive whatever the nuisances, and the histosys of the raised term."""
    contents = process.terms[bins, term]
    shifts = {name: shift[:, bins, term] for name, shift in process.shifts.items() if shift[:, bins, term].any()}
    reach = _PULLS * sum(np.abs(shift).max(axis=0) for shift in shifts.values())
    pedestal, histosys = np.maximum(reach - contents, 0) * bool(shifts), []
    for name, shift in shifts.items():
        high, low = (contents + pedestal + shift).tolist()
        histosys.append(_constrained(name, "histosys", {"hi": {"contents": high}, "lo": {"contents": low}}))
    return pedestal, histosys


def _sample(name: str, contents: np.ndarray, modifiers: list[Any]) -> dict[str, Any]:
    return {"name": name, "data": {"contents": contents.tolist()}, "modifiers": modifiers}


def _normfactor(name: str) -> dict[str, Any]:
    return {"name": name, "type": "normfactor", "parameter": name}


def _normsys(name: str, log_size: float) -> dict[str, Any]:
    return _constrained(name, "normsys", {"hi": float(np.exp(log_size)), "lo": float(np.exp(-log_size))})


def _constrained(name: str, kind: str, data: dict[str, Any]) -> dict[str, Any]:
    return {"name": name, "type": kind, "parameter": name, "constraint": "Gauss", "data": data}
