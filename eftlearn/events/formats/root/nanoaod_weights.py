"""Where a NanoAOD file keeps its EFT weights and its variations, and what they mean."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.lhe.declared import Declared, Variation
from eftlearn.events.formats.lists import rectangular
from eftlearn.events.formats.root.tree import Tree
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import labelled_point, spelt_point, variation_of

LHE_WEIGHT = "LHEWeight_originalXWGTUP"
LABELLED = "LHEWeight_"  # and a label: one branch for each point, relative to the LHE weight
REWEIGHTING = "LHEReweightingWeight"  # a list without names, relative to the LHE weight
TERMS = "EFTfitCoefficients"  # the terms of the polynomial, absolute
PACKED_NAMES = "WCnames"  # of the coefficients in those terms
_SCALE_WEIGHTS = "LHEScaleWeight"
_PDF_WEIGHTS = "LHEPdfWeight"

# What the titles of the branches say.
_NAMES_AFTER_SM = re.compile(r"\bsm(?P<names>(?:\s*,\s*\w+)+)")  # sm, ctG, ctW
_MEANING_OF_ENTRY = re.compile(r"\[(\d+)\] is ([^;]*)")  # [0] is MUF="0.5" MUR="0.5";
_FIRST_PDF_MEMBER = re.compile(r"IDs (?P<member>\d+)")  # for LHA IDs 306000 - 306102

_SCALE_GRID = 9  # three factors on muR times three on muF, with the central weight in the middle
_SIZES_WITHOUT_CENTRAL = (100, 102)  # of PDF sets, whose 100 replicas then begin with the member 1

_BYTES_IN_A_CODE = 4
_CONTINUES_A_NAME = "-"

Place = str | int | None  # a branch, a position in the list, or the nominal weight


@dataclass(frozen=True)
class EftWeights:
    """The EFT weights of a file, and where each is.

    Attributes:
        list_branch: `TERMS` or `REWEIGHTING`, if the weights are entries of one, and `width` is its length.
        packed_names: The first event's `PACKED_NAMES`, which all events must repeat.
    """

    weights: list[Weight] = field(default_factory=list)
    places: list[Place] = field(default_factory=list)
    list_branch: str | None = None
    width: int = 0
    packed_names: np.ndarray | None = None


class StoredVariation(NamedTuple):
    """The entry at `position` in a list of `width` factors on the nominal weight."""

    variation: Variation
    branch: str
    position: int
    width: int


def find_eft_weights(source: Source, tree: Tree) -> EftWeights:
    if n_terms := tree.width(TERMS):
        return _terms(source, tree, n_terms)
    return _points(source, tree)


def _terms(source: Source, tree: Tree, n_terms: int) -> EftWeights:
    """They are ordered 1, c1, c1^2, c2, c1 c2, c2^2, c3, ..."""
    packed_names = _packed_names(tree)
    stored_names = [] if packed_names is None else _unpack(packed_names)
    names = _coefficient_names(source, stored_names or _names_in_titles(tree))
    factors = [(), *((name,) for name in names)]
    terms = []
    for i, last_factor in enumerate(factors):
        terms += [first_factor + last_factor for first_factor in factors[: i + 1]]
    if len(terms) != n_terms:
        raise EftlearnError(
            f"has {n_terms} {TERMS}, but the {len(names)} coefficients {first_few(names)} need "
            f"{len(terms)}. Give all their names, in order, with the option coefficient_names."
        )
    weights = [Weight.of_term("*".join(term) or "1", term) for term in terms]
    placed = points.with_given_nominal(source, list(enumerate(weights)))
    return _in_list(placed, TERMS, n_terms, packed_names)


def _packed_names(tree: Tree) -> np.ndarray | None:
    width = tree.width(PACKED_NAMES)
    if not width:
        return None
    [first_event] = rectangular(tree.read(PACKED_NAMES, 0, 1), PACKED_NAMES, 0, width)
    return first_event


def _unpack(codes: Iterable[float]) -> list[str]:
    """Each code holds up to four ASCII characters, and may have been stored as a signed integer.

    >>> _unpack([6517831])
    ['ctG']
    """
    names: list[str] = []
    for code in codes:
        unsigned = int(code) % 256**_BYTES_IN_A_CODE
        part = unsigned.to_bytes(_BYTES_IN_A_CODE, "big").replace(b"\0", b"").decode("latin-1")
        if names and part.startswith(_CONTINUES_A_NAME):
            names[-1] += part.removeprefix(_CONTINUES_A_NAME)
        else:
            names.append(part)
    return names


def _names_in_titles(tree: Tree) -> list[str]:
    titles = " ".join(tree.title(branch) for branch in (f"n{TERMS}", TERMS) if branch in tree)
    listed = _NAMES_AFTER_SM.search(titles)
    return listed["names"].replace(",", " ").split() if listed else []


def _coefficient_names(source: Source, in_file: list[str]) -> list[str]:
    """Those of the option, or else those of the file."""
    given = source.options.coefficient_names
    if in_file and given is not None and given != in_file:
        source.warn(f"names its coefficients {first_few(in_file)}, which the option coefficient_names replaces.")
    names = given or in_file
    if not names:
        raise EftlearnError(
            f"names the coefficients of {TERMS} neither in {PACKED_NAMES} nor in a title. "
            "Give them, in their order, with the option coefficient_names."
        )
    return names


def _points(source: Source, tree: Tree) -> EftWeights:
    """As the options say, or else as the names of the labelled branches spell them."""
    branches = [name for name in tree.types if name.startswith(LABELLED) and not name.startswith(f"{LABELLED}orig")]
    labels = [branch.removeprefix(LABELLED) for branch in branches]
    width = tree.width(REWEIGHTING)
    use_list = width > 0 and not points.names_match(source, labels)
    placed = points.from_options(source, labels if labels and not use_list else width)
    if placed is not None and use_list:
        return _in_list(placed, REWEIGHTING, width)
    if placed is None:
        placed = _spelt_points(source, labels, width)
        if not placed and (width or labels):
            raise EftlearnError(
                f"does not say at which points its {width or len(labels)} reweighting weights are. "
                "Give the option card or points."
            )
    return EftWeights(
        weights=[weight for _, weight in placed],
        places=[None if position is None else branches[position] for position, _ in placed],
    )


def _in_list(placed: points.Placed, branch: str, width: int, packed_names: np.ndarray | None = None) -> EftWeights:
    weights = [weight for _, weight in placed]
    places: list[Place] = [place for place, _ in placed]
    return EftWeights(weights, places, branch, width, packed_names)


def _spelt_points(source: Source, labels: list[str], n_in_list: int) -> points.Placed:
    """The weights whose labels spell a point, with their positions among `labels`."""
    spelt: points.Placed = []
    unknown = []
    for position, label in enumerate(labels):
        point = _point_of(label, source.options.coefficients)
        if point is None:
            unknown.append(label)
        elif point.keys() == {"rwgt"}:
            return []  # the labels are rwgt_1, rwgt_2, ...
        else:
            spelt.append((position, Weight(LABELLED + label, point)))
    if not any(weight.point for _, weight in spelt):
        return []
    if unknown:
        source.warn(f"the names {first_few(unknown)} spell no point, so they are not used. The option card adds them.")
    if n_in_list > len(spelt):
        source.hints.append(f"The option card would take the {n_in_list} weights of {REWEIGHTING} instead.")
    return points.with_given_nominal(source, spelt)


def _point_of(label: str, coefficients: list[str] | None) -> dict[str, float] | None:
    """None if the label spells nothing, or a variation such as `muR_2`."""
    point = labelled_point(label)
    if point is None:
        point = spelt_point(label)
    if point and variation_of(point, coefficients):
        return None
    return point


def find_variations(tree: Tree) -> list[StoredVariation]:
    return [*_scale_variations(tree), *_pdf_variations(tree)]


def _scale_variations(tree: Tree) -> Iterator[StoredVariation]:
    width = tree.width(_SCALE_WEIGHTS)
    if not width:
        return
    meanings = dict(_MEANING_OF_ENTRY.findall(tree.title(_SCALE_WEIGHTS)))
    for position in range(width):
        declared = Declared(f"scale{position}", meanings.get(str(position), ""), group={"name": "scale"})
        variation = declared.variation()
        if not meanings and width == _SCALE_GRID and position == _SCALE_GRID // 2:
            variation.info.update(mur=1.0, muf=1.0)
        yield StoredVariation(variation, _SCALE_WEIGHTS, position, width)


def _pdf_variations(tree: Tree) -> Iterator[StoredVariation]:
    width = tree.width(_PDF_WEIGHTS)
    if not width:
        return
    stated = _FIRST_PDF_MEMBER.search(tree.title(_PDF_WEIGHTS))
    first_member = int(stated["member"]) if stated else int(width in _SIZES_WITHOUT_CENTRAL)
    for position in range(width):
        member = first_member + position
        info = {"kind": "pdf", "member": member, "group": _PDF_WEIGHTS, "combine": None}
        yield StoredVariation(Variation(f"pdf{member}", info), _PDF_WEIGHTS, position, width)
