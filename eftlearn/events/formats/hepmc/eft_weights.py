"""Which weights of a HepMC file are EFT points. The file has no header to say so, only their names."""

import re
from collections.abc import Mapping, Sequence

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.hepmc.names import is_reweighting, is_systematic, label
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import labelled_point, plain_label
from eftlearn.events.weights.madgraph.cards import read_card

Placed = list[tuple[int, Weight]]


def unnamed_weights(source: Source, count: int, nominal: int) -> Placed:
    """The EFT weights, with their positions, among `count` weights that have no names."""
    by_name = source.options.terms or isinstance(source.options.points, Mapping)
    given = points.from_options(source, [str(place) for place in range(count)] if by_name else count)
    if given is None and count > 1:
        source.warn(f"has {count} weights without names. To use them as EFT points, give the option card or points.")
    return [(nominal if place is None else place, weight) for place, weight in given or ()]


def named_weights(source: Source, names: Sequence[str], nominal: int, are_sorted: bool) -> Placed:
    """The EFT weights, with their positions among `names`, which version 2 has sorted."""
    options = source.options
    asked = options.terms or (options.points if isinstance(options.points, Mapping) else {})
    labels = {place: name if name in asked else label(name, names[nominal]) for place, name in enumerate(names)}
    # At NLO each point also has _lo and _tree weights, which are not the prediction.
    lower_orders = ("_lo", "_tree") if any(text.endswith("_nlo") for text in labels.values()) else ()
    unknown = {
        place: text
        for place, text in labels.items()
        if place != nominal and not is_systematic(text) and not text.endswith(lower_orders)
    }
    if options.points and not asked:
        labels = _in_order({p: text for p, text in unknown.items() if is_reweighting(names[p])} or unknown, are_sorted)
    elif options.card and not asked:
        _require_launches(options.card, list(labels.values()), list((unknown or labels).values()))
    if (given := points.from_options(source, list(labels.values()))) is not None:
        places = list(labels)
        return [(nominal if i is None else places[i], weight) for i, weight in given]

    spelt = {place: point for place, text in unknown.items() if (point := labelled_point(text)) is not None}
    if unused := [text for p, text in unknown.items() if p not in spelt and (is_reweighting(names[p]) or not spelt)]:
        source.warn(
            f"does not say what the weights {first_few(unused)} are. "
            "If they are EFT points, give the reweight card with the option card, or the option points."
        )
    placed = points.with_given_nominal(source, [(place, Weight(labels[place], c)) for place, c in spelt.items()])
    return [(nominal if place is None else place, weight) for place, weight in placed]


def _require_launches(card: str, labels: Sequence[str], shown: Sequence[str]) -> None:
    """Named weights are never matched to a card by position."""
    launches = [launch.name for launch in read_card(card)]
    if not set(map(plain_label, launches)) & set(map(plain_label, labels)):
        raise EftlearnError(
            f"has none of the weights {first_few(launches)} of the card {card}, but {first_few(shown)}. "
            "Use the matching card, or give points as {name: point}."
        )


def _in_order(labels: dict[int, str], are_sorted: bool) -> dict[int, str]:
    """In the order of the launches, which their numbers give back where the names have been sorted as text."""
    numbers = {place: int(m[1]) for place, text in labels.items() if (m := re.match(r"(?:EFT)?rwgt_?(\d+)", text))}
    if len(numbers) == len(labels):
        return {place: labels[place] for place in sorted(numbers, key=numbers.__getitem__)}
    if are_sorted:
        raise EftlearnError(
            f"its weights, {first_few(labels.values())}, are sorted by name, so a list of points cannot be matched "
            "to them. Give points as {name: point}, or the option card."
        )
    return labels
