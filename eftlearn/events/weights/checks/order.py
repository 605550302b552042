"""Weights without names are matched to their points by position. This asks the weights whether that is right."""

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError
from eftlearn.events.raw import Chunk, Source, Weight
from eftlearn.events.weights.checks.nominal import SM, Stored
from eftlearn.events.weights.checks.physics import SQUARE_EVENTS, negative_share
from eftlearn.events.weights.design import design_of
from eftlearn.events.weights.fit import expected_misfit
from eftlearn.events.weights.points import SORTED_OR_NOT
from eftlearn.events.weights.solver import Solver, apply


def settle_order(source: Source, chunk: Chunk) -> Stored:
    """Set `source.weights` to the one order that the first events allow, or refuse."""
    orders = {"": source.weights}
    for description, weights in source.other_orders.items():
        if weights not in orders.values():
            orders[description] = weights
    readings = {description: Stored(weights, chunk, source.precision) for description, weights in orders.items()}
    chosen = ""
    if len(readings) > 1 and (left := [key for key, stored in readings.items() if _is_quadratic(source, stored)]):
        support = {key: (_support(source, readings[key]), _is_square(orders[key], chunk)) for key in left}
        chosen, *rivals = (key for key in left if support[key] == max(support.values()))
        if rivals:
            raise EftlearnError(
                "its weights have no names, and their values do not show whether they are "
                f"{chosen or 'in the order of the card'} or {rivals[0]}. " + source.order_remedy.strip()
            )
        if chosen:
            source.warn(f"its weights are taken to be {chosen}, the only order that agrees with their values.")
    source.weights, stored = orders[chosen], readings[chosen]
    if source.unlikely_order not in ([], *orders.values()):
        _rule_out_sorting(source, stored, chunk)
    if source.by_position and not stored.solver.spare and not _support(source, stored):
        _doubt(source, stored)
    return stored


def _rule_out_sorting(source: Source, stored: Stored, chunk: Chunk) -> None:
    def evidence(reading: Stored, weights: list[Weight]) -> tuple[bool, bool, int]:
        return _is_quadratic(source, reading), _is_square(weights, chunk), _support(source, reading)

    if stored.solver.spare and _is_quadratic(source, stored):
        return
    if (own := evidence(stored, source.weights)) == (True, True, 2):
        return
    other = evidence(Stored(source.unlikely_order, chunk, source.precision), source.unlikely_order)
    if other[0] and other > own:
        raise EftlearnError(
            "its weights have no names, and their values agree better with the points sorted by name than in the "
            f"order given. {SORTED_OR_NOT}"
        )


def _is_square(weights: list[Weight], chunk: Chunk) -> bool:
    """Whether no event's weight turns negative at any point, as for a squared amplitude. Few wrong orders pass."""
    assert chunk.weights is not None
    basis = Basis.of_points(weight.point for weight in weights)
    solver = Solver(basis, design := design_of(basis, weights))
    steps = abs(design).max(axis=0).toarray().ravel()[1 : len(basis) + 1]
    terms = apply(solver.inverse, chunk.weights[:SQUARE_EVENTS])
    return bool(solver.determined.all()) and negative_share(basis, terms, steps) == 0


def _is_quadratic(source: Source, stored: Stored) -> bool:
    allowed = max(source.options.tolerance, expected_misfit(stored.precision))
    return bool(stored.solver.misfit(stored.values).sum() <= allowed * np.abs(stored.values).max(axis=1).sum())


def _support(source: Source, stored: Stored) -> int:
    """2 if the weight at the generation point, or else the SM, is the nominal one; 1 if it alone follows it; else 0."""
    ratio = stored.ratio_at(source.nominal or SM) if source.compares_nominal else None
    return 2 if ratio == 1 else int(ratio is not None and None in stored.ratios and 1 not in stored.ratios)


def _doubt(source: Source, stored: Stored) -> None:
    shifted = source.options.offset is not None
    if source.compares_nominal and source.nominal is None and 1 in stored.ratios and stored.at(SM) is not None:
        finding = (
            f"its nominal weight equals the one taken for {stored.weights[stored.ratios.index(1)].label}, not the "
            "SM's. If the events were generated there, confirm it with generation_point. Otherwise the order of the "
            "points or the offset is wrong."
        )
        if shifted:
            raise EftlearnError(finding)
        source.warn(finding)
    elif shifted:
        source.warn(f"there is no spare point to confirm offset={source.options.offset}. Check it by other means.")
