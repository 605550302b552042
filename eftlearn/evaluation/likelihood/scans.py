"""Limits against an energy cut, clipping and the luminosity, and those on the principal directions."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnWarning, first_few
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.likelihood.validity import (
    check_lambdas,
    check_validity,
    energy_cuts,
    lambdas_of,
    observables_of,
    without_energy,
)
from eftlearn.evaluation.options import Validity
from eftlearn.evaluation.records import Job, LimitScan, Part, Study
from eftlearn.inference import Asimov, Interval, Likelihood, Principal
from eftlearn.inference.fisher import principal_of
from eftlearn.inference.likelihood.combination import Observation

_LUMINOSITY_FACTORS = np.array([0.1, 0.3, 1, 3, 10])
_ROUNDING = 1e-6  # a smaller share of an injected signal along a flat direction is no part of it
_ON_REQUEST = {
    "energy_cut": "For limits against an upper cut on an energy, name one in validity.observable.",
    "clipping": "For limits with the EFT terms clipped above an energy, name one in validity.observable.",
    "luminosity_scan": "For limits against the luminosity, set analysis.luminosities=auto, or to a list in fb^-1.",
    "principal": "For limits on the principal directions, set analysis.principal=true.",
    "linear_profiled": "For profiled limits at linear order, set analysis.linear_profiled=true.",
    "lambdas": "For the scale Lambda that each limit implies, set validity.card_lambda.",
}
_SHARE_OF_TOYS = 4  # a scan shows a trend in dozens of limits, each of which takes one in this many toys
_FEWEST_TOYS = 300  # unless the user asks for fewer: they leave a limit uncertain by several percent
_BINS_ANEW = "The bins are chosen anew for each value. The other coefficients are 0."

DataSets = Mapping[str, Observation]


class Scans:
    """Faults in the settings show at once. `start` puts the empty scans into a study, and gives jobs that fill them."""

    def __init__(self, combined: CombinedLimits, validity: Validity) -> None:
        self.combined = combined
        self.validity = validity
        self.options = combined.options
        self.likelihood = _with_fewer_toys(combined.full)
        check_validity(validity, combined.basis)
        self.uppers = [] if validity.observable is None else energy_cuts(combined.regions, validity)

    def start(self, study: Study) -> list[Job]:
        """The study also learns how to ask for what is left out."""
        jobs: list[Job] = []
        if self.validity.observable is not None:
            jobs += self._energy_cut(study)
            jobs += self._clipping(study)
        if self.options.luminosities is not None:
            jobs += self._luminosity(study)
        left_out = {
            "energy_cut": study.energy_cut is None,
            "clipping": study.clipping is None,
            "luminosity_scan": study.luminosity_scan is None,
            "principal": not self.options.principal,
            "linear_profiled": self.options.profiled and not self.combined.linear_profiled,
            "lambdas": self.validity.card_lambda is None,
        }
        study.omitted = {name: text for name, text in _ON_REQUEST.items() if left_out[name]}
        if left_out["lambdas"] and self.validity.unit is None:
            study.omitted["lambdas"] += " It needs validity.unit too."
        return jobs

    def principal(self, study: Study) -> list[Job]:
        """As `start`, for the principal directions, once the study has its Fisher matrix."""
        if not (study.fisher and self.combined.joint and len(self.combined.basis) > 1):
            study.omitted["principal"] = "Principal directions need two or more coefficients, and their mixed terms."
            return []
        principal = principal_of(study.fisher, self.options.flat_above or np.inf)
        study.principal = principal
        if not principal.equations:
            study.omitted["principal"] = "Every principal direction is flat, so none gets limits."
            return []
        if not self.options.principal:
            return []
        rotated = self.likelihood.mapped(principal.equations)
        data_sets = self.combined.data_sets | {"likelihood": _in_directions(self.combined.expected, principal)}
        return [partial(self._direction, rotated, principal, data_sets, name) for name in rotated.basis.names]

    def finish(self, study: Study) -> None:
        """Add Lambda, once the limits are known."""
        if self.validity.card_lambda is None:
            return
        study.lambdas = lambdas_of(study.limits, self.validity)
        check_lambdas(study.lambdas)
        for scan in (study.energy_cut, study.clipping, study.luminosity_scan):
            if scan is not None:
                scan.lambdas.update(lambdas_of(scan.limits, self.validity).limits)

    def _direction(self, rotated: Likelihood, principal: Principal, data_sets: DataSets, name: str) -> Part:
        cl = self.options.cl
        intervals = {}
        for kind, data in data_sets.items():
            intervals[kind] = rotated.interval(name, data, cl=cl)
            intervals[f"{kind}_linear"] = rotated.linear().interval(name, data, cl=cl)
            if self.options.profiled and len(rotated.basis) > 1:
                intervals[f"{kind}_profiled"] = rotated.interval(name, data, profiled=True, cl=cl)
        direction = principal.directions[name]
        row = {kind: self.combined.flagged(replace(one, direction=direction)) for kind, one in intervals.items()}
        return {"principal": {"limits": {name: row}}}

    @property
    def _energies(self) -> dict[str, str]:
        """The energy that is cut in each channel."""
        return observables_of(self.combined.regions, self.validity)

    @property
    def _energy_label(self) -> str:
        return " or ".join(dict.fromkeys(self._energies.values()))

    def _energy_cut(self, study: Study) -> list[Job]:
        energy = self._energy_label
        lacking = without_energy(self.combined.regions, self._energies)
        data_sets: DataSets
        if lacking:
            data_sets = {"likelihood": replace(self.combined.expected, observed={})}
            note = (
                f"Events with {energy} above the cut are dropped. The data of {', '.join(lacking)} lack that "
                "variable, so these limits use no data at all. For limits that do, see the clipping."
            )
        else:
            data_sets = self.combined.data_sets
            note = f"Simulated and observed events with {energy} above the cut are dropped."
        study.energy_cut = LimitScan(energy, self.validity.unit, self.uppers, notes=[note, _BINS_ANEW])
        cut_at = partial(self.likelihood.cut, self._energies)
        return [partial(self._step, "energy_cut", cut_at, upper, data_sets) for upper in self.uppers]

    def _clipping(self, study: Study) -> list[Job]:
        energy = self._energy_label
        note = f"Above the cut in {energy}, simulated events keep their SM weight alone. Data stay whole."
        study.clipping = LimitScan(energy, self.validity.unit, self.uppers, notes=[note, _BINS_ANEW])
        clipped_at = partial(self.likelihood.clipped, self._energies)
        return [partial(self._step, "clipping", clipped_at, upper, self.combined.data_sets) for upper in self.uppers]

    def _luminosity(self, study: Study) -> list[Job]:
        asked = self.options.luminosities
        values = sorted(set(asked)) if isinstance(asked, list) else (study.luminosity * _LUMINOSITY_FACTORS).tolist()
        notes = ["Expected limits, with the bins chosen anew for each luminosity. The other coefficients are 0."]
        if len(self.combined.regions) > 1:
            notes.append("The luminosity is the main channel's; the others are in proportion.")
        if not self.combined.projected.finite_simulation:
            notes.append("They assume ample simulation.")
        if study.nuisances:
            notes.append("Systematic uncertainties keep their relative size.")
        study.luminosity_scan = LimitScan("luminosity", "fb^-1", values, notes=notes)
        at_luminosity = self.likelihood.at_luminosity
        data_sets = {"likelihood": self.combined.projected}
        return [partial(self._step, "luminosity_scan", at_luminosity, value, data_sets) for value in values]

    def _step(self, scan: str, likelihood_at: Callable[[float], Likelihood], value: float, data_sets: DataSets) -> Part:
        """One value of the study's field `scan`. Each interval is a list of one, which is appended to those before."""
        likelihood = likelihood_at(value)
        variants = {"": likelihood, "_linear": likelihood.linear()}
        if scan == "luminosity_scan" and likelihood.nuisances:
            variants["_statistical"] = likelihood.without_systematics()
        limits: dict[str, dict[str, list[Interval]]] = {name: {} for name in likelihood.basis.names}
        for name, kind, suffix in product(limits, data_sets, variants):
            interval = variants[suffix].interval(name, data_sets[kind], cl=self.options.cl)
            limits[name][kind + suffix] = [self.combined.flagged(interval)]
        return {scan: {"limits": limits}}


def _with_fewer_toys(likelihood: Likelihood) -> Likelihood:
    n_toys = max(likelihood.n_toys // _SHARE_OF_TOYS, min(likelihood.n_toys, _FEWEST_TOYS))
    return Likelihood(likelihood.combination, likelihood.thresholds, n_toys, likelihood.seed)


def _in_directions(expected: Asimov, principal: Principal) -> Asimov:
    """With an injected signal given by its components along the principal directions that are not flat."""
    injected = Basis(expected.point)
    c = injected.vector(expected.point)
    along = {name: float(injected.known_part(direction) @ c) for name, direction in principal.directions.items()}
    lost = [name for name in principal.flat if abs(along[name]) > _ROUNDING * np.linalg.norm(c)]
    if lost:
        text = f"The limits on the principal directions leave out the part of analysis.inject along {first_few(lost)}."
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return replace(expected, point={name: value for name, value in along.items() if name not in principal.flat})
