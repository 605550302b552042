"""Weights, and the terms that the user asks for, as linear combinations of the terms of the file's polynomial."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from eftlearn.common.polynomial import Basis, Point
from eftlearn.errors import first_few
from eftlearn.events.raw import NOMINAL, Weight
from eftlearn.events.weights.solver import stack


def design_of(basis: Basis, weights: Sequence[Weight]) -> sparse.csr_array:
    """What each weight takes of each term, (k, T)."""
    rows = []
    for weight in weights:
        if weight.term is not None:
            rows.append((np.array([basis.term(*weight.term)]), np.ones(1)))
            continue
        on = sorted((basis.index(name) + 1, value) for name, value in weight.point.items() if value)
        index, c = (np.array(part) for part in zip((0, 1.0), *on, strict=True))
        i, j = np.nonzero(np.tri(len(c), dtype=bool).T)
        kept = slice(None) if weight.degree is None else (i > 0).astype(int) + (j > 0) == weight.degree
        rows.append((basis.position(index[i], index[j])[kept], (c[i] * c[j])[kept]))
    return stack(rows, basis.n_terms)


def directions(basis: Basis, combinations: Mapping[str, Point]) -> dict[str, Point]:
    """The coefficients, each as a direction among the file's parameters. A combination replaces its members."""
    names = {name.lower() for name in basis.names}
    own = {
        name: present
        for name, members in combinations.items()
        if (present := {member: factor for member, factor in members.items() if member.lower() in names})
    }
    replaced = {member.lower() for members in own.values() for member in members}
    single = [name for name in basis.names if name.lower() not in replaced]
    Basis([*own, *single])  # refuses a name that is taken
    return {**own, **{name: {name: 1.0} for name in single}}


def projection(basis: Basis, coefficients: Mapping[str, Point]) -> sparse.csr_array:
    """The terms of the polynomial in `coefficients`, which are directions in `basis`, (T', T)."""
    factors = [[(0, 1.0)], *([(basis.index(n) + 1, c) for n, c in point.items()] for point in coefficients.values())]
    rows = []
    for a, b in zip(*Basis(coefficients).pairs, strict=True):
        entries = [
            (basis.position(min(i, j), max(i, j)), x * y * (1 + (i == j)) / (1 + (a == b)))
            for i, x in factors[a]
            for j, y in factors[b]
        ]
        rows.append((np.array([column for column, _ in entries]), np.array([value for _, value in entries])))
    return stack(rows, basis.n_terms)


def undetermined(basis: Basis, known: np.ndarray, weights: Sequence[Weight], n_points: int) -> str:
    """The message that `weights` determine only the `known` terms of `basis`, with what can be done."""
    missing = np.flatnonzero(~known)
    labels = np.array(basis.labels)[missing[np.argsort(~np.equal(*basis.pairs)[missing], kind="stable")]]
    finding = (
        f"its {n_points} distinct points do not determine {len(labels)} terms of the polynomial in {len(basis)} "
        f"coefficients: {first_few(labels)}."
    )
    alone = [name for name in basis.names if known[basis.axis(name)].all()]
    if together := _moving_together([name for name in basis.names if name not in alone], weights):
        spelt = ", ".join(
            f"{'_'.join(group)}: {{{', '.join(f'{name}: {factor:.7g}' for name, factor in group.items())}}}"
            for group in together
        )
        return (
            f"{finding} {'; '.join(' and '.join(group) for group in together)} always move together. "
            f"Make them one coefficient, under a name of your choice, with the option combinations={{{spelt}}}."
        )
    remedies = ["Reweight at more points (eftlearn-card writes the card)"]
    if len(alone) == len(basis):
        remedies.append("set mixed_terms=false for the limits on one coefficient at a time")
    if alone:
        remedies.append(f"take single coefficients, as in coefficients=[{alone[0]}] (any of {first_few(alone)})")
    remedies.append("keep the linear terms only with order=linear")
    return f"{finding} {', or '.join(remedies)}."


def _moving_together(names: Sequence[str], weights: Sequence[Weight]) -> list[dict[str, float]]:
    """Groups whose values are in one proportion at every point, with those proportions."""
    points = [
        {name.lower(): value for name, value in weight.point.items()}
        for weight in weights
        if weight.label != NOMINAL and weight.term is None
    ]
    groups: dict[bytes, dict[str, float]] = {}
    for name in names:
        values = np.array([point.get(name.lower(), 0.0) for point in points])
        if values.any():
            first = values[np.flatnonzero(values)[0]]
            groups.setdefault((np.round(values / first, 5) + 0.0).tobytes(), {})[name] = first
    # The largest member gets the factor 1, and a positive one comes before a negative one.
    ordered = (sorted(group.items(), key=lambda item: (-abs(item[1]), -item[1])) for group in groups.values())
    return [{name: value / group[0][1] for name, value in group} for group in ordered if len(group) > 1]
