"""Which of a Les Houches file's weights are EFT weights, and at which points.

The user's options come first, then the bodies of the declarations, and last the ids, which may spell a point.
Throughout, `stored` has a declaration for each weight of an event, and a place is a position in it.
"""

import math
from collections.abc import Sequence

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lhe.declared import Declared
from eftlearn.events.formats.lhe.header import Header
from eftlearn.events.formats.lhe.powheg import from_settings
from eftlearn.events.formats.lhe.skipped_lines import lacking_parameters_message, warn_of_skipped_lines
from eftlearn.events.formats.nlo import lower_order_endings
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import labelled_point
from eftlearn.events.weights.madgraph.coupling_orders import process_degree
from eftlearn.events.weights.madgraph.launches import from_launches

_SAME_VALUE = 1e-5  # relative; a header may round a card's values to six or seven digits


def is_eft(weight: Declared) -> bool:
    return weight.reweights or labelled_point(weight.id) is not None


def eft_weights(source: Source, header: Header, stored: list[Declared]) -> points.Placed:
    """Each with its place, which is None for the nominal weight."""
    options = source.options
    skipped = lower_order_endings(weight.id for weight in stored)
    places = [place for place, weight in enumerate(stored) if is_eft(weight) and not weight.id.endswith(skipped)]
    if not options.names_its_weights:
        _require_all_declared(header, stored, skipped)

    if options.terms or options.points or options.card:
        return _from_options(source, header, stored, places)
    if not places:
        return from_settings(source, stored)
    return _from_header(source, header, {place: stored[place] for place in places})


def _require_all_declared(header: Header, stored: list[Declared], skipped: tuple[str, ...]) -> None:
    in_event = {weight.id for weight in stored}
    for weight in header.weights:
        if weight.reweights and not weight.id.endswith(skipped) and weight.id not in in_event:
            raise EftlearnError(
                f"event 1 lacks the weight {weight.id}, which the header declares. Reweight the file again."
            )


def _from_header(source: Source, header: Header, declared: dict[int, Declared]) -> points.Placed:
    """`declared` has the EFT weights, by their places."""
    from_bodies = _from_bodies(source, header, list(declared.values()))
    if from_bodies:
        warn_of_skipped_lines(source, header.param_card, from_bodies)
        return points.with_nominal(source, list(zip(declared, from_bodies, strict=True)))

    from_ids = _from_ids(declared)
    if from_bodies is None:
        if from_ids:
            return points.with_given_nominal(source, from_ids)
        raise EftlearnError(
            "the header does not say at which points its reweighting weights were computed. "
            "Give the reweight card with the option card, or the points with the option points."
        )

    # The bodies change nothing. Either MadGraph skipped the card's lines, or later processing emptied the bodies.
    lacking = _not_in_the_model(header, from_ids)
    if lacking:
        source.warn(lacking_parameters_message(lacking))
    elif from_ids and not any(weight.body for weight in declared.values()):
        source.warn("its weights have empty bodies, so their points are taken from their ids.")
        return points.with_given_nominal(source, from_ids)
    source.warn("no reweighting weight changes a coefficient. Check the names in the card, or give the option points.")
    return []


def _from_bodies(source: Source, header: Header, declared: Sequence[Declared]) -> list[Weight] | None:
    """None if the bodies do not say, and empty if they say that no coefficient changes."""
    launches = []
    for weight in declared:
        launch = weight.launch() if weight.reweights else None
        if launch is None:
            return None
        launches.append(launch)
    if not (header.param_card.values or all(launch.card for launch in launches)):
        return None  # a body lists only what differs from the parameter card
    return from_launches(source, launches, header.param_card, process_degree(header.processes))


def _from_ids(declared: dict[int, Declared]) -> points.Placed:
    """The weights whose ids spell a point, such as `EFTrwgt3_ctG_1.0`."""
    placed: points.Placed = []
    for place, weight in declared.items():
        point = labelled_point(weight.id)
        if point is not None:
            placed.append((place, Weight(weight.id, point)))
    return placed


def _not_in_the_model(header: Header, placed: points.Placed) -> list[str]:
    """The coefficients of these weights that the parameter card lacks, if it is that of an EFT."""
    names = dict.fromkeys(name for _, weight in placed for name in weight.point)
    lacking = [name for name in names if not header.param_card.key(name)]
    return lacking if lacking and header.param_card.coefficients(set()) else []


def _from_options(source: Source, header: Header, stored: list[Declared], eft_places: list[int]) -> points.Placed:
    options = source.options
    candidates = _candidates(options, stored, eft_places)
    by_card = not (options.terms or options.points)
    degree = process_degree(header.processes) if by_card else None
    given = points.from_options(source, [stored[place].id for place in candidates], header.param_card, degree) or []
    placed = [(None if i is None else candidates[i], weight) for i, weight in given]
    if by_card:
        _require_matching_card(source, header, stored, placed, n_reweighting=len(eft_places))
    return placed


def _candidates(options: ReadOptions, stored: list[Declared], eft_places: list[int]) -> list[int]:
    """The places of the weights that the options may mean. By position, they never mean a scale or PDF weight."""
    if options.names_its_weights:
        return list(range(len(stored)))
    if eft_places:
        return eft_places
    others = [place for place, weight in enumerate(stored) if weight.variation().info["kind"] == "other"]
    if options.offset is not None:  # which counts all that an event holds
        return others
    return [place for place in others if not stored[place].is_matrix_element]


def _require_matching_card(
    source: Source, header: Header, stored: list[Declared], placed: points.Placed, n_reweighting: int
) -> None:
    of_card = [(place, weight) for place, weight in placed if place is not None]
    if n_reweighting > len(of_card) and source.options.offset is None:
        raise EftlearnError(
            f"event 1 has {n_reweighting} reweighting weights, but the card {source.options.card} has "
            f"{len(of_card)} points. Use the matching card."
        )
    for place, weight in of_card:
        _require_same_point(header, stored[place], weight)


def _require_same_point(header: Header, declared: Declared, weight: Weight) -> None:
    """The point that the card gives to a weight, against what the header says that it has changed."""
    launch = declared.launch() if declared.reweights else None
    if launch is None or not launch.values or launch.card:
        return
    for name, value in weight.point.items():
        key = header.param_card.key(name)
        if not key:
            continue
        stated = launch.values.get(key, header.param_card.values[key])
        if not math.isclose(stated, value, rel_tol=_SAME_VALUE):
            raise EftlearnError(
                f"its header has {name} = {stated:g} for the weight {declared.id}, but the card has {value:g}. "
                "Leave the option card out, or use the matching card."
            )
