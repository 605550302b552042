"""Which point each weight belongs to, as the user's options say."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.raw import NOMINAL, Source, Weight
from eftlearn.events.weights.labels import plain_label, term_names
from eftlearn.events.weights.madgraph.cards import ReweightCard
from eftlearn.events.weights.madgraph.launches import from_launches
from eftlearn.events.weights.madgraph.param_card import ParamCard, block_of

Placed = list[tuple[int | None, Weight]]
SORTED_OR_NOT = (
    "Set weight_order=sorted if they are sorted by name, as HepMC 2 does, with rwgt_10 before rwgt_2; "
    "and weight_order=card if not."
)
_MOST_NESTED = 4


def from_options(
    source: Source,
    labels: Sequence[str] | int,
    card: ParamCard | None = None,
    degree: int | None = None,
    may_be_sorted: bool = False,
) -> Placed | None:
    """The weights as the options `terms`, `points` or `card` describe them; None if none is given.

    Args:
        labels: Of the file's weights, or their number if they have none.
        card, degree: As for `from_launches`.
        may_be_sorted: Whether the format often sorts unnamed weights by the names that they once had.

    Returns:
        Each weight with its position among `labels`, which is None for the nominal weight.
    """
    options = source.options
    if options.terms:
        readings = {"": [Weight.of_term(label, term_names(str(term))) for label, term in options.terms.items()]}
    elif isinstance(options.points, Mapping):
        readings = {"": [Weight(label, point) for label, point in options.points.items()]}
    elif options.points:
        readings = {"": [Weight(f"point {number}", point) for number, point in enumerate(options.points, 1)]}
    elif options.card:
        readings = _from_card(source, options.card, card, degree)
    else:
        return None
    if (options.terms or options.points) and options.generation_point is not None:
        source.nominal = Weight(NOMINAL, options.generation_point)
    places = _places(source, next(iter(readings.values())), labels)

    def placed(weights: list[Weight]) -> Placed:
        return with_nominal(source, [pair for pair in zip(places, weights, strict=True) if pair[0] >= 0])

    if source.by_position and not options.terms and options.weight_order != "card":
        named = [] if isinstance(labels, int) else [labels[place] for place in places if place >= 0]
        by_name = {f"{key} sorted by name".strip(): _sorted(weights, named) for key, weights in readings.items()}
        if options.weight_order == "sorted":
            readings = by_name
        elif named or (may_be_sorted and not isinstance(options.points, list)):
            readings |= by_name
            source.order_remedy += f" {SORTED_OR_NOT}"
        elif not options.offset or options.offset > 0:
            source.unlikely_order = [weight for _, weight in placed(next(iter(by_name.values())))]
    first, *others = map(placed, readings.values())
    for description, other in zip(list(readings)[1:], others, strict=True):
        if other != first and len(other) == len(first):
            source.other_orders[description] = [weight for _, weight in other]
    return first


def _sorted(weights: list[Weight], labels: Sequence[str]) -> list[Weight]:
    """`weights` as they stand in a file that has sorted them as text, which puts rwgt_10 before rwgt_2."""
    if not labels:
        return sorted(weights, key=lambda weight: weight.label)
    numbered = [match for label in labels if (match := re.fullmatch(r"(\D*)(\d+)(\D*)", label))]
    if len(numbered) != len(weights) or len({(match[1], match[3]) for match in numbered}) > 1:
        return weights
    return [weights[rank] for rank in np.argsort(np.argsort([int(match[2]) for match in numbered], kind="stable"))]


def with_nominal(source: Source, placed: Sequence[tuple[int | None, Weight]]) -> Placed:
    """`placed`, and then the nominal weight if it is known to be a further point."""
    nominal = source.nominal
    if not placed:
        return []
    if nominal is None:
        if source.compares_nominal and any(weight.term is None for _, weight in placed):
            source.hints.append("If the nominal weight is a further point, give it as generation_point ({} is the SM).")
        return list(placed)
    repeated = any(weight.meaning() == nominal.meaning() for _, weight in placed)
    return list(placed) if repeated else [*placed, (None, nominal)]


def with_given_nominal(source: Source, placed: Sequence[tuple[int | None, Weight]]) -> Placed:
    """The same for weights whose names give their points, so that only the user can place the nominal weight."""
    if source.options.generation_point is not None:
        source.nominal = Weight(NOMINAL, source.options.generation_point)
    return with_nominal(source, placed)


def names_match(source: Source, labels: Sequence[str]) -> bool:
    """Whether the options name their weights, and all of them are among `labels`."""
    options = source.options
    if options.terms or options.points:
        names = list(options.terms or (options.points if isinstance(options.points, Mapping) else ()))
    else:
        names = [launch.name for launch in ReweightCard(options.card).launches()] if options.card and labels else []
    return bool(names) and None not in _by_name(names, labels, bool(options.card))


def _from_card(source: Source, path: str, card: ParamCard | None, degree: int | None) -> dict[str, list[Weight]]:
    """The weights for each way in which the card's scans may have been nested."""
    card = ParamCard.read(Path(source.options.param_card)) if source.options.param_card else card
    reweight_card = ReweightCard(path)
    nested = reweight_card.nested()
    if card and card.values and all(map(card.key, nested)):
        ranks = {key: rank for rank, key in enumerate(card.values)}
        orders = [tuple(sorted(nested, key=lambda name: ranks[card.key(name) or ""]))]
    elif len({block_of(key) for key in nested}) == 1:
        orders = [tuple(sorted(nested, key=lambda key: [int(index) for index in re.findall(r"_(-?\d+)", key)]))]
    else:
        remedy = "MadGraph nests scans in the order of the parameter card: give that with the option param_card."
        if len(nested) > _MOST_NESTED:
            raise EftlearnError(f"the card {path} scans {first_few(nested)} together. {remedy}")
        orders = list(permutations(nested))
        source.order_remedy = remedy if nested else ""
    return {
        f"nested as {', '.join(order)}" * bool(order): from_launches(
            source, reweight_card.launches(order), card, degree
        )
        for order in orders
    }


def _by_name(names: Sequence[str], labels: Sequence[str], of_card: bool) -> list[int | None]:
    """MadGraph calls the launch named N `rwgt_N`, while a weight called N alone is usually a scale variation."""
    places = {plain_label(label): place for place, label in enumerate(labels)}
    found = []
    for name in map(plain_label, names):
        spellings = [name, f"rwgt_{name}"][:: -1 if of_card else 1] if name.isdigit() else [name]
        found.append(next((places[spelling] for spelling in spellings if spelling in places), None))
    # With `change rwgt_dir`, some versions lose the name of the first launch.
    if of_card and found[0] is None and len(found) > 1 and None not in found[1:] and places.get("rwgt_1") not in found:
        found[0] = places["rwgt_1"]
    return found


def _places(source: Source, weights: list[Weight], labels: Sequence[str] | int) -> list[int]:
    """The position of each weight among `labels`, which is negative for one that was not stored."""
    options = source.options
    named = options.terms or isinstance(options.points, Mapping)
    origin = "the options" if named else "the option points" if options.points else f"the card {options.card}"
    if not weights:
        raise EftlearnError(f"{origin} varies no Wilson coefficient of this file. Give the matching card.")
    if not isinstance(labels, int):
        found = _by_name([weight.label for weight in weights], labels, not (named or options.points))
        missing = [weight.label for weight, place in zip(weights, found, strict=True) if place is None]
        if not missing:
            return [place for place in found if place is not None]
        if named or (len(missing) < len(weights) and options.offset is None) or not labels:
            raise EftlearnError(
                f"has no weight {first_few(missing)} of the {len(weights)} in {origin}; its {len(labels)} weights "
                f"are {first_few(labels, 8) or '(none)'}. Use the matching card or names."
            )
        if not options.points:
            source.warn(f"its weights have other names than those in {origin}, and are matched by their order.")
    count = labels if isinstance(labels, int) else len(labels)
    offset = options.offset or 0
    if (options.offset is None and count != len(weights)) or not 0 < offset + len(weights) <= count:
        raise EftlearnError(
            f"event 1 has {count} weights, but {origin} has {len(weights)} points. Use the matching card, or give "
            "offset, the position of the first point's weight: 1 if the nominal weight comes first, -1 if the first "
            "point's weight was not stored."
        )
    source.by_position = True
    return list(range(offset, offset + len(weights)))


def renamed(weights: Sequence[Weight], rename: Mapping[str, str]) -> list[Weight]:
    if not rename:
        return list(weights)
    table = {old.lower(): new for old, new in rename.items()}

    def new(name: str) -> str:
        return table.get(name.lower(), name)

    if any(len({new(name).lower() for name in weight.point}) < len(weight.point) for weight in weights):
        raise EftlearnError("two coefficients have the same name. Give each its own with the option rename.")
    return [
        replace(w, point={new(name): c for name, c in w.point.items()}, term=w.term and tuple(map(new, w.term)))
        for w in weights
    ]
