"""What to tell a user whose points do not determine the polynomial."""

from collections.abc import Mapping, Sequence

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.errors import first_few
from eftlearn.events.raw import NOMINAL, Weight

_PROPORTION_DECIMALS = 5  # fewer than the 7 digits to which a header gives its points


def undetermined_message(basis: Basis, known: np.ndarray, weights: Sequence[Weight], n_points: int) -> str:
    """The message that `weights` determine only the `known` terms of `basis`, (T,), with what can be done."""
    is_square = np.equal(*basis.pairs)
    labels = np.array(basis.labels)
    missing = [*labels[~known & is_square], *labels[~known & ~is_square]]
    finding = (
        f"its {n_points} distinct points do not determine {len(missing)} terms of the polynomial in {len(basis)} "
        f"coefficients: {first_few(missing)}."
    )
    known_alone = [name for name in basis.names if known[basis.axis(name)].all()]
    groups = _moving_together([name for name in basis.names if name not in known_alone], weights)
    if groups:
        return f"{finding} {_advice_to_combine(groups)}"
    remedies = ["Reweight at more points (eftlearn-card writes the card)"]
    if len(known_alone) == len(basis):
        remedies.append("set mixed_terms=false for the limits on one coefficient at a time")
    if known_alone:
        remedies.append(
            f"take single coefficients, as in coefficients=[{known_alone[0]}] (any of {first_few(known_alone)})"
        )
    remedies.append("keep the linear terms only with order=linear")
    return f"{finding} {', or '.join(remedies)}."


def _advice_to_combine(groups: Sequence[Mapping[str, float]]) -> str:
    names = "; ".join(" and ".join(group) for group in groups)
    entries = []
    for group in groups:
        members = ", ".join(f"{name}: {factor:.7g}" for name, factor in group.items())
        entries.append("_".join(group) + ": {" + members + "}")
    option = "combinations={" + ", ".join(entries) + "}"
    return (
        f"{names} always move together. "
        f"Make them one coefficient, under a name of your choice, with the option {option}."
    )


def _moving_together(names: Sequence[str], weights: Sequence[Weight]) -> list[dict[str, float]]:
    """Groups whose values are in one proportion at every point, with those proportions."""
    points = [
        {name.lower(): value for name, value in weight.point.items()}
        for weight in weights
        if weight.label != NOMINAL and weight.term is None
    ]
    by_pattern: dict[tuple[float, ...], dict[str, float]] = {}
    for name in names:
        values = np.array([point.get(name.lower(), 0.0) for point in points])
        if values.any():
            first_value = values[values != 0][0]
            pattern = tuple(np.round(values / first_value, _PROPORTION_DECIMALS))
            by_pattern.setdefault(pattern, {})[name] = first_value
    return [_relative_to_largest(group) for group in by_pattern.values() if len(group) > 1]


def _relative_to_largest(values: Mapping[str, float]) -> dict[str, float]:
    """The largest comes first and gets the factor 1. Of two of one size, that is the positive one."""
    names = sorted(values, key=lambda name: (-abs(values[name]), -values[name]))
    return {name: values[name] / values[names[0]] for name in names}
