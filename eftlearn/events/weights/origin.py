"""The option `standard_model`: couplings whose SM value is not 0.

Everywhere else the SM is c = 0. So a coupling k with the SM value s becomes the coefficient c = k - s, under a name
that says so, such as `kHtt_minus_1`. A point that does not name a coupling has it at the SM.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights.labels import is_coupling_modifier, is_name_of_sm
from eftlearn.events.weights.madgraph.param_card import EFT_BLOCK, EFT_NAME

_OFFSET = re.compile(r"_(minus|plus)_\d\w*$")  # ends a name from `ReadOptions.offset_name`


def coupling_of(coefficient: str) -> str:
    """The coupling of which a coefficient is the offset, or else the coefficient itself."""
    return _OFFSET.sub("", coefficient)


def in_offsets(weight: Weight, options: ReadOptions) -> Weight:
    """A weight's meaning, with each such coupling replaced by its offset."""
    if not options.standard_model:
        return weight

    def name_of(parameter: str) -> str:
        return options.offset_name(options.new_name(parameter)) if _sm_value(parameter, options) else parameter

    if weight.term is not None:
        return Weight.of_term(weight.label, list(map(name_of, weight.term)))
    return replace(weight, point={name_of(name): c - _sm_value(name, options) for name, c in weight.point.items()})


def move_origin(source: Source) -> None:
    """Express all that the source says of its weights in offsets, and warn of couplings that seem to need one."""
    options = source.options
    _warn_of_couplings(source)
    shifted = [name for name in _parameters(source.weights) if _sm_value(name, options)]
    if not shifted:
        return
    if any(weight.degree is not None for weight in source.weights):
        raise EftlearnError(
            f"has weights of single coupling orders, which standard_model cannot expand about {first_few(shifted)}. "
            "Give them with the option terms."
        )
    old_origin = in_offsets(Weight("", dict.fromkeys(shifted, 0.0)), options).point

    def moved(weights: Sequence[Weight]) -> list[Weight]:
        return [replace(in_offsets(weight, options), origin=old_origin) for weight in weights]

    source.weights = moved(source.weights)
    source.unlikely_order = moved(source.unlikely_order)
    source.other_orders = {description: moved(weights) for description, weights in source.other_orders.items()}
    if source.nominal:
        source.nominal = in_offsets(source.nominal, options)


def _sm_value(parameter: str, options: ReadOptions) -> float:
    return options.sm_value(options.new_name(parameter))


def _parameters(weights: Sequence[Weight]) -> list[str]:
    return list(dict.fromkeys(name for weight in weights for name in weight.point))


def _warn_of_couplings(source: Source) -> None:
    options = source.options
    settled = {name.lower() for name in options.standard_model or ()}
    suspects = {options.new_name(name): value for name, value in _likely_sm_values(source).items()}
    likely = {name: value for name, value in suspects.items() if name.lower() not in settled}
    if likely:
        values = ", ".join(f"{name}: {value:g}" for name, value in likely.items())
        text = (
            f"the SM is taken to have {first_few(likely)} = 0, which seems wrong. Give the option standard_model, as "
            f"{{{values}}}, or with 0 to confirm."
        )
        source.warn(text)
        source.hints.append(f"Also, {text}")


def _likely_sm_values(source: Source) -> dict[str, float]:
    """Those of a point that is called SM, or else 1 where the name or the generation point suggests it."""
    for weight in source.weights:
        if weight.term is None and is_name_of_sm(weight.label) and any(weight.point.values()):
            return {name: c for name, c in weight.point.items() if c}
    generated_at = {name.lower(): c for name, c in source.nominal.point.items()} if source.nominal else {}
    likely = {}
    for name in _parameters(source.weights):
        if _seems_one_in_sm(source.options.new_name(name), generated_at.get(name.lower())):
            likely[name] = 1.0
    return likely


def _seems_one_in_sm(name: str, generated_at: float | None) -> bool:
    """Events are usually generated at the SM, but often with Wilson coefficients of 1."""
    if coupling_of(name) != name:
        return False
    if is_coupling_modifier(name):
        return generated_at != 0
    is_wilson_coefficient = EFT_NAME.fullmatch(name.lower()) or EFT_BLOCK.search(name.lower())
    return generated_at == 1 and not is_wilson_coefficient
