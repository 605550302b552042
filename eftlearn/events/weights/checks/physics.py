"""What the fitted terms reveal of the physics behind them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.events.raw import NOMINAL, Source
from eftlearn.events.weights.fit import WeightFit

HELICITY_EVENTS = 5000  # enough to meet the rare configurations
SQUARE_EVENTS = 100  # few, since each costs an eigenvalue problem
_ROUNDING = 1e-3  # of an event's largest eigenvalue, or of the SM cross section
_STANDARD_ERRORS = 3  # allowed for Monte Carlo noise
_TOLERATED_NEGATIVE_SHARE = 0.2  # of the events; weights that are mismatched spoil most
_FEWEST_OF_A_HELICITY = 5  # events, to have a range
_BULK = (0.1, 0.9)  # the quantiles that bound that range
_SEPARATION = 10  # between two such ranges, far more than the momenta alone cause
_NEGLIGIBLE_SQUARE = 1e-5  # at the largest point, over the nominal weight
_MISMATCH = "Check that the points match the weights, and that these are on the scale of the nominal weight."


class HelicityTerms(NamedTuple):
    """Of n events: the `helicities` of `Chunk`, (n, 2), and the terms over the nominal weight, (n, T)."""

    helicities: np.ndarray
    relative_terms: np.ndarray


def review_terms(source: Source, fit: WeightFit, terms: np.ndarray) -> None:
    """Warn of what is suspect in the `terms`, (n, T), of a whole file."""
    _warn_of_missing_sm(source, terms)
    if fit.spare:
        return  # the residual has checked the rest
    for cause in source.higher_orders:
        source.warn(f"{cause} There is no spare point to show such terms, and they would pass for lower ones.")
    if source.by_position or any(weight.label == NOMINAL for weight in fit.weights):
        _warn_if_no_square(source, fit, terms)


def _warn_of_missing_sm(source: Source, terms: np.ndarray) -> None:
    lacks_sm = (terms[:, 0] == 0) & terms.any(axis=1)
    if not lacks_sm.any():
        return
    if terms[:, 0].any():
        source.warn(
            f"{lacks_sm.sum()} events ({lacks_sm.mean():.1%}) have no SM weight. Where only such events lie, the ratio "
            "to the SM is infinite and limits mean little: add the backgrounds there, or cut those regions away."
        )
    else:
        source.warn("its SM cross section is 0, so the SM events that limits need are those of other files.")


def _warn_if_no_square(source: Source, fit: WeightFit, terms: np.ndarray) -> None:
    """A squared amplitude is negative nowhere."""
    for name, step in zip(fit.basis.names, fit.steps, strict=True):
        sm, linear, square = terms[:, fit.basis.axis(name)].T
        if _cross_section_turns_negative(sm, linear * step, square * step**2):
            source.warn(f"its cross section turns negative along {name}, which no squared amplitude does. {_MISMATCH}")
            return
    is_whole_quadratic = fit.is_total.all() and source.options.mixed_terms and terms[:, 1 + len(fit.basis) :].any()
    # At NLO, where some weights are negative, an event is no squared amplitude.
    if is_whole_quadratic and (terms[:, 0] >= 0).all():
        share = negative_share(fit.basis, terms, fit.steps)
        if share > _TOLERATED_NEGATIVE_SHARE:
            source.warn(
                f"the weights of {share:.0%} of its events turn negative at some point, which no squared amplitude "
                f"does. {_MISMATCH}"
            )


def negative_share(basis: Basis, terms: np.ndarray, steps: np.ndarray) -> float:
    """Of the first events, the share whose weight changes sign at some point, beyond rounding.

    Args:
        terms: (n, T).
        steps: The size of each coefficient at the points, (d,).
    """
    units = np.array([1, *steps])
    eigenvalues = np.linalg.eigvalsh(basis.to_matrix(terms[:SQUARE_EVENTS]) * units * units[:, None])
    margin = _ROUNDING * np.abs(eigenvalues).max(axis=1)
    changes_sign = (eigenvalues[:, 0] < -margin) & (eigenvalues[:, -1] > margin)
    return float(changes_sign.sum() / max(len(eigenvalues), 1))


def _cross_section_turns_negative(sm: np.ndarray, linear: np.ndarray, square: np.ndarray) -> bool:
    """Whether the sums of these terms, each (n,), have b^2 > 4 a c, beyond rounding and Monte Carlo noise."""
    if not square.any():
        return False  # linear by design
    sm_size = np.abs(sm).sum()
    largest_square = square.sum() + _STANDARD_ERRORS * np.linalg.norm(square) + _ROUNDING * sm_size
    least_linear = max(abs(linear.sum()) - _STANDARD_ERRORS * np.linalg.norm(linear), 0)
    return bool(least_linear**2 > 4 * sm_size * largest_square)


def review_helicities(source: Source, fit: WeightFit, events: HelicityTerms) -> None:
    """Warn if the weights were computed for each event's own helicities, and that matters.

    The header does not say. But weights summed over helicities depend on the momenta alone, so the square terms of
    events with different helicities overlap. Per helicity they can be orders of magnitude apart, and then the
    configurations that the SM hardly fills carry the term. Those of light fermions are held fixed: the SM fills each
    chirality. A coefficient that is on at the generation point has filled its own configurations.
    """
    generation_point = source.nominal.point if source.nominal else {}
    on_at_generation = {name.lower() for name, c in generation_point.items() if c}
    groups = _configurations_by_chirality(events.helicities)
    affected = []
    for name, step in zip(fit.basis.names, fit.steps, strict=True):
        squares = np.abs(events.relative_terms[:, fit.basis.term(name, name)]) * step**2
        squares = np.maximum(squares, _NEGLIGIBLE_SQUARE)
        if name.lower() not in on_at_generation and any(_lie_apart(squares, group) for group in groups):
            affected.append(name)
    if affected:
        source.warn(
            f"its weights were computed per helicity, so the quadratic terms of {', '.join(affected)} may be far too "
            "small: helicities that the SM hardly fills are lost. Reweight with `change helicity False` at the top "
            "of the card."
        )


def _configurations_by_chirality(helicities: np.ndarray) -> list[list[np.ndarray]]:
    """The rows of each helicity configuration, in groups that share the helicities of the light fermions."""
    configurations, configuration_of_event = np.unique(helicities, axis=0, return_inverse=True)
    groups = defaultdict(list)
    for number, (light_fermions, _) in enumerate(configurations):
        rows = np.flatnonzero(configuration_of_event == number)
        if len(rows) >= _FEWEST_OF_A_HELICITY:
            groups[light_fermions].append(rows)
    return list(groups.values())


def _lie_apart(squares: np.ndarray, configurations: list[np.ndarray]) -> bool:
    """Whether the bulk of the `squares`, (n,), of one configuration lies far above that of another."""
    lows, highs = np.array([np.quantile(squares[rows], _BULK) for rows in configurations]).T
    return bool(lows.max() > _SEPARATION * highs.min())
