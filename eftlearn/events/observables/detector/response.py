"""From the true objects of a chunk of events to the measured ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.observables import language, pdg
from eftlearn.events.observables.detector.draws import Draws
from eftlearn.events.observables.detector.settings import Detector, Formula, JetResponse, Response
from eftlearn.events.observables.jagged import first_rows
from eftlearn.events.observables.lazy import Lazy, Makers, makers_of
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import COMPONENTS, Particle, Particles, cartesian

COLLECTIONS = tuple(entry.name for entry in fields(Detector) if entry.name not in ("met", "seed"))
_KINEMATICS = ("pt", "eta", "phi", "mass", "rapidity", "p", *COMPONENTS)


@dataclass(frozen=True)
class _Measured:
    """What the detector makes of one collection.

    Attributes:
        event, fields: Of each object that is seen, (m,): its event, and its momentum, `pdg` and `status`.
        visible_change: The change in each event's visible (px, py), (2, n).
    """

    event: np.ndarray
    fields: dict[str, np.ndarray]
    visible_change: np.ndarray


def respond(detector: Detector, names: Mapping[str, Any], n: int, first: int) -> Lazy:
    """`names` with measured objects, of which only `record` keeps the truth.

    The random numbers of an event follow from the seed, its momenta and its place in the file, after the `first`.
    """
    true = {name: names[name] for name in COLLECTIONS if name in names}
    draws = Draws(np.arange(first, first + n, dtype=np.uint64)).mixed("event").mixed(str(detector.seed))
    for particles in true.values():
        draws = draws.mixed(particles.field("pt").sum()).mixed(particles.field("pz").sum())
    measured = [
        _Measurement(name, particles, getattr(detector, name), draws.mixed(name)).result()
        for name, particles in true.items()
    ]
    makers = _with_measured_objects(names, measured, n)
    if "met" in names:
        formula = detector.met.resolution if detector.met else 0.0
        resolution = _evaluate("met.resolution", formula, Lazy(makers), n)
        met = _measured_met(names["met"], measured, resolution, draws)
        makers["met"] = lambda: met
    return Lazy(makers)


def _with_measured_objects(names: Mapping[str, Any], measured: Sequence[_Measured], n: int) -> Makers:
    """Makers of `names`, with the collections taken from what was `measured`, and a column `detector` that says so."""
    event = np.concatenate([part.event for part in measured])
    columns = {field: np.concatenate([part.fields[field] for part in measured]) for field in measured[0].fields}
    seen = Particles.from_rows(event, columns, n)
    makers = makers_of(names)
    for name, make in generator_collections(lambda: seen).items():
        if name in makers and name not in ("record", "met"):
            makers[name] = make
    makers["detector"] = lambda: np.ones(n)
    return makers


def _measured_met(true: Particle, measured: Sequence[_Measured], resolution: np.ndarray, draws: Draws) -> Particle:
    """The missing pT balances every change to the objects, and has a `resolution`, (n,), of its own."""
    change_x, change_y = np.sum([part.visible_change for part in measured], axis=0)
    px = true.field("px") - change_x + resolution * draws.normal("met px")
    py = true.field("py") - change_y + resolution * draws.normal("met py")
    return Particle.transverse(px, py)


class _Measurement:
    """Of the m objects of one collection. `draws` has a stream for each event."""

    def __init__(self, collection: str, particles: Particles, response: Response | None, draws: Draws) -> None:
        self.collection = collection
        self.particles = particles
        self.response = response or (JetResponse() if collection == "jets" else Response())
        self.true = _quantities(particles, particles)
        self.event = particles.field("px").event
        position_in_event = np.arange(len(self.event)) - first_rows(particles.counts)[self.event]
        self.draws = Draws(draws.keys[self.event]).mixed(position_in_event)

    def result(self) -> _Measured:
        momentum = self._smeared_momentum()
        measured = _quantities(self.particles, Particles(self.particles.counts, momentum))
        is_found = self.draws.uniform("found") < self._probability("efficiency", self.true)
        is_accepted = self._probability("acceptance", measured) > 0
        is_seen = is_found & is_accepted
        counts_in_met = is_seen | (self._probability("lost_in_met", self.true) > 0)
        change = [self._sum_by_event(np.where(counts_in_met, momentum[p], 0) - self.true[p]) for p in ("px", "py")]
        columns = {**momentum, "pdg": self._measured_codes(), "status": np.ones(len(self.event))}
        seen_columns = {name: values[is_seen] for name, values in columns.items()}
        return _Measured(self.event[is_seen], seen_columns, np.array(change))

    def _smeared_momentum(self) -> dict[str, np.ndarray]:
        true = self.true
        # A log-normal factor has the mean 1 and the given width, and cannot turn a momentum round.
        variance = np.log1p(self._width("resolution") ** 2)
        factor = np.exp(np.sqrt(variance) * self.draws.normal("momentum") - variance / 2)
        factor *= self._width("scale")
        eta_error = self._width("eta_resolution") * self.draws.normal("eta")
        phi_error = self._width("phi_resolution") * self.draws.normal("phi")
        momentum: Mapping[str, np.ndarray] = true
        if eta_error.any() or phi_error.any():
            momentum = cartesian(true["pt"], true["eta"] + eta_error, true["phi"] + phi_error, true["mass"])
        return {name: factor * momentum[name] for name in COMPONENTS}

    def _measured_codes(self) -> np.ndarray:
        """Of a jet, only the b-tag is known."""
        if self.collection != "jets":
            return self.true["pdg"]
        is_tagged = self.draws.uniform("btag") < self._probability("btag", self.true)
        return np.where(is_tagged, pdg.BOTTOM, pdg.GLUON)

    def _width(self, key: str) -> np.ndarray:
        return _evaluate(f"{self.collection}.{key}", getattr(self.response, key), self.true, len(self.event))

    def _probability(self, key: str, quantities: Mapping[str, Any]) -> np.ndarray:
        return _evaluate(f"{self.collection}.{key}", getattr(self.response, key), quantities, len(self.event), most=1)

    def _sum_by_event(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.event, values, minlength=len(self.particles.counts))


def _quantities(particles: Particles, momenta: Particles) -> Lazy:
    """Flat arrays by name: the fields of `particles`, but the kinematics of `momenta`, whatever the file stores."""

    def flat(owner: Particles, name: str) -> np.ndarray:
        return owner.field(name).flat

    fallback = {name: partial(np.zeros, particles.counts.sum()) for name in ("btag", "pdg")}
    stored = {name: partial(flat, particles, name) for name in particles.fields}
    kinematics = {name: partial(flat, momenta, name) for name in _KINEMATICS}
    return Lazy({**fallback, **stored, **kinematics})


def _evaluate(key: str, formula: Formula, names: Mapping[str, Any], n: int, most: float = np.inf) -> np.ndarray:
    """The n values of the setting `key`, which must lie from 0 to `most`."""
    try:
        values = language.column(str(formula), names, n)
    except EftlearnError as error:
        raise EftlearnError(f"detector.{key}: {error}") from None
    is_allowed = np.isfinite(values) & (values >= 0) & (values <= most)
    if not is_allowed.all():
        allowed = "from 0 to 1" if most == 1 else "from 0 up"
        raise EftlearnError(
            f"detector.{key} is {values[~is_allowed][0]:g} in some events. Give {formula!r} values {allowed}."
        )
    return values
