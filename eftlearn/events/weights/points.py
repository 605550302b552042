"""Which point each weight belongs to, as the user's options say."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.raw import NOMINAL, Source, Weight
from eftlearn.events.weights.labels import term_names
from eftlearn.events.weights.madgraph.cards import ReweightCard
from eftlearn.events.weights.madgraph.launches import from_launches
from eftlearn.events.weights.madgraph.param_card import ParamCard, block_of, indices_of
from eftlearn.events.weights.origin import in_offsets
from eftlearn.events.weights.places import places_by_name, places_of

Placed = list[tuple[int | None, Weight]]
"""Weights, each after its position in the file, which is None for the nominal weight."""
Orders = dict[str, list[Weight]]
"""The orders in which the weights may stand, by their description, the likeliest first."""

AS_GIVEN = ""  # the description of the order of the card or the options
SORTED_OR_NOT = (
    "Set weight_order=sorted if they are sorted by name, as HepMC 2 does, with rwgt_10 before rwgt_2; "
    "and weight_order=card if not."
)
_MOST_NESTED = 4  # scans, all of whose 24 orders are tried
_NUMBERED_LABEL = re.compile(r"(?P<prefix>\D*)(?P<number>\d+)(?P<suffix>\D*)")


def from_options(
    source: Source,
    labels: Sequence[str] | int,
    card: ParamCard | None = None,
    degree: int | None = None,
    may_be_sorted: bool = False,
) -> Placed | None:
    """The weights as the options `terms`, `points` or `card` describe them; None if none is given.

    Other orders that they may have are noted in `source`, for their values to decide.

    Args:
        labels: Of the file's weights, or their number if they have none.
        card, degree: As for `from_launches`.
        may_be_sorted: Whether the format often sorts unnamed weights by the names that they once had.
    """
    options = source.options
    if options.terms or options.points:
        orders = {AS_GIVEN: _from_terms_or_points(source)}
    elif options.card:
        orders = _from_card(source, options.card, card, degree)
    else:
        return None
    places = places_of(source, _likeliest(orders), labels)
    if source.by_position and not options.terms and options.weight_order != "card":
        stored_labels = [] if isinstance(labels, int) else [labels[place] for place in places if place >= 0]
        orders = _allow_for_sorting(source, orders, places, stored_labels, may_be_sorted)
    placed = _place(source, _likeliest(orders), places)
    for description in list(orders)[1:]:
        other = _place(source, orders[description], places)
        if other != placed and len(other) == len(placed):
            source.other_orders[description] = _weights_of(other)
    return placed


def _from_terms_or_points(source: Source) -> list[Weight]:
    """Sets `source.nominal` if the options place it."""
    options = source.options
    if options.generation_point is not None:
        source.nominal = Weight(NOMINAL, options.generation_point)
    if options.terms:
        return [Weight.of_term(label, term_names(str(term))) for label, term in options.terms.items()]
    if isinstance(options.points, Mapping):
        return [Weight(label, point) for label, point in options.points.items()]
    return [Weight(f"point {number}", point) for number, point in enumerate(options.points or (), 1)]


def _from_card(source: Source, path: str, card: ParamCard | None, degree: int | None) -> Orders:
    """The weights for each way in which the card's scans may have been nested."""
    if source.options.param_card:
        card = ParamCard.read(Path(source.options.param_card))
    reweight_card = ReweightCard(path)
    orders = {}
    for nesting in _possible_nestings(source, path, reweight_card.nested(), card):
        description = f"nested as {', '.join(nesting)}" if nesting else AS_GIVEN
        orders[description] = from_launches(source, reweight_card.launches(nesting), card, degree)
    return orders


def _possible_nestings(source: Source, path: str, scanned: list[str], card: ParamCard | None) -> list[Sequence[str]]:
    """The orders that the `scanned` parameters may have in the parameter card."""
    if card and card.values and all(map(card.key, scanned)):
        ranks = {key: rank for rank, key in enumerate(card.values)}
        return [sorted(scanned, key=lambda name: ranks[card.key(name) or ""])]
    if len({block_of(key) for key in scanned}) == 1:
        return [sorted(scanned, key=indices_of)]
    remedy = "MadGraph nests scans in the order of the parameter card: give that with the option param_card."
    if len(scanned) > _MOST_NESTED:
        raise EftlearnError(f"the card {path} scans {first_few(scanned)} together. {remedy}")
    source.order_remedy = remedy if scanned else ""
    return list(permutations(scanned))


def _allow_for_sorting(
    source: Source, orders: Orders, places: Sequence[int], labels: Sequence[str], may_be_sorted: bool
) -> Orders:
    """The orders of weights that are matched by position, given that the file may have sorted them by name."""
    options = source.options
    sorted_orders = {
        f"{description} sorted by name".strip(): _sorted_as_text(weights, labels)
        for description, weights in orders.items()
    }
    if options.weight_order == "sorted":
        return sorted_orders
    if labels or (may_be_sorted and not isinstance(options.points, list)):
        source.order_remedy += f" {SORTED_OR_NOT}"
        return orders | sorted_orders
    if (options.offset or 0) >= 0:
        source.unlikely_order = _weights_of(_place(source, _likeliest(sorted_orders), places))
    return orders


def _sorted_as_text(weights: list[Weight], labels: Sequence[str]) -> list[Weight]:
    """`weights` as they stand in a file that has sorted them as text, which puts rwgt_10 before rwgt_2."""
    if not labels:
        return sorted(weights, key=lambda weight: weight.label)
    matches = [match for match in map(_NUMBERED_LABEL.fullmatch, labels) if match]
    patterns = {(match["prefix"], match["suffix"]) for match in matches}
    if len(matches) != len(weights) or len(patterns) > 1:
        return weights
    numbers = [int(match["number"]) for match in matches]
    ranks = np.argsort(np.argsort(numbers, kind="stable"))
    return [weights[rank] for rank in ranks]


def _likeliest(orders: Orders) -> list[Weight]:
    return next(iter(orders.values()))


def _place(source: Source, weights: Sequence[Weight], places: Sequence[int]) -> Placed:
    stored = [(place, weight) for place, weight in zip(places, weights, strict=True) if place >= 0]
    return with_nominal(source, stored)


def _weights_of(placed: Placed) -> list[Weight]:
    return [weight for _, weight in placed]


def with_nominal(source: Source, placed: Sequence[tuple[int | None, Weight]]) -> Placed:
    """`placed`, and then the nominal weight if it is known to be a further point."""
    placed = list(placed)
    if not placed:
        return []
    weights = _weights_of(placed)
    if source.nominal is None:
        if source.compares_nominal and any(weight.term is None for weight in weights):
            source.hints.append("If the nominal weight is a further point, give it as generation_point ({} is the SM).")
        return placed
    meanings = {in_offsets(weight, source.options).meaning() for weight in weights}
    if in_offsets(source.nominal, source.options).meaning() not in meanings:
        placed.append((None, source.nominal))
    return placed


def with_given_nominal(source: Source, placed: Sequence[tuple[int | None, Weight]]) -> Placed:
    """The same for weights whose names give their points, so that only the user can place the nominal weight."""
    if source.options.generation_point is not None:
        source.nominal = Weight(NOMINAL, source.options.generation_point)
    return with_nominal(source, placed)


def names_match(source: Source, labels: Sequence[str]) -> bool:
    """Whether the options name their weights, and all of them are among `labels`."""
    options = source.options
    names: list[str] = []
    if options.terms:
        names = list(options.terms)
    elif options.points:
        names = list(options.points) if isinstance(options.points, Mapping) else []
    elif options.card and labels:
        names = [launch.name for launch in ReweightCard(options.card).launches()]
    return bool(names) and None not in places_by_name(names, labels, of_card=bool(options.card))


def renamed(weights: Sequence[Weight], rename: Mapping[str, str]) -> list[Weight]:
    """`weights` with the new names of their coefficients, whatever the letter case of the old ones."""
    if not rename:
        return list(weights)
    new_names = {old.lower(): new for old, new in rename.items()}
    return [_renamed_weight(weight, new_names) for weight in weights]


def _renamed_weight(weight: Weight, new_names: Mapping[str, str]) -> Weight:
    def new_name(name: str) -> str:
        return new_names.get(name.lower(), name)

    point = {new_name(name): c for name, c in weight.point.items()}
    if len({name.lower() for name in point}) < len(weight.point):
        raise EftlearnError("two coefficients have the same name. Give each its own with the option rename.")
    term = None if weight.term is None else tuple(map(new_name, weight.term))
    return replace(weight, point=point, term=term)
