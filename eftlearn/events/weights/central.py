"""Scale and PDF weights as ratios to their own central weight, which need not be the nominal one.

A family is the scale weights, or the members of one PDF set. With the factors f on the nominal weight, and f_0 for the
family's central weight, each member becomes f / f_0, event by event. That is the change which the variation makes,
whatever the units of the family and whichever PDF the events were generated with.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eftlearn.errors import first_few
from eftlearn.events.raw import Source, is_central_scale
from eftlearn.events.weights.checks.stored import EVENTS, TOLERANCE, constant_ratio
from eftlearn.events.weights.pdf_ids import DIVIDED_OUT, central_member, sets_among

Factors = Mapping[str, np.ndarray]
Infos = Mapping[str, Mapping[str, Any]]

_NOTABLE = 0.02  # by which a central weight may miss the nominal one on average, through other settings of a program
_VANISHING = 0.1  # of its typical size; a central weight below it has nearly cancelled, and would blow the ratio up
_ONE_SIDED = 0.05  # variations up and down do not all move a typical event so far the same way


@dataclass(frozen=True)
class _Division:
    """The `members` are to be divided by the weight `central`, whose factor is usually `typical`.

    Attributes:
        tolerance: A central factor that is so near to 1 is 1 but for rounding.
    """

    central: str
    typical: float
    members: Sequence[str]
    tolerance: float = 0.0

    def __call__(self, factors: Factors) -> dict[str, np.ndarray]:
        central = factors[self.central]
        central = np.where(np.abs(central - 1) <= self.tolerance, 1.0, central)
        if (central == 1).all():
            return {}
        vanishes = central / self.typical < _VANISHING
        divisor = np.where(vanishes, self.typical, central)
        return {name: 1 + (factors[name] - central) / divisor for name in self.members}


class CentralWeights:
    """Chooses the divisions from the factors of a file's `first` events, and applies them to those of any chunk."""

    def __init__(self, source: Source, first: Factors) -> None:
        self._source = source
        self._first = {name: factor[:EVENTS] for name, factor in first.items()}
        self._divisions: list[_Division] = []
        self._central_members: list[str] = []
        infos = source.variations
        scales = [name for name, info in infos.items() if _varies_a_scale(info)]
        pdf_families = self._divide_pdf_sets()

        central_scale = _central_scale(infos)
        unit = central_scale or next(filter(self._is_in_other_units, self._central_members), None)
        if unit:
            sharing = scales if central_scale else self._if_nearer_to(unit, scales)
            for family in pdf_families:
                sharing = sharing + self._if_nearer_to(unit, family)
            self._divide_by_unit(unit, sharing)
        for name in filter(self._is_in_other_units, self._central_members):
            self._divide_by_unit(name, [name])

        for family in pdf_families:
            self._warn_if_one_sided(family)
        if not central_scale:
            self._warn_if_one_sided([name for name in scales if infos[name]["kind"] == "scale"])

    def __call__(self, factors: Factors) -> dict[str, np.ndarray]:
        divided = dict(factors)
        for division in self._divisions:
            divided |= division(divided)
        return divided

    def info(self, name: str) -> dict[str, Any]:
        """What is known of a variation, once the divisions are made."""
        info = self._source.variations[name]
        return {**info, DIVIDED_OUT: True} if name in self._central_members else info

    def _divide_pdf_sets(self) -> list[list[str]]:
        """Gives the PDF weights that are still factors on the nominal weight: whole sets, and single weights.

        A central member is among those. It keeps its factor, since it may serve as an alternative PDF.
        """
        pdfs = {name: info for name, info in self._source.variations.items() if info["kind"] == "pdf"}
        families = []
        in_sets: set[str] = set()
        for members in sets_among(pdfs).values():
            names = list(members.values())
            in_sets.update(names)
            if central_member(list(members)) is None:
                families.append(names)
                continue
            central, *errors = names
            families.append([central])
            self._central_members.append(central)
            if not pdfs[central].get(DIVIDED_OUT):  # as it is in an event file
                self._add(_Division(central, self._typical(central), errors))
        return families + [[name] for name in pdfs if name not in in_sets]

    def _typical(self, name: str) -> float:
        return float(np.median(self._first[name])) or 1.0

    def _is_in_other_units(self, central: str) -> bool:
        """Another PDF changes each event in its own way, so a constant factor is a unit."""
        factor = self._first[central]
        return len(factor) > 2 and constant_ratio(factor, np.ones(len(factor))) not in (None, 1)

    def _if_nearer_to(self, unit: str, family: list[str]) -> list[str]:
        """The `family` if it lies nearer to the weight `unit` than to the nominal one, and otherwise nothing."""
        if not family:
            return []
        factors = np.array([self._first[name] for name in family])
        is_nearer = np.median(np.abs(factors - self._first[unit])) < np.median(np.abs(factors - 1))
        return family if is_nearer else []

    def _divide_by_unit(self, unit: str, members: Sequence[str]) -> None:
        """`unit` is a central weight that should have been the nominal one."""
        if np.abs(self._first[unit] - 1).mean() > _NOTABLE:
            self._source.warn(
                f"its central weight {unit} is not the nominal weight, but on average {self._first[unit].mean():.3g} "
                "times it. The scale and PDF weights are taken relative to their central one."
            )
        self._add(_Division(unit, self._typical(unit), members, TOLERANCE))

    def _add(self, division: _Division) -> None:
        self._divisions.append(division)
        self._first |= division(self._first)

    def _warn_if_one_sided(self, family: Sequence[str]) -> None:
        """For a family without a central weight, of which the user keeps all."""
        typical = np.array([self._typical(name) for name in family])
        is_whole = len(family) > 1 and self._source.options.variations is True
        if is_whole and (typical.min() > 1 + _ONE_SIDED or typical.max() < 1 - _ONE_SIDED):
            self._source.warn(
                f"the variations {first_few(family, 3)} all lie on one side of the nominal weight, near "
                f"{np.median(typical):.3g} times it, and have no central weight to be divided by. Do not use them as "
                "a systematic uncertainty unless that is so."
            )


def _varies_a_scale(info: Mapping[str, Any]) -> bool:
    """Also true of another definition of the central scale, and of a scale weight whose factors are not known."""
    in_group_of_scales = "scale" in str(info.get("group")).lower()
    return info["kind"] != "pdf" and ("mur" in info or in_group_of_scales)


def _central_scale(infos: Infos) -> str | None:
    """The weight with muR = muF = 1. MadGraph stores it as the central member of the PDF that its scales vary with."""
    for name, info in infos.items():
        if is_central_scale(info):
            return name
    names = (f"pdf{info['pdf']}" for info in infos.values() if "pdf" in info)
    return next((name for name in names if name in infos), None)
