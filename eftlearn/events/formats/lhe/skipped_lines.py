"""Signs that lines of the reweight card had no effect.

MadGraph skips a name that the model lacks. The launch still gives a weight, which repeats the point of another.
"""

import re
from collections.abc import Mapping, Sequence

from eftlearn.errors import first_few
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights.labels import labelled_point, spelt_point
from eftlearn.events.weights.madgraph.param_card import ParamCard

# The names of launches that are meant to repeat the SM or the generation point.
_DELIBERATE_COPY = re.compile(r"(eftrwgt\d*_)?(sm|dummy|ref|nominal|central|start)", re.IGNORECASE)
_MOST_LISTED = 20
_SM = Weight("SM").meaning()

_PointOfLabel = Mapping[str, Mapping[str, float]]


def warn_of_skipped_lines(source: Source, card: ParamCard, weights: Sequence[Weight]) -> None:
    """`weights` have the points that the header's bodies give."""
    intended = _intended_points(card, weights)
    generation_point = source.nominal.meaning() if source.nominal else None
    labels_at_point = _labels_at_each_point(weights)

    lacking: list[str] = []
    idle: list[str] = []
    for point, labels in labels_at_point.items():
        is_repeated = len(labels) > 1
        if is_repeated or point == generation_point:
            lacking += _lacking_parameters(card, labels, intended)
        if is_repeated and point in (generation_point, _SM):
            idle += _unintended_copies(labels, intended)

    card_names_coefficients = all(card.key(name) in card.names for name in weights[0].point)
    if lacking and card_names_coefficients:
        _warn_and_hint(source, lacking_parameters_message(list(dict.fromkeys(lacking))))
    if idle:
        where = "the generation point" if len(labels_at_point.get(generation_point, ())) > 1 else "the SM"
        _warn_and_hint(
            source,
            f"{len(idle)} weights equal {where}, so their card lines had no effect: {first_few(idle, _MOST_LISTED)}.",
        )


def lacking_parameters_message(names: Sequence[str]) -> str:
    return (
        f"the model has no parameter {first_few(names, _MOST_LISTED)}, which the names of some weights set. MadGraph "
        "skips such a line. Check the spelling, and whether the model's restriction removes it."
    )


def _intended_points(card: ParamCard, weights: Sequence[Weight]) -> _PointOfLabel:
    """The points that the labels spell, as `cW_0p5` and `EFTrwgt3_ctG_1.0` do."""
    intended = {weight.label: spelt_point(weight.label.removesuffix("_nlo")) or {} for weight in weights}
    names = {name for point in intended.values() for name in point}
    if not any(map(card.key, names)):
        intended = {}  # labels such as rwgt_1 only seem to spell one
    for weight in weights:
        if point := labelled_point(weight.label):
            intended[weight.label] = point
    return intended


def _labels_at_each_point(weights: Sequence[Weight]) -> dict[object, list[str]]:
    labels: dict[object, list[str]] = {}
    for weight in weights:
        labels.setdefault(weight.meaning(), []).append(weight.label)
    return labels


def _lacking_parameters(card: ParamCard, labels: Sequence[str], intended: _PointOfLabel) -> list[str]:
    """The names that these labels set, and that the model does not have."""
    lacking = []
    for label in labels:
        lacking += [name for name, value in intended.get(label, {}).items() if value and not card.key(name)]
    return lacking


def _unintended_copies(labels: list[str], intended: _PointOfLabel) -> list[str]:
    """Among weights at one point, those that were probably meant to be elsewhere."""
    doubtful = [label for label in labels if not _DELIBERATE_COPY.match(label)]
    spelling_another_point = [label for label in doubtful if any(intended.get(label, {}).values())]
    if spelling_another_point:
        return spelling_another_point
    if doubtful == labels:
        return doubtful[1:]  # one of them is meant to be here
    return doubtful


def _warn_and_hint(source: Source, text: str) -> None:
    source.warn(text)
    source.hints.append(f"Also, {text}")
