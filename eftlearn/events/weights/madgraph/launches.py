"""From the parameters that MadGraph's launches set to points in the space of Wilson coefficients."""

import sys
from collections.abc import Mapping, Sequence

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.raw import NOMINAL, Source, Weight
from eftlearn.events.weights.madgraph.cards import WHOLE_BLOCK, Launch
from eftlearn.events.weights.madgraph.coupling_orders import process_degree
from eftlearn.events.weights.madgraph.param_card import LEAST_CUT_OFF, ParamCard, block_of, is_coefficient

_STAND_IN_FOR_ZERO = 1e-5  # NLO runs need coefficients that are not exactly 0


def from_launches(
    source: Source, launches: Sequence[Launch], card: ParamCard | None, degree: int | None = None
) -> list[Weight]:
    """The weights of `launches`; none if they vary no coefficient. Sets `source.nominal` if that is known.

    Args:
        card: The generation card, whose values hold wherever a launch sets nothing.
        degree: Of the generated process, if its coupling orders keep only one.
    """
    changes = {change.split()[1].lower() for launch in launches for change in launch.changes if " " in change}
    if "model" in changes:
        card = next((launch.card for launch in launches if launch.card), None)
    card = card if card and card.values else None
    given = source.options.generation_point
    names = _names(launches, card)
    start = {
        key: card.values[key] if card else _lookup(given or {}, [key, name], source) for key, name in names.items()
    }
    settings = [_keyed(source, launch, card, start) for launch in launches]
    start_known = ("model" not in changes and card is not None) or (given is not None and card is None)

    varied, fixed, others = [], {}, [name for launch in launches for name in launch.recomputed]
    off_polynomial = False
    several_points = any(setting != settings[0] for setting in settings)
    for key, name in names.items():
        values = {setting.get(key, start[key]) for setting in settings}
        stated = {setting[key] for setting in settings if key in setting} or values
        moved = values != {start[key]}
        # Without a parameter card, as in `set DIM6 1 1000`, the cut-off has no name to be known by.
        cut_off = card is None and several_points and len(values) == 1 and min(values) >= LEAST_CUT_OFF
        if cut_off or not is_coefficient(key, name, stated):
            others += [name] * (len(stated) > 1 or (moved and card is not None))
        elif len(values) > 1 or (moved and (len(settings) == 1 or (start_known and values != {0}))):
            varied.append(key)
        else:
            fixed[key] = values.pop()
            off_polynomial |= moved and start_known
    if others:
        source.warn(
            f"the weights also change {first_few(dict.fromkeys(others))}, which is not taken for a Wilson coefficient. "
            "If it depends on the coefficients, the weights are not exactly quadratic."
        )
    if not varied:
        return []
    if not card and given is None and any(key not in setting for key in varied for setting in settings):
        source.warn("a coefficient that a launch does not set is taken to be 0. If it is not, give generation_point.")
    if card:
        blocks = {block_of(key) for key in varied}
        fixed = {key: fixed.get(key, card.values[key]) for key in card.coefficients(blocks) if key not in varied}
    step = max(abs(setting.get(key, start[key])) for setting in settings for key in varied)
    warn_of_fixed(source, {(card.names if card else names).get(key, key): c for key, c in fixed.items()}, step)

    weights = []
    for launch, setting in zip(launches, settings, strict=True):
        processes = [change for change in launch.changes if change.lower().startswith("change process")]
        point = {names[key]: setting.get(key, start[key]) for key in varied}
        weights.append(Weight(launch.name, point, process_degree(processes) if processes else degree))
    # Another process or model need not share the nominal weight's polynomial, unless it gives single terms of it.
    same = not changes & {"model", "process"} or all(weight.degree for weight in weights)
    source.compares_nominal &= same and not off_polynomial and not others
    if start_known and same and not off_polynomial:
        source.nominal = Weight(NOMINAL, {names[key]: start[key] for key in varied}, degree)
    return weights


def warn_of_fixed(source: Source, values: Mapping[str, float], step: float = 1.0) -> None:
    """Of coefficients that every weight has at these values, where others are varied by up to `step`."""
    smallest = min(_STAND_IN_FOR_ZERO, 1e-3 * step)
    if on := [f"{name} = {value:g}" for name, value in values.items() if abs(value) > smallest]:
        source.warn(
            f"every weight has {first_few(on)}. If these are Wilson coefficients that affect the process, "
            "c = 0 is not the SM. Set them to 0, when generating or in every launch."
        )


def _names(launches: Sequence[Launch], card: ParamCard | None) -> dict[str, str]:
    """The name of each parameter that is set, by its key. A header has lost the letter case that ids may keep."""
    spelt = dict.fromkeys(name for launch in launches for name in launch.values)
    spelling = {word.lower(): word for word in [*(w for launch in launches for w in launch.name.split("_")), *spelt]}
    if card is None:
        return {name.lower(): spelling[name.lower()] for name in spelt if not name.endswith(WHOLE_BLOCK)}
    keys = set(map(card.key, spelt))
    names = {
        key: card.names.get(key, key) for key in card.values if key in keys or block_of(key) + WHOLE_BLOCK in spelt
    }
    return {key: spelling.get(name, name) for key, name in names.items()}


def _keyed(source: Source, launch: Launch, card: ParamCard | None, start: Mapping[str, float]) -> dict[str, float]:
    keyed: dict[str, float] = {}
    for name, value in launch.values.items():
        if name.endswith(WHOLE_BLOCK):
            block = name.removesuffix(WHOLE_BLOCK)
            keyed |= {key: value for key in start if block_of(key) == block}
            unplaced = [key for key in start if block_of(key) == key and is_coefficient(key, key, {1e3})]
            if card is None and (value or any(keyed.get(key, start[key]) for key in unplaced)):
                raise EftlearnError(
                    f"the launch {launch.name} sets all of the block {block}, whose members only the parameter card "
                    "lists. Give it with the option param_card."
                )
        elif key := card.key(name) if card else sys.intern(name.lower()):
            keyed[key] = value
        else:
            source.warn(f"the reweighting sets {name}, which the parameter card lacks, so that had no effect.")
    return keyed


def _lookup(point: Mapping[str, float], names: list[str], source: Source) -> float:
    wanted = {name.lower() for name in names}
    wanted |= {new.lower() for old, new in (source.options.rename or {}).items() if old.lower() in wanted}
    return next((value for name, value in point.items() if name.lower() in wanted), 0.0)
