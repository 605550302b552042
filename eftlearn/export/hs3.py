"""The HEP Statistics Serialization Standard (HS3), for ROOT and pyhs3.

Each term of each process is a HistFactory sample, whose normfactor is the term's monomial. The layout is one that both
programs read alike:

- ROOT sets a sample with a histosys to 0 where it is negative. Such a sample is raised by a pedestal, which a second
  sample takes away.
- pyhs3 cannot build a staterror. So a sample of ones with the normfactor 0 holds the Monte Carlo errors as a shapesys,
  which ROOT reads as relative and pyhs3 as absolute, and the others share its parameters as a shapefactor.
- pyhs3 multiplies the probabilities of a distribution's bins, which underflows. So a channel is split into parts.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from eftlearn.export.folder import Written
from eftlearn.export.options import ExportOptions
from eftlearn.export.yields import ChannelYields, ProcessYields, Yields

TITLE = "HS3, for ROOT and pyhs3"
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
    for name, channel in yields.channels.items():
        for number, bins in enumerate(np.array_split(np.arange(channel.size), -(-channel.size // _MOST_BINS))):
            part = f"{name}__{number}"
            axes = [{"name": f"bin__{part}", "min": float(bins[0]), "max": float(bins[-1] + 1), "nbins": len(bins)}]
            samples = list(_samples(channel, bins, [_gamma(name, b) for b in bins], factors, yields.free))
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
        **_parameters(yields),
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
        "The Monte Carlo error of a bin is the same share of its yield as at the SM, at every value of the "
        "coefficients. To fit without these errors, fix the parameters gamma__CHANNEL__BIN at 1."
    ]
    if split := [name for name, channel in yields.channels.items() if channel.size > _MOST_BINS]:
        notes.append(f"The bins of {', '.join(split)} are split over several distributions, for the sake of pyhs3.")
    if yields.free:
        notes.append(f"The normfactor of {', '.join(yields.free)} is the factor itself, between 0 and 20.")
    return Written(yields, {"workspace.json": json.dumps(content)}, _USAGE, notes)


def _parameters(yields: Yields) -> dict[str, Any]:
    """The value and range of each. ROOT's toys need the centres of the constraints too, which it calls nom_NAME."""
    fitted = {name: (0.0, -size, size) for name, size in zip(yields.basis.names, yields.ranges.tolist(), strict=True)}
    constant = {_ZERO: (0.0, -1.0, 1.0)}
    for name in dict.fromkeys(name for *_, one in yields.processes() for name in (*one.shifts, *one.log_sizes)):
        fitted[name] = (0.0, -_PULLS, _PULLS) if yields.nuisances[name] else (1.0, 0.0, 20.0)
        constant |= {f"nom_{name}": (0.0, -10.0, 10.0)} if yields.nuisances[name] else {}
    for name, channel in yields.channels.items():
        for b, simulated in enumerate((channel.terms[:, 0] ** 2 / channel.variance).tolist()):
            reach = 10 / simulated**0.5  # ROOT may integrate the constraint over the range, and would miss a narrow peak
            fitted[_gamma(name, b)] = (1.0, max(1 - reach, 0.0), 1 + reach)
            constant[f"nom_{_gamma(name, b)}"] = (simulated, 0.0, 10 * simulated + 100)
    every = fitted | constant
    axes = [{"name": name, "min": low, "max": high} for name, (_, low, high) in every.items() if name != _ZERO]
    values = [{"name": name, "value": value, "const": name in constant} for name, (value, _, _) in every.items()]
    return {
        "domains": [{"name": "default_domain", "type": "product_domain", "axes": axes}],
        "parameter_points": [{"name": "default_values", "parameters": values}],
    }


def _gamma(channel: str, number: int) -> str:
    """The factor by which the true yield of a bin differs from the simulated one."""
    return f"gamma__{channel}__{number}"


def _samples(
    channel: ChannelYields, bins: np.ndarray, gammas: list[str], factors: list[list[str]], free: list[str]
) -> Iterator[dict[str, Any]]:
    errors = (np.sqrt(channel.variance) / channel.terms[:, 0])[bins].tolist()
    shapesys = {
        "name": "mc",
        "type": "shapesys",
        "constraint": "Poisson",
        "parameters": gammas,
        "data": {"vals": errors},
    }
    yield _sample("mc___errors", np.ones(len(bins)), [_normfactor(_ZERO), shapesys])
    for process, one in channel.processes.items():
        scaling = [_normfactor(name) if name in free else _normsys(name, size) for name, size in one.log_sizes.items()]
        for term, pair in enumerate(factors):
            monomial = [_normfactor("__".join(pair))] if pair else []
            for suffix, contents, shapes in _raised(one, bins, term):
                name = "__".join([process, *pair]) + suffix
                shared = {"name": f"mc__{name}", "type": "shapefactor", "parameters": gammas}
                yield _sample(name, contents, [*monomial, *scaling, *shapes, shared])


def _raised(process: ProcessYields, bins: np.ndarray, term: int) -> Iterator[tuple[str, np.ndarray, list[Any]]]:
    """The suffix, contents and histosys of a term's sample and, if the nuisances can make it negative, its pedestal."""
    contents = process.terms[bins, term]
    shifts = {name: shift[:, bins, term] for name, shift in process.shifts.items() if shift[:, bins, term].any()}
    reach = _PULLS * sum(np.abs(shift).max(axis=0) for shift in shifts.values())
    pedestal = np.maximum(reach - contents, 0) * bool(shifts)
    histosys = []
    for name, shift in shifts.items():
        high, low = (contents + pedestal + shift).tolist()
        histosys.append(_constrained(name, "histosys", {"hi": {"contents": high}, "lo": {"contents": low}}))
    if contents.any() or shifts:
        yield "", contents + pedestal, histosys
    if pedestal.any():
        yield "___pedestal", -pedestal, []


def _sample(name: str, contents: np.ndarray, modifiers: list[Any]) -> dict[str, Any]:
    return {"name": name, "data": {"contents": contents.tolist()}, "modifiers": modifiers}


def _normfactor(name: str) -> dict[str, Any]:
    return {"name": name, "type": "normfactor", "parameter": name}


def _normsys(name: str, log_size: float) -> dict[str, Any]:
    return _constrained(name, "normsys", {"hi": float(np.exp(log_size)), "lo": float(np.exp(-log_size))})


def _constrained(name: str, kind: str, data: dict[str, Any]) -> dict[str, Any]:
    return {"name": name, "type": kind, "parameter": name, "constraint": "Gauss", "data": data}
