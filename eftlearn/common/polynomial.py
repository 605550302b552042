"""Quadratic polynomials in named Wilson coefficients.

    q(c) = q_0 + sum_i q_i c_i + sum_{i <= j} q_ij c_i c_j

A polynomial is stored as its terms in the order 1, c_1 ... c_d, c_1 c_1, c_1 c_2 ... c_1 c_d, c_2 c_2 ... c_d c_d.
One polynomial per event is an array of shape (n, T), with T = (d + 1)(d + 2) / 2.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, first_few

Point = Mapping[str, float]
SMALLEST_RATIO = 1e-12
_FEW_TERMS = 6  # those of two coefficients, which are read without the other columns
_SMALLEST_SINGULAR_VALUE = 1e-10  # relative to the largest; below it the points do not determine a combination
_RECOVERY_TOLERANCE = 1e-9  # within which a fit gives back a term that it determines
_ROUNDING = 1e-13  # relative to its row, below which an entry of the inverse is an exact 0 that rounding has spoilt


@dataclass(frozen=True, init=False)
class Basis:
    """The terms of a quadratic polynomial in the coefficients `names`, which match in any letter case.

    >>> basis = Basis(["cW", "cB"])
    >>> basis.labels
    ['1', 'cW', 'cB', 'cW^2', 'cW*cB', 'cB^2']
    >>> float(basis.evaluate(np.arange(1.0, 7.0), {"cW": 2}))
    21.0
    """

    names: tuple[str, ...]

    def __init__(self, names: Iterable[str]) -> None:
        object.__setattr__(self, "names", tuple(names))
        if len({name.lower() for name in self.names}) < len(self.names):
            raise EftlearnError(f"A coefficient is named twice in {', '.join(self.names)}. Rename one of them.")

    @classmethod
    def of_points(cls, points: Iterable[Point]) -> "Basis":
        """The coefficients that the points name, in order of appearance."""
        names: dict[str, str] = {}
        for point in points:
            for name in point:
                names.setdefault(name.lower(), name)
        return cls(names.values())

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return str(name).lower() in self._positions

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Indices (I, J), each (T,), such that a term is c_I c_J with c_0 = 1."""
        rows, columns = np.triu_indices(len(self) + 1)
        return rows, columns

    @property
    def n_terms(self) -> int:
        return len(self.pairs[0])

    @property
    def degrees(self) -> np.ndarray:
        """0, 1 or 2 for each term, (T,)."""
        return np.count_nonzero(self.pairs, axis=0)

    @property
    def labels(self) -> list[str]:
        """`1`, `cW`, `cW^2`, `cW*cB` ... in the order of the terms."""
        names = ("1", *self.names)
        labels = []
        for i, j in zip(*self.pairs, strict=True):
            if i == 0:
                labels.append(names[j])
            elif i == j:
                labels.append(f"{names[i]}^2")
            else:
                labels.append(f"{names[i]}*{names[j]}")
        return labels

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name.lower(): position for position, name in enumerate(self.names)}

    def index(self, name: str) -> int:
        """The position of a coefficient."""
        position = self._positions.get(str(name).lower())
        if position is not None:
            return position
        raise EftlearnError(f"Unknown coefficient {name!r}. Use one of: {', '.join(self.names) or '(there are none)'}.")

    def term(self, *names: str) -> int:
        """The position of the term that multiplies no, one or two coefficients."""
        factors = [self.index(name) + 1 for name in names]
        factors += [0] * (2 - len(names))  # c_0 = 1
        i, j = sorted(factors)
        return self.position(i, j)

    def position(self, i: Any, j: Any) -> Any:
        """The inverse of `pairs`: where the term c_i c_j stands, for i <= j. Both may be arrays."""
        return i * (len(self) + 1) - i * (i - 1) // 2 + j - i

    def axis(self, name: str) -> np.ndarray:
        """The positions of the terms 1, c and c^2 of one coefficient, (3,)."""
        return np.array([self.term(), self.term(name), self.term(name, name)])

    def vector(self, point: Point | None) -> np.ndarray:
        """The point as an array c, (d,). A coefficient that it does not name is 0."""
        c = np.zeros(len(self))
        if point is None:
            return c
        if not isinstance(point, Mapping):
            raise EftlearnError(f"{point!r} is not a point. Give a mapping from coefficient name to value.")
        Basis(point)  # refuses one name in two spellings
        for name, value in point.items():
            position = self.index(name)
            try:
                c[position] = value
            except (TypeError, ValueError):
                c[position] = np.nan
            if not np.isfinite(c[position]):
                raise EftlearnError(f"The coefficient {name} has the value {value!r}. Give a finite number.")
        return c

    def point(self, c: np.ndarray) -> dict[str, float]:
        """The inverse of `vector`."""
        return {name: float(value) for name, value in zip(self.names, c, strict=True)}

    def named(self, c: np.ndarray) -> dict[str, float]:
        """The same without the coefficients that are 0."""
        return {name: value for name, value in self.point(c).items() if value}

    def known_part(self, point: Point) -> np.ndarray:
        """As `vector`, for a point that may name other coefficients too."""
        return self.vector({name: value for name, value in point.items() if name in self})

    def substitution(self, axes: np.ndarray) -> np.ndarray:
        """The matrix, (T, T'), that takes terms in c to terms in the k numbers y for which c = y @ axes, (k, d)."""
        # With c_0 = y_0 = 1, c_i = sum_a y_a M_ai. So c_i c_j holds y_a y_b with the factor M_ai M_bj + M_bi M_aj if
        # a < b, and with its first part alone if a = b.
        m = np.block([[np.eye(1, 1 + len(self))], [np.zeros((len(axes), 1)), axes]])
        i, j = self.pairs
        a, b = np.triu_indices(len(m))
        direct = m[a][:, i] * m[b][:, j]
        exchanged = m[b][:, i] * m[a][:, j]
        return (direct + np.where((a < b)[:, None], exchanged, 0)).T

    def monomials(self, c: Point | np.ndarray | None) -> np.ndarray:
        """What each term is multiplied by, (..., T), at a point or at an array of points (..., d)."""
        c = c if isinstance(c, np.ndarray) else self.vector(c)
        padded = np.concatenate([np.ones((*c.shape[:-1], 1)), c], axis=-1)
        return padded[..., self.pairs[0]] * padded[..., self.pairs[1]]

    def design(self, points: Sequence[Point]) -> np.ndarray:
        """The monomials of k points, (k, T)."""
        return self.monomials(np.array([self.vector(point) for point in points]).reshape(len(points), len(self)))

    def evaluate(self, terms: np.ndarray, point: Point | np.ndarray | None) -> np.ndarray:
        """The polynomials `terms`, (..., T), at one point."""
        monomials = self.monomials(point)
        if monomials.ndim == 1 and len(monomials) > _FEW_TERMS:
            used = np.flatnonzero(monomials)
            if len(used) <= _FEW_TERMS:
                return np.asarray(terms)[..., used] @ monomials[used]
        return terms @ monomials

    def along(self, direction: Point | np.ndarray) -> np.ndarray:
        """The matrix (T, 3) that takes terms to those of 1, t and t^2 on the line c = t * direction."""
        degree_indicator = np.eye(3)[self.degrees]
        return self.monomials(direction)[:, None] * degree_indicator

    def subset(self, names: Iterable[str]) -> "Basis":
        """The basis of some of the coefficients, spelt as they are here."""
        return Basis(self.names[self.index(name)] for name in names)

    def columns(self, part: "Basis") -> np.ndarray:
        """Where the terms of `part` stand among these: `terms[:, columns]` sets the other coefficients to 0."""
        factors = [(), *((name,) for name in part.names)]
        return np.array([self.term(*factors[i], *factors[j]) for i, j in zip(*part.pairs, strict=True)], dtype=int)

    def to_matrix(self, terms: np.ndarray) -> np.ndarray:
        """The symmetric matrices A, (..., d + 1, d + 1), with q(c) = (1, c) A (1, c)."""
        upper = np.zeros((*terms.shape[:-1], len(self) + 1, len(self) + 1))
        upper[..., self.pairs[0], self.pairs[1]] = terms
        return (upper + upper.swapaxes(-1, -2)) / 2

    def from_matrix(self, matrix: np.ndarray) -> np.ndarray:
        """The inverse of `to_matrix`."""
        rows, columns = self.pairs
        return matrix[..., rows, columns] * np.where(rows == columns, 1, 2)

    def fit(self, weights: np.ndarray, points: Sequence[Point]) -> np.ndarray:
        """The least-squares terms, (n, T), of `weights`, (n, k), given at k points."""
        inverse, determined = solve(self.design(points))
        if not determined.all():
            missing = first_few(np.array(self.labels)[~determined])
            raise EftlearnError(f"The {len(points)} points do not determine the terms {missing}. Add points.")
        return weights @ inverse.T


def solve(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares inverse, (T, k), of monomials at k points, (k, T), and which terms they determine, (T,)."""
    norms = np.linalg.norm(design, axis=0)
    norms = np.where(norms > 0, norms, 1)
    scaled = design / norms
    inverse = np.linalg.pinv(scaled, rcond=_SMALLEST_SINGULAR_VALUE)
    recovered = np.einsum("tk,kt->t", inverse, scaled)  # the diagonal of inverse @ scaled
    determined = np.abs(recovered - 1) < _RECOVERY_TOLERANCE
    largest_in_row = np.abs(inverse).max(axis=1, keepdims=True, initial=0)
    inverse[np.abs(inverse) < _ROUNDING * largest_in_row] = 0
    return inverse / norms[:, None], determined


def log_of(ratio: np.ndarray) -> np.ndarray:
    """tau = log r. A ratio that rounds to zero or below counts as `SMALLEST_RATIO`."""
    return np.log(np.maximum(ratio, SMALLEST_RATIO))
