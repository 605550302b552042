"""Which declaration in the header belongs to each weight of the events."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lhe.declared import Declared
from eftlearn.events.formats.lhe.header import Header
from eftlearn.events.raw import Source
from eftlearn.events.weights.labels import plain_label
from eftlearn.events.weights.points import names_match


def declarations(source: Source, header: Header, ids: list[str] | int) -> list[Declared]:
    """What the header says of each weight of the first event. One that it does not declare has no group.

    Args:
        ids: Of those weights, or their number if they have none.
    """
    if isinstance(ids, int):
        if ids == len(header.weights):
            return header.weights
        numbered = [f"weight{number}" for number in range(1, ids + 1)]
        is_named = ids == len(header.names_in_init) and not names_match(source, numbered)
        return [Declared(name) for name in (header.names_in_init if is_named else numbered)]

    _require_distinct_launches(header, ids)
    by_plain_id = {plain_label(weight.id): weight for weight in header.weights}
    declared = by_plain_id | {weight.id: weight for weight in header.weights}
    for name, count in Counter(weight.id for weight in header.weights).items():
        if count > 1 and declared[name].reweights:
            source.warn(f"the header declares the weight {name} {count} times. The last is taken, as MadGraph does.")
    plain_ids = set(map(plain_label, ids))
    return [_declaration_of(name, declared, plain_ids) for name in ids]


def _declaration_of(name: str, declared: Mapping[str, Declared], plain_ids: Collection[str]) -> Declared:
    plain = plain_label(name)
    spellings = [name, plain]
    # MadGraph declares the launch named N as rwgt_N. But it also numbers its scale weights 1, 2, ...
    if plain.isdigit() and f"rwgt_{plain}" not in plain_ids:
        spellings.append(f"rwgt_{plain}")
    for spelling in spellings:
        if spelling in declared:
            return declared[spelling]
    return Declared(name)


def _require_distinct_launches(header: Header, ids: Sequence[str]) -> None:
    launches = {_launch_name(weight.id) for weight in header.weights if weight.reweights}
    for name, count in Counter(ids).items():
        if count > 1 and _launch_name(name) in launches:
            how_often = "twice" if count == 2 else f"{count} times"
            raise EftlearnError(
                f"the weight id {name} occurs {how_often} in event 1. "
                "Give each launch a name of its own that is no number, and reweight again."
            )


def _launch_name(weight_id: str) -> str:
    return plain_label(weight_id).removeprefix("rwgt_")
