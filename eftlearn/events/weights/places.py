"""Where among a file's weights those stand that the user describes: by their names, or else by their order."""

from collections.abc import Mapping, Sequence

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights.labels import plain_label

_FIRST_UNNAMED_LAUNCH = "rwgt_1"
_MOST_LISTED = 8


def places_of(source: Source, weights: list[Weight], labels: Sequence[str] | int) -> list[int]:
    """The position of each weight, which is negative for one that was not stored. May set `source.by_position`.

    Args:
        labels: Of the file's weights, or their number if they have none.
    """
    if not weights:
        raise EftlearnError(
            f"{_origin(source.options)} varies no Wilson coefficient of this file. Give the matching card."
        )
    if isinstance(labels, int):
        return _places_in_order(source, len(weights), labels)
    options = source.options
    names = [weight.label for weight in weights]
    places = places_by_name(names, labels, of_card=not (_user_names_weights(options) or options.points))
    missing = [name for name, place in zip(names, places, strict=True) if place is None]
    if not missing:
        return [place for place in places if place is not None]
    some_match = len(missing) < len(weights)
    if _user_names_weights(options) or (some_match and options.offset is None) or not labels:
        raise EftlearnError(
            f"has no weight {first_few(missing)} of the {len(weights)} in {_origin(options)}; its {len(labels)} "
            f"weights are {first_few(labels, _MOST_LISTED) or '(none)'}. Use the matching card or names."
        )
    if not options.points:
        source.warn(f"its weights have other names than those in {_origin(options)}, and are matched by their order.")
    return _places_in_order(source, len(weights), len(labels))


def places_by_name(names: Sequence[str], labels: Sequence[str], of_card: bool) -> list[int | None]:
    """The position of each name among `labels`, or None. With `of_card`, the names are those of launches."""
    place_of = {plain_label(label): place for place, label in enumerate(labels)}
    places = []
    for name in names:
        matches = [place_of[spelling] for spelling in _spellings(plain_label(name), of_card) if spelling in place_of]
        places.append(matches[0] if matches else None)
    # With `change rwgt_dir`, some versions lose the name of the first launch.
    only_first_is_missing = places[0] is None and len(places) > 1 and None not in places[1:]
    if of_card and only_first_is_missing and place_of.get(_FIRST_UNNAMED_LAUNCH) not in places:
        places[0] = place_of[_FIRST_UNNAMED_LAUNCH]
    return places


def _spellings(name: str, of_card: bool) -> list[str]:
    """MadGraph calls the launch named N `rwgt_N`, while a weight called N alone is usually a scale variation."""
    if not name.isdigit():
        return [name]
    return [f"rwgt_{name}", name] if of_card else [name, f"rwgt_{name}"]


def _places_in_order(source: Source, n_points: int, n_stored: int) -> list[int]:
    options = source.options
    offset = options.offset or 0
    if (options.offset is None and n_stored != n_points) or not 0 < offset + n_points <= n_stored:
        raise EftlearnError(
            f"event 1 has {n_stored} weights, but {_origin(options)} has {n_points} points. Use the matching card, or "
            "give offset, the position of the first point's weight: 1 if the nominal weight comes first, -1 if the "
            "first point's weight was not stored."
        )
    source.by_position = True
    return list(range(offset, offset + n_points))


def _user_names_weights(options: ReadOptions) -> bool:
    return bool(options.terms) or isinstance(options.points, Mapping)


def _origin(options: ReadOptions) -> str:
    """What a message calls the description of the weights."""
    if _user_names_weights(options):
        return "the options"
    return "the option points" if options.points else f"the card {options.card}"
