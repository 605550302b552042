"""What the fitted terms reveal of the physics behind them."""

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.events.raw import NOMINAL, Source
from eftlearn.events.weights.fit import WeightFit

HELICITY_EVENTS = 5000
SQUARE_EVENTS = 100
_ROUNDING = 1e-3  # of an event's largest eigenvalue
_FEWEST_OF_A_HELICITY = 5
_SEPARATION = 10
_MISMATCH = "Check that the points match the weights, and that these are on the scale of the nominal weight."
_NEGLIGIBLE = 1e-5  # a square term at the largest point, over the nominal weight


def review_terms(source: Source, fit: WeightFit, terms: np.ndarray) -> None:
    """Warn of what is suspect in the `terms` of a whole file."""
    if (without := (terms[:, 0] == 0) & terms.any(axis=1)).any():
        source.warn(
            f"{without.sum()} events ({without.mean():.1%}) have no SM weight. Where only such events lie, the ratio "
            "to the SM is infinite and limits mean little: add the backgrounds there, or cut those regions away."
            if terms[:, 0].any()
            else "its SM cross section is 0. Limits need SM events too: give them with the option add."
        )
    if fit.spare:
        return
    for text in source.higher_orders:
        source.warn(f"{text} There is no spare point to show such terms, and they would pass for lower ones.")
    if source.by_position or any(weight.label == NOMINAL for weight in fit.weights):
        for name, step in zip(fit.basis.names, fit.steps, strict=True):
            if _turns_negative(*(terms[:, fit.basis.axis(name)] * [1, step, step**2]).T):
                source.warn(
                    f"its cross section turns negative along {name}, which no squared amplitude does. " + _MISMATCH
                )
                return
        squared = fit.totals.all() and source.options.mixed_terms and terms[:, 1 + len(fit.basis) :].any()
        # At NLO, where some weights are negative, an event is no squared amplitude.
        if squared and (terms[:, 0] >= 0).all() and (share := negative_share(fit.basis, terms, fit.steps)) > 0.2:
            source.warn(
                f"the weights of {share:.0%} of its events turn negative at some point, which no squared amplitude "
                f"does. {_MISMATCH}"
            )


def negative_share(basis: Basis, terms: np.ndarray, steps: np.ndarray) -> float:
    """Of the first events, the share whose weight changes sign at some point, beyond rounding.

    Args:
        steps: The size of each coefficient at the points, (d,).
    """
    units = np.array([1, *steps])
    sizes = np.linalg.eigvalsh(basis.to_matrix(terms[:SQUARE_EVENTS]) * units * units[:, None])
    margin = _ROUNDING * np.abs(sizes).max(axis=1)
    return float(((sizes[:, 0] < -margin) & (sizes[:, -1] > margin)).sum() / max(len(sizes), 1))


def _turns_negative(sm: np.ndarray, linear: np.ndarray, square: np.ndarray) -> bool:
    """Beyond rounding and Monte Carlo noise. Weights that are linear by design do not count."""
    most_square = square.sum() + 3 * np.linalg.norm(square) + 1e-3 * np.abs(sm).sum()
    least_linear = max(abs(linear.sum()) - 3 * np.linalg.norm(linear), 0)
    return bool(square.any() and least_linear**2 > 4 * np.abs(sm).sum() * most_square)


def review_helicities(source: Source, fit: WeightFit, helicities: np.ndarray, relative: np.ndarray) -> None:
    """Warn if the weights were computed for each event's own helicities, and that matters.

    The header does not say. But weights summed over helicities depend on the momenta alone, so the square terms of
    events with different helicities overlap. Per helicity they can be orders of magnitude apart, and then the
    configurations that the SM hardly fills carry the term. Those of light fermions are held fixed: the SM fills each
    chirality. A coefficient that is on at the generation point has filled its own configurations.

    Args:
        helicities: Those of `Chunk`, (n, 2).
        relative: The terms over the nominal weight, (n, T).
    """
    generated = {name.lower() for name, c in (source.nominal.point if source.nominal else {}).items() if abs(c) > 0}
    classes, members, counts = np.unique(helicities, axis=0, return_inverse=True, return_counts=True)
    affected = []
    for name, step in zip(fit.basis.names, fit.steps, strict=True):
        sizes = np.maximum(np.abs(relative[:, fit.basis.term(name, name)]) * step**2, _NEGLIGIBLE)
        ranges: dict[int, list[np.ndarray]] = {}
        for k in np.flatnonzero(counts >= _FEWEST_OF_A_HELICITY):
            ranges.setdefault(classes[k, 0], []).append(np.quantile(sizes[members.ravel() == k], [0.1, 0.9]))
        apart = (max(low for low, _ in own) > _SEPARATION * min(high for _, high in own) for own in ranges.values())
        if name.lower() not in generated and any(apart):
            affected.append(name)
    if affected:
        source.warn(
            f"its weights were computed per helicity, so the quadratic terms of {', '.join(affected)} may be far too "
            "small: helicities that the SM hardly fills are lost. Reweight with `change helicity False` at the top "
            "of the card."
        )
