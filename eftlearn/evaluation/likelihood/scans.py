"""Limits against an energy cut, clipping and the luminosity, and those on the principal directions."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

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
from eftlearn.evaluation.records import LimitScan, Part, Study
from eftlearn.inference import Asimov, Interval, Likelihood, Principal
from eftlearn.inference.fisher import principal_of
from eftlearn.inference.likelihood.combination import Observation

_LUMINOSITY_FACTORS = np.array([0.1, 0.3, 1, 3, 10])
_ON_REQUEST = {
    "energy_cut": "For limits against an upper cut on an energy, name one in validity.observable.",
    "clipping": "For limits with the EFT terms clipped above an energy, name one in validity.observable.",
    "luminosity_scan": "For limits against the luminosity, set analysis.luminosities=auto, or to a list in fb^-1.",
    "principal": "For limits on the principal directions, set analysis.principal=true.",
    "linear_profiled": "For profiled limits at linear order, set analysis.linear_profiled=true.",
    "lambdas": "For the scale Lambda that each limit implies, set validity.card_lambda and validity.unit.",
}
Job = Callable[[], Part]


class Scans:
    """Faults in the settings show at once. `start` puts the empty scans into a study, and gives jobs that fill them."""

    def __init__(self, published: CombinedLimits, validity: Validity) -> None:
        self.published, self.validity, self.options = published, validity, published.options
        check_validity(validity, published.basis)
        self.uppers = [] if validity.observable is None else energy_cuts(published.regions, validity)

    def start(self, study: Study) -> list[Job]:
        jobs = [*self._energy(study), *self._luminosity(study)]
        absent = {name: getattr(study, name) is None for name in ("energy_cut", "clipping", "luminosity_scan")}
        absent |= {"principal": not self.options.principal, "lambdas": self.validity.card_lambda is None}
        absent["linear_profiled"] = self.options.profiled and not self.published.linear_profiled
        study.omitted = {name: text for name, text in _ON_REQUEST.items() if absent[name]}
        return jobs

    def finish(self, study: Study) -> None:
        """Add Lambda, once the limits are known."""
        if self.validity.card_lambda is not None:
            study.lambdas = lambdas_of(study.limits, self.validity)
            check_lambdas(study.lambdas)
            for scan in filter(None, (study.energy_cut, study.clipping, study.luminosity_scan)):
                scan.lambdas.update(lambdas_of(scan.limits, self.validity).limits)

    def principal(self, study: Study) -> list[Job]:
        """As `start`, once the study has its Fisher matrix."""
        if not (study.fisher and self.published.joint and len(self.published.basis) > 1):
            study.omitted["principal"] = "Principal directions need two or more coefficients, and their mixed terms."
            return []
        study.principal = found = principal_of(study.fisher, self.options.flat_above or np.inf)
        if not (self.options.principal and found.equations):
            return []
        rotated = self.published.full.mapped(found.equations)
        data_sets = self.published.data_sets | {"likelihood": _in_directions(self.published.expected, found)}
        return [partial(self._direction, rotated, found, data_sets, name) for name in rotated.basis.names]

    def _direction(
        self, rotated: Likelihood, principal: Principal, data_sets: Mapping[str, Observation], name: str
    ) -> Part:
        found, cl = {}, self.options.cl
        for kind, data in data_sets.items():
            found[kind] = rotated.interval(name, data, cl=cl)
            found[f"{kind}_linear"] = rotated.linear().interval(name, data, cl=cl)
            if self.options.profiled and len(rotated.basis) > 1:
                found[f"{kind}_profiled"] = rotated.interval(name, data, profiled=True, cl=cl)
        direction = principal.directions[name]
        row = {kind: self.published.flagged(replace(one, direction=direction)) for kind, one in found.items()}
        return {"principal": {"limits": {name: row}}}

    def _energy(self, study: Study) -> list[Job]:
        validity, published = self.validity, self.published
        if validity.observable is None:
            return []
        observables = observables_of(published.regions, validity)
        variable, uppers = " or ".join(dict.fromkeys(observables.values())), self.uppers
        notes = {
            "energy_cut": [f"Simulated and observed events with {variable} above the cut are dropped."],
            "clipping": [f"Above the cut in {variable}, simulated events keep their SM weight alone. Data stay whole."],
        }
        data_sets = {"energy_cut": published.data_sets, "clipping": published.data_sets}
        if lacking := without_energy(published.regions, observables):
            data_sets["energy_cut"] = {"likelihood": published.expected}
            notes["energy_cut"] = [
                f"Events with {variable} above the cut are dropped. The data of {', '.join(lacking)} lack that "
                "variable, so these limits are expected ones only. For observed limits see the clipping."
            ]
        jobs: list[Job] = []
        for field, change in (("energy_cut", published.full.cut), ("clipping", published.full.clipped)):
            said = [*notes[field], "The bins are chosen anew for each value. The other coefficients are 0."]
            setattr(study, field, LimitScan(variable, validity.unit, uppers, notes=said))
            jobs += [partial(self._step, field, partial(change, observables, x), data_sets[field]) for x in uppers]
        return jobs

    def _luminosity(self, study: Study) -> list[Job]:
        asked, published = self.options.luminosities, self.published
        if asked is None:
            return []
        values = sorted(set(asked)) if isinstance(asked, list) else (study.luminosity * _LUMINOSITY_FACTORS).tolist()
        notes = ["Expected limits, with the bins chosen anew for each luminosity. The other coefficients are 0."]
        notes += ["The luminosity is the main channel's; the others are in proportion."] * (len(published.regions) > 1)
        notes += ["They assume ample simulation."] * (not published.projected.finite_simulation)
        notes += ["Systematic uncertainties keep their relative size."] * bool(study.nuisances)
        study.luminosity_scan = LimitScan("luminosity", "fb^-1", values, notes=notes)
        expected = {"likelihood": published.projected}
        return [
            partial(self._step, "luminosity_scan", partial(published.full.at_luminosity, x), expected, statistical=True)
            for x in values
        ]

    def _step(
        self,
        field: str,
        make: Callable[[], Likelihood],
        data_sets: Mapping[str, Observation],
        statistical: bool = False,
    ) -> Part:
        """One value of a scan: each interval as a list of one, which the study appends to those before."""
        likelihood = make()
        variants = {"": likelihood, "_linear": likelihood.linear()}
        if statistical and likelihood.nuisances:
            variants["_statistical"] = likelihood.without_systematics()

        def row(name: str) -> dict[str, list[Interval]]:
            return {
                kind + suffix: [self.published.flagged(one.interval(name, data, cl=self.options.cl))]
                for kind, data in data_sets.items()
                for suffix, one in variants.items()
            }

        return {field: {"limits": {name: row(name) for name in likelihood.basis.names}}}


def _in_directions(expected: Asimov, principal: Principal) -> Asimov:
    """With an injected signal given by its components along the principal directions that are not flat."""
    injected = Basis(expected.point)
    c = injected.vector(expected.point)
    along = {name: float(injected.known_part(one) @ c) for name, one in principal.directions.items()}
    if lost := [name for name in principal.flat if abs(along[name]) > 1e-6 * np.linalg.norm(c)]:
        text = f"The limits on the principal directions leave out the part of analysis.inject along {first_few(lost)}."
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return replace(expected, point={name: value for name, value in along.items() if name not in principal.flat})
