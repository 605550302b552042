"""Weights without names are matched to their points by position. This asks the weights whether that is right."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError
from eftlearn.events.raw import Chunk, Source, Weight
from eftlearn.events.weights.checks.physics import SQUARE_EVENTS, negative_share
from eftlearn.events.weights.checks.stored import SM, StoredWeights
from eftlearn.events.weights.design import design_of
from eftlearn.events.weights.points import AS_GIVEN, SORTED_OR_NOT
from eftlearn.events.weights.precision import expected_misfit
from eftlearn.events.weights.solver import Solver, apply


class _Support(IntEnum):
    """How the weight at the generation point, or else at the SM, agrees with the nominal weight."""

    NONE = 0
    PROPORTIONAL = 1  # and no other weight equals it, and not all are proportional to it
    EQUAL = 2


class _Evidence(NamedTuple):
    """What speaks for an order, the strongest first, so that the better evidence is the greater."""

    is_quadratic: bool
    is_square: bool
    support: _Support


def settle_order(source: Source, chunk: Chunk) -> StoredWeights:
    """Set `source.weights` to the one order that the first events allow, or refuse."""
    orders = {AS_GIVEN: source.weights}
    for description, weights in source.other_orders.items():
        if weights not in orders.values():
            orders[description] = weights
    readings = {description: StoredWeights(weights, chunk, source.precision) for description, weights in orders.items()}
    chosen = _best_order(source, orders, readings, chunk) if len(orders) > 1 else AS_GIVEN
    source.weights = orders[chosen]
    stored = readings[chosen]
    if source.unlikely_order and source.unlikely_order not in orders.values():
        _rule_out_sorting(source, stored, chunk)
    if source.by_position and not stored.solver.spare and _support(source, stored) is _Support.NONE:
        _report_unconfirmed(source, stored)
    return stored


def _best_order(
    source: Source, orders: Mapping[str, list[Weight]], readings: Mapping[str, StoredWeights], chunk: Chunk
) -> str:
    """Of the orders that are quadratic, the one that the nominal weight supports best, and then that is a square."""
    merits = {
        description: (_support(source, stored), _is_square(orders[description], chunk))
        for description, stored in readings.items()
        if _is_quadratic(source, stored)
    }
    if not merits:
        return AS_GIVEN  # the fit will report its misfit
    best, *tied = [description for description, merit in merits.items() if merit == max(merits.values())]
    if tied:
        raise EftlearnError(
            "its weights have no names, and their values do not show whether they are "
            f"{best or 'in the order of the card'} or {tied[0]}. {source.order_remedy.strip()}"
        )
    if best != AS_GIVEN:
        source.warn(f"its weights are taken to be {best}, the only order that agrees with their values.")
    return best


def _rule_out_sorting(source: Source, stored: StoredWeights, chunk: Chunk) -> None:
    """Refuse if the weights agree better with `source.unlikely_order` than with the order in use."""
    if stored.solver.spare and _is_quadratic(source, stored):
        return
    as_given = _evidence(source, stored, source.weights, chunk)
    if as_given == _Evidence(is_quadratic=True, is_square=True, support=_Support.EQUAL):
        return
    sorted_reading = StoredWeights(source.unlikely_order, chunk, source.precision)
    if_sorted = _evidence(source, sorted_reading, source.unlikely_order, chunk)
    if if_sorted.is_quadratic and if_sorted > as_given:
        raise EftlearnError(
            "its weights have no names, and their values agree better with the points sorted by name than in the "
            f"order given. {SORTED_OR_NOT}"
        )


def _evidence(source: Source, stored: StoredWeights, weights: list[Weight], chunk: Chunk) -> _Evidence:
    return _Evidence(_is_quadratic(source, stored), _is_square(weights, chunk), _support(source, stored))


def _is_square(weights: list[Weight], chunk: Chunk) -> bool:
    """Whether no event's weight turns negative at any point, as for a squared amplitude. Few wrong orders pass."""
    assert chunk.weights is not None
    basis = Basis.of_points(weight.point for weight in weights)
    design = design_of(basis, weights)
    solver = Solver(basis, design)
    largest_monomials = abs(design).max(axis=0).toarray().ravel()
    steps = largest_monomials[basis.degrees == 1]
    terms = apply(solver.inverse, chunk.weights[:SQUARE_EVENTS])
    return bool(solver.determined.all()) and negative_share(basis, terms, steps) == 0


def _is_quadratic(source: Source, stored: StoredWeights) -> bool:
    tolerance = max(source.options.tolerance, expected_misfit(stored.precision))
    misfit = stored.solver.misfit(stored.values).sum()
    size = np.abs(stored.values).max(axis=1).sum()
    return bool(misfit <= tolerance * size)


def _support(source: Source, stored: StoredWeights) -> _Support:
    ratio = stored.ratio_at(source.nominal or SM) if source.compares_nominal else None
    if ratio == 1:
        return _Support.EQUAL
    if ratio is not None and stored.one_has_another_shape and not stored.one_is_nominal:
        return _Support.PROPORTIONAL
    return _Support.NONE


def _report_unconfirmed(source: Source, stored: StoredWeights) -> None:
    """For an order that neither a spare point nor the nominal weight confirms."""
    has_offset = source.options.offset is not None
    if source.compares_nominal and source.nominal is None and stored.one_is_nominal and stored.at(SM) is not None:
        like_nominal = stored.weights[stored.ratios.index(1)]
        finding = (
            f"its nominal weight equals the one taken for {like_nominal.label}, not the SM's. If the events were "
            "generated there, confirm it with generation_point. Otherwise the order of the points or the offset is "
            "wrong."
        )
        if has_offset:
            raise EftlearnError(finding)
        source.warn(finding)
    elif has_offset:
        source.warn(f"there is no spare point to confirm offset={source.options.offset}. Check it by other means.")
