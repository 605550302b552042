"""Which weights of a HepMC file are EFT points. The file has no header to say so, only their names.

A weight's place is its position among all of an event's weights. The nominal weight is one of those.
"""

import re
from collections.abc import Sequence

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.hepmc.names import is_reweighting, is_systematic, label
from eftlearn.events.formats.nlo import lower_order_endings
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import labelled_point, plain_label
from eftlearn.events.weights.madgraph.cards import read_card

Placed = list[tuple[int, Weight]]
_Labels = dict[int, str]  # by place
_NUMBERED_LAUNCH = re.compile(r"(?:EFT)?rwgt_?(?P<number>\d+)")


def unnamed_weights(source: Source, count: int, nominal: int) -> Placed:
    """The EFT weights, with their places, among `count` weights that have no names."""
    numbers_as_names = [str(place) for place in range(count)]
    given = points.from_options(source, numbers_as_names if source.options.names_its_weights else count)
    if given is None and count > 1:
        source.warn(f"has {count} weights without names. To use them as EFT points, give the option card or points.")
    return _with_place_of_nominal(given or [], nominal)


def named_weights(source: Source, names: Sequence[str], nominal: int, are_sorted: bool) -> Placed:
    """The EFT weights, with their places among `names`, which version 2 has sorted."""
    options = source.options
    asked = options.terms or (options.points if isinstance(options.points, dict) else {})
    labels = {place: name if name in asked else label(name, names[nominal]) for place, name in enumerate(names)}
    unexplained = _unexplained(labels, nominal)
    reweighting = {place: text for place, text in unexplained.items() if is_reweighting(names[place])}

    if options.points and not asked:  # a list, which is matched by position
        labels = _in_order_of_launches(reweighting or unexplained, are_sorted)
    elif options.card and not asked:
        _require_launches(options.card, labels, shown=unexplained or labels)
    placed = _from_options(source, labels)
    if placed is None:
        placed = _from_labels(source, unexplained, reweighting)
    return _with_place_of_nominal(placed, nominal)


def _with_place_of_nominal(placed: points.Placed, nominal: int) -> Placed:
    return [(nominal if place is None else place, weight) for place, weight in placed]


def _unexplained(labels: _Labels, nominal: int) -> _Labels:
    """Those that may be EFT points."""
    lower_orders = lower_order_endings(labels.values())
    return {
        place: text
        for place, text in labels.items()
        if place != nominal and not is_systematic(text) and not text.endswith(lower_orders)
    }


def _from_options(source: Source, labels: _Labels) -> points.Placed | None:
    given = points.from_options(source, list(labels.values()))
    if given is None:
        return None
    places = list(labels)
    return [(None if i is None else places[i], weight) for i, weight in given]


def _from_labels(source: Source, unexplained: _Labels, reweighting: _Labels) -> points.Placed:
    """The weights whose labels spell a point. If some do, only others from the reweighting are worth a warning."""
    placed: points.Placed = []
    unused = {}
    for place, text in unexplained.items():
        point = labelled_point(text)
        if point is None:
            unused[place] = text
        else:
            placed.append((place, Weight(text, point)))
    doubtful = [text for place, text in unused.items() if place in reweighting or not placed]
    if doubtful:
        source.warn(
            f"does not say what the weights {first_few(doubtful)} are. "
            "If they are EFT points, give the reweight card with the option card, or the option points."
        )
    return points.with_given_nominal(source, placed)


def _require_launches(card: str, labels: _Labels, shown: _Labels) -> None:
    """Named weights are never matched to a card by position."""
    launches = [launch.name for launch in read_card(card)]
    if set(map(plain_label, launches)).isdisjoint(map(plain_label, labels.values())):
        raise EftlearnError(
            f"has none of the weights {first_few(launches)} of the card {card}, but {first_few(shown.values())}. "
            "Use the matching card, or give points as {name: point}."
        )


def _in_order_of_launches(labels: _Labels, are_sorted: bool) -> _Labels:
    """The numbers of the launches give their order back where the names have been sorted as text."""
    numbers = {}
    for place, text in labels.items():
        if launch := _NUMBERED_LAUNCH.match(text):
            numbers[place] = int(launch["number"])
    if len(numbers) == len(labels):
        in_order = sorted(numbers, key=lambda place: numbers[place])
        return {place: labels[place] for place in in_order}
    if are_sorted:
        raise EftlearnError(
            f"its weights, {first_few(labels.values())}, are sorted by name, so a list of points cannot be matched "
            "to them. Give points as {name: point}, or the option card."
        )
    return labels
