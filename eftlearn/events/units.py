"""The unit of energies: the option `energy_unit`, and the checks that a file is in GeV like the others.

Columns have no units, so their names say which are energies. A file's *typical energy* is the median of its hardest
pT, or of its largest energy column, before any cut.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.observables.jagged import Jagged
from eftlearn.events.observables.lazy import Lazy, makers_of
from eftlearn.events.observables.particles import COMPONENTS, Particles
from eftlearn.events.options import ReadOptions

Names = Mapping[str, Any]

GEV_PER_UNIT = {"MeV": 1e-3, "GeV": 1.0, "TeV": 1e3}
_HIGHEST_IN_GEV = 7000.0  # the LHC's beam energy, which no pT reaches; in MeV, even the softest lepton's does
_LOWEST_IN_GEV = 1.0  # no hard process is so soft; in TeV, nearly all are
_OTHER_UNIT = 100  # between two typical energies: more than among the processes of an analysis, less than GeV to MeV
_MOST_COLUMNS_JUDGED = 6
_EVENTS_JUDGED = 2000

# Of `Jet_pt`, `metMet` or `Jet.PT`. Digits are left out, so that `pt1` is `pt`.
_WORD = re.compile(r"(?:p[Tt]|m[Tt]|E[Tt]|MeV|GeV|TeV)(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_OBJECT = "(?:[ljbtwzhvaey]|lep|jet|mu|gam|gamma|tau|nu|top|vis|inv)"  # as in mjj and ptll
_ENERGY = re.compile(
    r"p[txyz]|et|energy|(?:inv)?mass|m[eh]t|(?:et|pt)miss|mp[xy]|ht|st|sum[ep]t|mt|meff|msoftdrop|sqrts|mev|tev"
    rf"|(?:mt|pt){_OBJECT}+|m{_OBJECT}{{2,}}|m(?:w|z|h|top|vis|inv|l)"
)
_AMBIGUOUS_ENERGY = re.compile("e|m|p")  # also an electron or a muon, as in `e_iso`
_NO_ENERGY = re.compile(
    r"d?(?:phi|eta|r)|delta|theta|meta|cos|sin|rapidity|charge|id|idx|index|type|flag|n|num|count|is|has|pass\w*|trig\w*|hlt"
    r"|ratio|over|frac\w*|rel\w*|sig|signif\w*|asym\w*|balance|cov|log|ln|score|bin|mva|weights?|wgt|sf|gev"
)
_USUAL_PT = re.compile(r"(?:gen)?(?:el(?:e|ectron)?|mu(?:on)?|lep(?:ton)?|ph(?:oton)?|jet)s?[_.]pt", re.IGNORECASE)


def is_energy(name: str) -> bool:
    """Whether a column's name says that it is an energy, a momentum or a mass, and not that it is in GeV.

    >>> [is_energy(name) for name in ("el_pt", "Jet.Mass", "mjj", "jet_e", "met_phi", "e_iso", "pt_ratio", "mu")]
    [True, True, True, True, False, False, False, False]
    """
    words = [word.lower() for word in _WORD.findall(name)]
    if not words or any(map(_NO_ENERGY.fullmatch, words)):
        return False
    if any(map(_ENERGY.fullmatch, words)):
        return True
    first, *rest = words
    is_of_objects = all(re.fullmatch(f"{_OBJECT}+", word) for word in rest)  # m_ll
    return bool(_AMBIGUOUS_ENERGY.fullmatch(words[-1]) or (_AMBIGUOUS_ENERGY.fullmatch(first) and is_of_objects))


def columns_in_gev(columns: Names, options: ReadOptions) -> Names:
    """A chunk's columns, with those that are energies converted."""
    factor = GEV_PER_UNIT[options.energy_unit or "GeV"]
    if factor == 1:
        return columns
    converted = {name: partial(_scaled, columns, name, factor) for name in columns if is_energy(name)}
    return Lazy(makers_of(columns) | converted)


def record_in_gev(record: Callable[[], Particles], options: ReadOptions) -> Particles:
    """The particles of a generator's `record`, with their momenta and masses converted."""
    particles = record()
    factor = GEV_PER_UNIT[options.energy_unit or "GeV"]
    if factor == 1:
        return particles
    fields = (*COMPONENTS, "generated_mass")
    return particles.with_fields({name: partial(_scaled, particles.fields, name, factor) for name in fields})


def _scaled(values: Names, name: str, factor: float) -> Any:
    return values[name] * factor


def typical_energy(names: Names, options: ReadOptions) -> float | None:
    """In GeV, of the `names` of a file's first chunk. None if they show none, or the user vouches for the unit."""
    if options.energy_unit == "GeV":
        return None
    usual = list(filter(_USUAL_PT.fullmatch, names))
    if not usual and isinstance(record := names.get("record"), Particles):
        return _typical(record.field("pt")) or None
    candidates = usual or list(filter(is_energy, names))
    replaced = {name.lower() for name in options.replace or ()}  # which may convert them
    energies = [0.0]
    for name in candidates[:_MOST_COLUMNS_JUDGED]:
        with suppress(EftlearnError):  # a fault in a column matters only if that is used
            if name.lower() not in replaced:
                energies.append(_typical(names[name]))
    return max(energies) or None


def _typical(values: Any) -> float:
    """The median of each event's largest value, without the 0 or -999 that stand for a missing object."""
    if isinstance(values, Jagged):
        starts = np.cumsum(values.counts) - values.counts
        values = np.fmax.reduceat(values.flat, starts[values.counts > 0]) if values.flat.size else None
    if not isinstance(values, np.ndarray):
        return 0.0
    first = values[:_EVENTS_JUDGED]
    present = first[first > 0]
    return float(np.median(present)) if present.size else 0.0


def doubts_of_unit(energy: float | None, names: Names, options: ReadOptions) -> list[str]:
    """The warnings for one file alone, with this typical `energy` and these `names`."""
    if energy is None:
        return []
    # A table's columns may have been standardised, and a generator's events may be soft. A detector's objects are not.
    has_objects = any(map(_USUAL_PT.fullmatch, names))
    is_converted = options.energy_unit is not None
    if energy > _HIGHEST_IN_GEV or (energy < _LOWEST_IN_GEV and (has_objects or is_converted)):
        return [f"{_finding(energy)}. Give the option energy_unit: MeV, TeV, or GeV to confirm."]
    return []


def doubts_of_unconverted(observables: Mapping[str, np.ndarray], names: Names, options: ReadOptions) -> list[str]:
    """A warning if some `observables` are columns in MeV that the option has not recognised."""
    if options.energy_unit != "MeV":
        return []
    own = [name for name in observables if name in names and name not in (options.replace or ())]
    large = [name for name in own if _typical(observables[name]) > _HIGHEST_IN_GEV]
    if not large:
        return []
    return [
        f"the values of {first_few(large)} are as large as energies in MeV, but the name does not say so, and "
        f"energy_unit has left them. Convert them with the option replace, as in {{{large[0]}: {large[0]} / 1000}}."
    ]


def require_same_unit(energy: float | None, other_energy: float | None, other: str) -> None:
    """Refuse a file whose typical `energy` shows that it is in another unit than the events called `other`."""
    if not (energy and other_energy):
        return
    low, high = sorted([energy, other_energy])
    if high > _OTHER_UNIT * low and (low < _LOWEST_IN_GEV or high > _HIGHEST_IN_GEV):
        raise EftlearnError(
            f"its energies are typically {energy:.3g}, and those of {other} {other_energy:.3g}, so they are in "
            "different units. Give the one that is not in GeV the option energy_unit, MeV or TeV; or give GeV to "
            "confirm."
        )


def _finding(energy: float) -> str:
    how = "high" if energy > _HIGHEST_IN_GEV else "low"
    return f"its energies are typically {energy:.3g} GeV, which is so {how} that they seem to be in another unit"
