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
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eftlearn.errors import first_few
from eftlearn.export.formats.scans import scan_calls, scan_ranges, with_room_to_scan
from eftlearn.export.formats.shipped import shipped
from eftlearn.export.formats.written import LARGEST_FREE_FACTOR, NOISE_IS_SIMPLIFIED, Step, Written
from eftlearn.export.options import ExportOptions
from eftlearn.export.reference_fits import textbook_intervals
from eftlearn.export.simulation_errors import QuadraticError, quadratic_error, with_quadratic_errors
from eftlearn.export.yields import AnalysisYields, ProcessYields

Entry = dict[str, Any]

_ZERO = "zero"  # the parameter that hides the sample of a constraint
_ANALYSIS = "eft"
_TAKEN = (_ZERO, _ANALYSIS, "simPdf", "obsData", "channelCat")  # our other names have double underscores
_MOST_BINS = 50  # of a distribution, whose probability then stays within double precision
_LARGEST_PULL = 5.0  # the range of a constrained nuisance
_WIDTHS_IN_RANGE = (
    10.0  # of gamma and of a constraint's centre. ROOT may integrate over it, and would miss a thin peak.
)
_ON_ROOT = (
    "This scans each coefficient. Do not quote the errors of `fitTo`: they come from the curvature at the minimum, "
    "and can be several times too small, since the likelihood is far from a parabola. Minos is right, but finds only "
    "one part of an interval."
)
_IN_ROOT = f"""\
import ROOT
from intervals import scan

ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.WARNING)
w = ROOT.RooWorkspace("w")
ROOT.RooJSONFactoryWSTool(w).importJSON("workspace.json")
model = w["{_ANALYSIS}"]
for coefficient in model.GetParametersOfInterest():
    coefficient.setConstant(True)
nll = w["simPdf"].createNLL(w["obsData"], GlobalObservables=model.GetGlobalObservables(), Offset=True)
minimiser = ROOT.RooMinimizer(nll)
minimiser.setPrintLevel(-1)
minimiser.setStrategy(0)


def chi2(name, value):
    w[name].setVal(value)
    if minimiser.minimize("Minuit2", "Migrad") not in (0, 1):  # 1 concerns only the covariance
        raise RuntimeError(f"The fit at {{name}} = {{value}} has failed.")
    found = 2 * nll.getVal()
    w[name].setVal(0)
    return found


"""
_PYHS3 = Step(
    "In pyhs3",
    "pyhs3 has no fitter. It builds the same likelihood as a PyTensor expression, for a minimiser of your choice.",
    "python",
    f"""\
import pyhs3

workspace = pyhs3.Workspace.load("workspace.json")
log_likelihood = workspace.model(workspace.analyses["{_ANALYSIS}"]).log_prob""",
)


class _Parameter(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class _Part:
    """Some `bins` of a channel, which make one distribution. The Monte Carlo `error` is that of the whole channel."""

    channel: str
    number: int
    bins: np.ndarray
    error: QuadraticError

    @property
    def name(self) -> str:
        return f"{self.channel}__{self.number}"

    @property
    def axes(self) -> list[Entry]:
        edges = {"min": float(self.bins[0]), "max": float(self.bins[-1] + 1)}
        return [{"name": f"bin__{self.name}", **edges, "nbins": len(self.bins)}]

    @property
    def gammas(self) -> list[str]:
        """The parameter of each bin's Monte Carlo error."""
        return [f"gamma__{self.channel}__{number}" for number in self.bins]

    @property
    def simulated_events(self) -> np.ndarray:
        return self.error.simulated_events[self.bins]


def write(analysis: AnalysisYields, options: ExportOptions) -> Written:
    analysis = analysis.with_identifiers(_TAKEN)
    allowed = textbook_intervals(analysis.with_channels(partial(with_quadratic_errors, analysis)))
    ranges = scan_ranges(analysis, allowed)
    analysis = with_room_to_scan(analysis, ranges)
    files = {"workspace.json": json.dumps(_workspace(analysis)), **shipped("intervals.py")}
    in_root = Step("Limits in ROOT", _ON_ROOT, "python", _IN_ROOT + scan_calls(ranges), allowed, NOISE_IS_SIMPLIFIED)
    return Written("HS3, for ROOT and pyhs3", analysis, files, [in_root, _PYHS3], _notes(analysis))


def _notes(analysis: AnalysisYields) -> list[str]:
    notes = [
        "The Monte Carlo error of a bin is a quadratic in the coefficients, fitted to the true one within the "
        "limits. To fit without these errors, fix the parameters gamma__CHANNEL__BIN at 1."
    ]
    split = [name for name, channel in analysis.channels.items() if channel.size > _MOST_BINS]
    if split:
        notes.append(f"The bins of {', '.join(split)} are split over several distributions, for the sake of pyhs3.")
    if analysis.asymmetric:
        notes.append(
            f"Within one sigma, the asymmetric {first_few(analysis.asymmetric)} is interpolated by HistFactory's code "
            "4, which differs slightly from ours."
        )
    if analysis.free:
        notes.append(
            f"The normfactor of {first_few(analysis.free)} is the factor itself, between 0 and {LARGEST_FREE_FACTOR}."
        )
    return notes


def _workspace(analysis: AnalysisYields) -> Entry:
    parts = list(_parts(analysis))
    distributions = [_distribution(analysis, part) for part in parts]
    data = [_data(analysis, part) for part in parts]
    products = [factors for factors in analysis.term_factors if len(factors) == 2]
    fit = {"name": _ANALYSIS, "likelihood": "likelihood", "parameters_of_interest": list(analysis.basis.names)}
    category = {"index_cat": "channelCat", "labels": [part.name for part in parts], "indices": list(range(len(parts)))}
    combined = {  # without which ROOT has no one data set for all channels
        "combined_distributions": {"simPdf": {**category, "distributions": _names(distributions)}},
        "combined_datasets": {"obsData": category},
    }
    return {
        "metadata": {"hs3_version": "0.2", "description": f"With {analysis.kind_of_data}."},
        "distributions": distributions,
        "functions": [{"name": "__".join(factors), "type": "product", "factors": factors} for factors in products],
        "data": data,
        **_domains_and_values(analysis, parts),
        "likelihoods": [{"name": "likelihood", "distributions": _names(distributions), "data": _names(data)}],
        "analyses": [{**fit, "domains": ["default_domain"], "init": "default_values"}],
        "misc": {"ROOT_internal": combined},
    }


def _parts(analysis: AnalysisYields) -> Iterator[_Part]:
    for name, channel in analysis.channels.items():
        error = quadratic_error(analysis, channel)
        n_parts = math.ceil(channel.size / _MOST_BINS)
        for number, bins in enumerate(np.array_split(np.arange(channel.size), n_parts)):
            yield _Part(name, number, bins, error)


def _names(entries: list[Entry]) -> list[str]:
    return [entry["name"] for entry in entries]


def _data(analysis: AnalysisYields, part: _Part) -> Entry:
    counts = analysis.channels[part.channel].counts[part.bins]
    return {"name": f"obsData_{part.name}", "type": "binned", "axes": part.axes, "contents": counts.tolist()}


def _domains_and_values(analysis: AnalysisYields, parts: list[_Part]) -> Entry:
    """Of all parameters. ROOT's toys need the centres of the constraints too, which it calls nom_NAME."""
    fitted = {name: _Parameter(0.0, -size, size) for name, size in analysis.range_by_name.items()}
    constant = {_ZERO: _Parameter(0.0, -1.0, 1.0)}
    for name in _nuisances_in_use(analysis):
        if name in analysis.free:
            fitted[name] = _Parameter(1.0, 0.0, float(LARGEST_FREE_FACTOR))
        else:
            fitted[name] = _Parameter(0.0, -_LARGEST_PULL, _LARGEST_PULL)
            constant[f"nom_{name}"] = _Parameter(0.0, -_WIDTHS_IN_RANGE, _WIDTHS_IN_RANGE)
    for part in parts:
        for gamma, k in zip(part.gammas, part.simulated_events.tolist(), strict=True):
            reach = _WIDTHS_IN_RANGE / k**0.5
            fitted[gamma] = _Parameter(1.0, max(1 - reach, 0.0), 1 + reach)
            constant[f"nom_{gamma}"] = _Parameter(k, 0.0, _WIDTHS_IN_RANGE * k + _WIDTHS_IN_RANGE**2)

    parameters = fitted | constant
    axes = [{"name": name, "min": one.low, "max": one.high} for name, one in parameters.items() if name != _ZERO]
    values = [{"name": name, "value": one.value, "const": name in constant} for name, one in parameters.items()]
    return {
        "domains": [{"name": "default_domain", "type": "product_domain", "axes": axes}],
        "parameter_points": [{"name": "default_values", "parameters": values}],
    }


def _nuisances_in_use(analysis: AnalysisYields) -> list[str]:
    names: list[str] = []
    for column in analysis.columns:
        names += [*column.yields.shifts, *column.yields.log_factors]
    return list(dict.fromkeys(names))


def _distribution(analysis: AnalysisYields, part: _Part) -> Entry:
    samples = [_constraint_sample(part)]
    for name, process in analysis.channels[part.channel].processes.items():
        normalisations = _normalisations(process, analysis.free)
        for term, factors in enumerate(analysis.term_factors):
            monomial = [_normfactor("__".join(factors))] if factors else []
            shapes = {nuisance: shift[:, part.bins, term] for nuisance, shift in process.shifts.items()}
            one_term = _Term(
                name="__".join([name, *factors]),
                contents=process.terms[part.bins, term],
                moving=part.error.moving_parts[name][part.bins, term],
                shifts={nuisance: shift for nuisance, shift in shapes.items() if shift.any()},
                factors=[*monomial, *normalisations],
            )
            samples += one_term.samples(part.gammas)
    return {"name": f"model_{part.name}", "type": "histfactory_dist", "axes": part.axes, "samples": samples}


def _constraint_sample(part: _Part) -> Entry:
    """It adds no events, and gives each gamma its Poisson constraint."""
    errors = {"vals": (part.simulated_events**-0.5).tolist()}
    shapesys = {"name": "mc", "type": "shapesys", "parameters": part.gammas, "constraint": "Poisson", "data": errors}
    return _sample("mc___constraint", np.ones(len(part.bins)), [_normfactor(_ZERO), shapesys])


def _normalisations(process: ProcessYields, free: list[str]) -> list[Entry]:
    return [
        _normfactor(name) if name in free else _normsys(name, log_factors)
        for name, log_factors in process.log_factors.items()
    ]


@dataclass(frozen=True, eq=False)
class _Term:
    """One term of one process in the B bins of a part.

    Attributes:
        contents, moving: Its Y and its E, each (B,).
        shifts: The change of Y at nu = +1 and -1, (2, B), by nuisance.
        factors: The modifiers that multiply all of it.
    """

    name: str
    contents: np.ndarray
    moving: np.ndarray
    shifts: dict[str, np.ndarray]
    factors: list[Entry]

    def samples(self, gammas: list[str]) -> list[Entry]:
        """They add up to gamma Y + (gamma - 1)(E - Y). Those that are empty are left out."""
        pedestal = self._pedestal()
        raised = self.contents + pedestal
        extra = self.moving - self.contents
        samples = []
        if raised.any() or self.shifts:
            shapes = [_histosys(nuisance, raised + shift) for nuisance, shift in self.shifts.items()]
            samples.append(_with_gammas(self.name, raised, [*self.factors, *shapes], gammas))
        if (extra - pedestal).any():
            samples.append(_with_gammas(f"{self.name}___mc", extra - pedestal, self.factors, gammas))
        if extra.any():
            samples.append(_sample(f"{self.name}___offset", -extra, self.factors))
        return samples

    def _pedestal(self) -> np.ndarray:
        """What keeps the term positive whatever the shape nuisances, (B,)."""
        if not self.shifts:
            return np.zeros_like(self.contents)
        largest_fall = _LARGEST_PULL * sum(np.abs(shift).max(axis=0) for shift in self.shifts.values())
        return np.maximum(largest_fall - self.contents, 0)


def _with_gammas(name: str, contents: np.ndarray, modifiers: list[Entry], gammas: list[str]) -> Entry:
    shapefactor = {"name": f"mc__{name}", "type": "shapefactor", "parameters": gammas}
    return _sample(name, contents, [*modifiers, shapefactor])


def _histosys(name: str, varied: np.ndarray) -> Entry:
    """`varied`, (2, B), are the contents at nu = +1 and -1."""
    high, low = varied.tolist()
    return _constrained(name, "histosys", {"hi": {"contents": high}, "lo": {"contents": low}})


def _sample(name: str, contents: np.ndarray, modifiers: list[Entry]) -> Entry:
    return {"name": name, "data": {"contents": contents.tolist()}, "modifiers": modifiers}


def _normfactor(name: str) -> Entry:
    return {"name": name, "type": "normfactor", "parameter": name}


def _normsys(name: str, log_factors: np.ndarray) -> Entry:
    high, low = np.exp(log_factors).tolist()
    return _constrained(name, "normsys", {"hi": high, "lo": low})


def _constrained(name: str, kind: str, data: Entry) -> Entry:
    return {"name": name, "type": kind, "parameter": name, "constraint": "Gauss", "data": data}
