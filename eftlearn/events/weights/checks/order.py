"""Weights without names are matched to their points by position. This asks the weights whether that is right."""

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.raw import Chunk, Source
from eftlearn.events.weights.checks.nominal import SM, Stored
from eftlearn.events.weights.fit import expected_misfit


def settle_order(source: Source, chunk: Chunk) -> Stored:
    """Set `source.weights` to the one order that the first events allow, or refuse."""
    orders = {"": source.weights}
    for description, weights in source.other_orders.items():
        if weights not in orders.values():
            orders[description] = weights
    readings = {description: Stored(weights, chunk, source.precision) for description, weights in orders.items()}
    chosen = ""
    if len(readings) > 1 and (left := [key for key, stored in readings.items() if _is_quadratic(source, stored)]):
        support = {key: _support(source, readings[key]) for key in left}
        chosen, *rivals = (key for key in left if support[key] == max(support.values()))
        if rivals:
            raise EftlearnError(
                "its weights have no names, and their values do not show whether they are "
                f"{chosen or 'in the order of the card'} or {rivals[0]}. " + source.order_remedy.strip()
            )
        if chosen:
            source.warn(f"its weights are taken to be {chosen}, the only order that agrees with their values.")
    source.weights, stored = orders[chosen], readings[chosen]
    if source.by_position and not stored.solver.spare and not _support(source, stored):
        _doubt(source, stored)
    return stored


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
