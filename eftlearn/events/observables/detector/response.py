"""From the true objects of a chunk of events to the measured ones."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.observables import language
from eftlearn.events.observables.detector.draws import Draws
from eftlearn.events.observables.detector.settings import Detector, Formula, JetResponse, Response
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import COMPONENTS, Lazy, Particle, Particles, cartesian

COLLECTIONS = tuple(entry.name for entry in fields(Detector) if entry.name not in ("met", "seed"))
_KINEMATICS = ("pt", "eta", "phi", "mass", "rapidity", "p")


def respond(detector: Detector, names: Mapping[str, Any], n: int, first: int) -> Lazy:
    """`names` with measured objects, of which only `record` keeps the truth.

    The random numbers of an event follow from the seed, its momenta and its place in the file, after the `first`.
    """
    true = {name: names[name] for name in COLLECTIONS if name in names}
    draws = Draws(np.arange(first, first + n, dtype=np.uint64)).mixed("event").mixed(str(detector.seed))
    for particles in true.values():
        draws = draws.mixed(particles.field("pt").sum()).mixed(particles.field("pz").sum())
    parts, shift = [], np.zeros((2, n))
    for name, particles in true.items():
        seen, change = _measure(name, particles, getattr(detector, name), draws.mixed(name))
        parts.append(seen)
        shift += change
    event = np.concatenate([part.pop("event") for part in parts])
    order = np.argsort(event, kind="stable")
    record = {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
    made = generator_collections(lambda: Particles(np.bincount(event, minlength=n), record))
    makers = {name: partial(names.__getitem__, name) for name in names}
    makers |= {name: make for name, make in made.items() if name in makers and name not in ("record", "met")}  # type: ignore[misc]
    measured = Lazy({**makers, "detector": lambda: np.ones(n)})
    if "met" in names:
        width = _values("met.resolution", detector.met.resolution if detector.met else 0.0, measured, n)
        px, py = (
            names["met"].field(name) - change + width * draws.normal(f"met {name}")
            for name, change in zip(("px", "py"), shift, strict=True)
        )
        measured = Lazy(
            {**measured.makers, "met": lambda: Particle({"px": px, "py": py, "pz": 0 * px, "e": np.hypot(px, py)})}
        )
    return measured


def _measure(
    name: str, particles: Particles, response: Response | None, draws: Draws
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The record of the objects that are seen, and the change in each event's visible (px, py), (2, n)."""
    response = response or (JetResponse() if name == "jets" else Response())
    event, true = particles.field("px").event, _quantities(particles)
    position = np.arange(len(event)) - (np.cumsum(particles.counts) - particles.counts)[event]
    draws = Draws(draws.keys[event]).mixed(position)

    def value(key: str, of: Mapping[str, Any] = true, most: float = np.inf) -> np.ndarray:
        return _values(f"{name}.{key}", getattr(response, key), of, len(event), most)

    # A log-normal factor has the mean 1 and the given width, and cannot turn a momentum round.
    variance = np.log1p(value("resolution") ** 2)
    factor = np.exp(np.sqrt(variance) * draws.normal("momentum") - variance / 2)
    turns = [value(f"{axis}_resolution") * draws.normal(axis) for axis in ("eta", "phi")]
    turned = cartesian(true["pt"], true["eta"] + turns[0], true["phi"] + turns[1], true["mass"])
    momentum = {key: factor * (turned if np.any(turns) else true)[key] for key in COMPONENTS}
    measured = _quantities(particles, momentum)
    seen = (draws.uniform("found") < value("efficiency", most=1)) & (value("acceptance", measured, 1) > 0)
    counted = seen | (value("lost_in_met", most=1) > 0)
    change = [np.bincount(event, counted * momentum[key] - true[key], len(particles.counts)) for key in ("px", "py")]
    pdg = np.where(draws.uniform("btag") < value("btag", most=1), 5, 21) if name == "jets" else true["pdg"]
    record = {**momentum, "pdg": pdg, "status": np.ones(len(event)), "event": event}
    return {key: values[seen] for key, values in record.items()}, np.array(change)


def _quantities(particles: Particles, momentum: Mapping[str, np.ndarray] | None = None) -> Lazy:
    """Flat arrays by name. The kinematics are those of `momentum`, if given, whatever the file stores."""
    moving = particles if momentum is None else Particles(particles.counts, momentum)

    def flat(source: Particles, name: str) -> np.ndarray:
        return source.field(name).flat

    fallback = {"btag": lambda: np.zeros(particles.counts.sum()), "pdg": lambda: np.zeros(particles.counts.sum())}
    stored = {name: partial(flat, particles, name) for name in particles.fields}
    return Lazy({**fallback, **stored, **{name: partial(flat, moving, name) for name in (*_KINEMATICS, *COMPONENTS)}})


def _values(key: str, formula: Formula, names: Mapping[str, Any], n: int, most: float = np.inf) -> np.ndarray:
    try:
        values = language.column(str(formula), names, n)
    except EftlearnError as error:
        raise EftlearnError(f"detector.{key}: {error}") from None
    if not (good := np.isfinite(values) & (values >= 0) & (values <= most)).all():
        allowed = "from 0 to 1" if most == 1 else "from 0 up"
        raise EftlearnError(
            f"detector.{key} is {values[~good][0]:g} in some events. Give {formula!r} values {allowed}."
        )
    return values
