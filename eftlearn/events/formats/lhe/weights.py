"""Which of a Les Houches file's weights are EFT weights, and at which points."""

import math
import re
from collections import Counter
from collections.abc import Sequence

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.lhe.header import Declared, Header
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import labelled_point, plain_label, spelt_point
from eftlearn.events.weights.madgraph.coupling_orders import process_degree
from eftlearn.events.weights.madgraph.launches import from_launches

_DELIBERATE_COPY = re.compile(r"(eftrwgt\d*_)?(sm|dummy|ref|nominal|central|start)", re.IGNORECASE)


def declarations(source: Source, header: Header, ids: list[str] | int) -> list[Declared]:
    """What the header says of each weight of the first event. One that it does not declare has no group."""
    if isinstance(ids, int):
        unnamed = [Declared(f"weight{i + 1}", "", {}, {}) for i in range(ids)]
        return header.weights if ids == len(header.weights) else unnamed
    declared = {plain_label(weight.id): weight for weight in header.weights} | {w.id: w for w in header.weights}
    in_event = set(map(plain_label, ids))

    def find(name: str) -> Declared:
        plain = plain_label(name)
        # MadGraph declares the launch named N as rwgt_N. But it also numbers its scale weights 1, 2, ...
        numbered = declared.get(f"rwgt_{plain}") if plain.isdigit() and f"rwgt_{plain}" not in in_event else None
        return declared.get(name) or declared.get(plain) or numbered or Declared(name, "", {}, {})

    stored = list(map(find, ids))
    reweighting = {plain_label(weight.id).removeprefix("rwgt_") for weight in header.weights if weight.reweights}
    for name, count in Counter(ids).items():
        if count > 1 and plain_label(name).removeprefix("rwgt_") in reweighting:
            raise EftlearnError(
                f"the weight id {name} occurs {'twice' if count == 2 else f'{count} times'} in event 1. "
                "Give each launch a name of its own that is no number, and reweight again."
            )
    for name, count in Counter(weight.id for weight in header.weights).items():
        if count > 1 and declared[name].reweights:
            source.warn(f"the header declares the weight {name} {count} times. The last is taken, as MadGraph does.")
    return stored


def is_eft(weight: Declared) -> bool:
    return weight.reweights or labelled_point(weight.id) is not None


def eft_weights(source: Source, header: Header, stored: list[Declared]) -> points.Placed:
    """Each with its position among `stored`, which is None for the nominal weight."""
    options = source.options
    # At NLO each point also has _lo and _tree weights, which are not the prediction.
    skipped = ("_lo", "_tree") if any(weight.id.endswith("_nlo") for weight in stored) else ()
    places = [i for i, weight in enumerate(stored) if is_eft(weight) and not weight.id.endswith(skipped)]
    if not (options.terms or isinstance(options.points, dict)):
        have = {weight.id for weight in stored}
        for weight in header.weights:
            if weight.reweights and not weight.id.endswith(skipped) and weight.id not in have:
                raise EftlearnError(
                    f"event 1 lacks the weight {weight.id}, which the header declares. Reweight the file again."
                )
    if options.terms or options.points or options.card:
        return _as_given(source, header, stored, places)
    if not places:
        return []
    if weights := _from_bodies(source, header, [stored[i] for i in places]):
        _warn_of_idle(source, header, weights)
        return points.with_nominal(source, list(zip(places, weights, strict=True)))
    spelt = [(i, Weight(stored[i].id, c)) for i in places if (c := labelled_point(stored[i].id)) is not None]
    if spelt and weights is None:
        return points.with_given_nominal(source, spelt)
    if spelt:
        names = dict.fromkeys(name for _, weight in spelt for name in weight.point)
        lacking = [name for name in names if not header.param_card.key(name)]
        if lacking and header.param_card.coefficients(set()):
            source.warn(_lacking(lacking))
        elif not any(stored[i].body for i in places):
            source.warn("its weights have empty bodies, so their points are taken from their ids.")
            return points.with_given_nominal(source, spelt)
    if weights is None:
        raise EftlearnError(
            "the header does not say at which points its reweighting weights were computed. "
            "Give the reweight card with the option card, or the points with the option points."
        )
    source.warn("no reweighting weight changes a coefficient. Check the names in the card, or give the option points.")
    return []


def _from_bodies(source: Source, header: Header, declared: Sequence[Declared]) -> list[Weight] | None:
    """None if the bodies do not say."""
    launches = [launch for weight in declared if weight.reweights and (launch := weight.launch())]
    if len(launches) < len(declared) or not (header.param_card.values or all(launch.card for launch in launches)):
        return None
    return from_launches(source, launches, header.param_card, process_degree(header.processes))


def _as_given(source: Source, header: Header, stored: list[Declared], places: list[int]) -> points.Placed:
    options = source.options
    by_card = not (options.terms or options.points)
    if options.terms or isinstance(options.points, dict):
        candidates = list(range(len(stored)))
    else:
        candidates = places or [i for i, weight in enumerate(stored) if weight.variation()[1]["kind"] == "other"]
    degree = process_degree(header.processes) if by_card else None
    given = points.from_options(source, [stored[i].id for i in candidates], header.param_card, degree) or []
    placed = [(None if i is None else candidates[i], weight) for i, weight in given]
    if by_card:
        if len(places) > (used := sum(i is not None for i, _ in given)) and options.offset is None:
            raise EftlearnError(
                f"event 1 has {len(places)} reweighting weights, but the card {options.card} has {used} points. "
                "Use the matching card."
            )
        for place, weight in placed:
            if place is not None:
                _require_same(header, stored[place], weight)
    return placed


def _require_same(header: Header, declared: Declared, weight: Weight) -> None:
    """The card against what the header says that a weight has changed."""
    card, launch = header.param_card, declared.launch()
    if not (declared.reweights and launch and launch.values and not launch.card):
        return
    for name, value in weight.point.items():
        key = card.key(name)
        if key and not math.isclose(stated := launch.values.get(key, card.values[key]), value, rel_tol=1e-5):
            raise EftlearnError(
                f"its header has {name} = {stated:g} for the weight {declared.id}, but the card has {value:g}. "
                "Leave the option card out, or use the matching card."
            )


def _warn_of_idle(source: Source, header: Header, weights: Sequence[Weight]) -> None:
    """MadGraph skips a name that the model lacks, and the launch then repeats the point of another."""
    card = header.param_card
    spelt = {weight.label: spelt_point(weight.label.removesuffix("_nlo")) or {} for weight in weights}
    if not any(card.key(name) for point in spelt.values() for name in point):
        spelt = {}  # names such as rwgt_1
    spelt |= {weight.label: point for weight in weights if (point := labelled_point(weight.label))}
    groups: dict[object, list[str]] = {}
    for weight in weights:
        groups.setdefault(weight.meaning(), []).append(weight.label)
    start = source.nominal.meaning() if source.nominal else None
    idle: list[str] = []
    lacking: dict[str, None] = {}
    for meaning, labels in groups.items():
        if len(labels) > 1 or meaning == start:
            named = (name for label in labels for name, c in spelt.get(label, {}).items() if c and not card.key(name))
            lacking |= dict.fromkeys(named)
        if len(labels) > 1 and meaning in (start, Weight("").meaning()):
            others = [label for label in labels if not _DELIBERATE_COPY.match(label)]
            elsewhere = [label for label in others if any(spelt.get(label, {}).values())]
            idle += elsewhere or (others[1:] if others == labels else others)  # one of them is meant
    texts = []
    if lacking and all(card.key(name) in card.names for name in weights[0].point):
        texts.append(_lacking(list(lacking)))
    if idle:
        where = "the generation point" if len(groups.get(start, ())) > 1 else "the SM"
        texts.append(f"{len(idle)} weights equal {where}, so their card lines had no effect: {first_few(idle, 20)}.")
    for text in texts:
        source.warn(text)
        source.hints.append(f"Also, {text}")


def _lacking(names: Sequence[str]) -> str:
    return (
        f"the model has no parameter {first_few(names, 20)}, which the names of some weights set. MadGraph skips such "
        "a line. Check the spelling, and whether the model's restriction removes it."
    )
