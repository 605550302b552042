"""Particles from branches such as `Jet_pt` and `Jet_phi`. A maker reads its branches only when it is called."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from eftlearn.events.observables.lazy import makers_of
from eftlearn.events.observables.particles import Jagged, Lazy, Particle, Particles, cartesian

Makers = dict[str, Callable[[], Any]]
PDG_OF_LEPTONS = {"electrons": 11, "muons": 13}
_CARTESIAN = ("px", "py", "pz")


def collections(branches: Lazy, separator: str) -> Lazy:
    """The particles `Jet` from the branches `Jet_pt`, `Jet_phi` ..., or `Jet.PT`, `Jet.Phi` ..., and all such."""
    with_momentum = fields_of_collections(branches, separator)
    return Lazy({prefix: partial(_particles, branches, fields) for prefix, fields in with_momentum.items()})


def fields_of_collections(branches: Iterable[str], separator: str) -> dict[str, dict[str, str]]:
    """For each prefix whose branches give a momentum, the branch of each field. Either may hold the separator."""
    groups: dict[str, dict[str, str]] = {}
    for name in branches:
        words = name.split(separator)
        for n_words in range(1, len(words)):
            prefix = separator.join(words[:n_words])
            groups.setdefault(prefix, {})[separator.join(words[n_words:])] = name
    return {prefix: fields for prefix, fields in groups.items() if _give_a_momentum(fields)}


def common_names(stored: Lazy, own_names: Mapping[str, str]) -> Makers:
    """The collections that have the same names in every format. `own_names` says what the file calls them."""
    present = {name: own for name, own in own_names.items() if own in stored}
    flavours = [name for name in PDG_OF_LEPTONS if name in present]

    def by_pt(name: str) -> Particles:
        return stored[present[name]].by_pt()

    def leptons() -> Particles:
        return Particles.merged([_with_pdg(stored[present[name]], PDG_OF_LEPTONS[name]) for name in flavours])

    makers: Makers = {name: partial(by_pt, name) for name in present}
    if flavours:
        makers["leptons"] = leptons
    return makers


def with_fields(particles: Particles, **more: Callable[[], np.ndarray]) -> Particles:
    """The same particles with further fields, unless they have them."""
    return Particles(particles.counts, Lazy(more | makers_of(particles.fields)))


def _with_pdg(leptons: Particles, pdg_if_negative: int) -> Particles:
    return with_fields(leptons, pdg=lambda: -pdg_if_negative * leptons.field("charge").flat)


def _give_a_momentum(fields: Iterable[str]) -> bool:
    names = {field.lower() for field in fields}
    return names.issuperset(_CARTESIAN) or names.issuperset(("pt", "phi")) or names.issuperset(("met", "phi"))


def _particles(branches: Lazy, branch_of_field: Mapping[str, str]) -> Particle | Particles:
    """A list of particles for each event, or one particle if the branches hold single numbers."""

    def flat(field: str) -> np.ndarray:
        values = branches[branch_of_field[field]]
        return values.flat if isinstance(values, Jagged) else values

    makers: Makers = {field: partial(flat, field) for field in branch_of_field}
    stored = Lazy(makers)
    if "px" not in stored:
        if "met" in stored:  # Delphes gives the missing momentum an eta, which no experiment knows
            makers = {field: make for field, make in makers.items() if field.lower() != "eta"}
        makers |= makers_of(_momentum(stored))
    elif "e" not in stored:
        makers["e"] = partial(_energy, stored)
    for field in branch_of_field:
        if field.lower() in ("pdgid", "pid"):
            makers["pdg"] = makers[field]

    any_component = next(name for field, name in branch_of_field.items() if field.lower() in ("phi", "px"))
    example = branches[any_component]
    if isinstance(example, Jagged):
        return Particles(example.counts, Lazy(makers))
    return Particle(Lazy(makers))


def _momentum(stored: Lazy) -> Mapping[str, np.ndarray]:
    """px, py, pz and e, from pt, eta, phi and a mass or an energy. Without those two, it is massless."""
    is_missing_momentum = "met" in stored
    pt = _first_of(stored, "pt", "met")
    eta = stored["eta"] if "eta" in stored and not is_missing_momentum else 0.0
    phi = stored["phi"]
    mass = _first_of(stored, "mass", "m")
    momentum = cartesian(pt, eta, phi, 0 if mass is None else mass)
    if mass is None and not is_missing_momentum:
        energy = _first_of(stored, "e", "energy")
        if energy is not None:
            momentum["e"] = energy
    return momentum


def _energy(stored: Lazy) -> np.ndarray:
    """Beside px, py and pz. Without an energy or a mass, it is massless."""
    if "energy" in stored:
        return stored["energy"]
    mass = _first_of(stored, "mass", "m")
    squared_momentum = sum(stored[name] ** 2 for name in _CARTESIAN)
    return np.sqrt(squared_momentum + (0 if mass is None else mass**2))


def _first_of(stored: Lazy, *names: str) -> Any:
    """The field with the first of these names that is there, or None."""
    for name in names:
        if name in stored:
            return stored[name]
    return None
