"""The expected counts in fixed bins and their Monte Carlo variance, as functions of all parameters.

    N_b(c, nu) = sum_p kappa_p(nu) [Y_pb + sum_k (nu_k odd_pkb + bend(nu_k) even_pkb)] . m(c)
    kappa_p(nu) = exp(sum_j (nu_j s_pj + bend(nu_j) u_pj))

m(c) are the T monomials of the d coefficients, b runs over the B bins, p over processes and k over their K shapes.
`odd` and `even` are half the difference and the mean of the shifts at nu = +1 and -1. `bend` is |nu|, rounded off
within |nu| < 1 as HistFactory does by default (its code 4p).

The sum of the squared weights of a process is |F_pb m(c)|^2. As in HistFactory, a variation leaves its relative error
as it is. So with r_pb(nu) the factor by which the shapes change its SM yield, the variance of N_b is

    V_b(c, nu) = sum_p (kappa_p r_pb)^2 |F_pb m(c)|^2.

Everything takes M vectors of the P parameters theta = (c / units, nu) at once, as an array (M, P). Whoever
needs several predictions at the same points saves time by passing them through `Templates.at` first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from eftlearn.common.polynomial import Basis

# Up to this many terms and this size of monomial, a variance is quicker from the covariance than from its root.
# Further out, where terms cancel along a valley, only the root keeps its digits.
_FEW_TERMS = 24
_NEAR = 1e4
_LARGEST_LOG_KAPPA = 40  # so that a wild step of a fit does not overflow
_FLOOR = 1e-4  # a yield of 0 is held at the root of this, in events or in SM yields if those are below one event


class Gradient(NamedTuple):
    """The derivatives of a weighted sum over the bins.

    Attributes:
        by_theta: By each parameter, (M, P).
        by_bend: By bend(nu) of each parameter, (M, P), which `by_theta` includes.
        curvature: The second derivatives by the coefficients through m alone, (M, d, d).
    """

    by_theta: np.ndarray
    by_bend: np.ndarray
    curvature: np.ndarray


class Variance(NamedTuple):
    """The variance in each bin, (M, B), and what takes a weight for each bin to the gradient of their weighted sum."""

    values: np.ndarray
    gradient: Callable[[np.ndarray], np.ndarray]


class Slopes(NamedTuple):
    """N, (M, B), and dN / dtheta, (M, P, B)."""

    yields: np.ndarray
    slopes: np.ndarray


class _Mix(NamedTuple):
    """A process at M points: kappa, (M, 1), how much there is of each of its parts, (M, S), and m, (M, T)."""

    kappa: np.ndarray
    amounts: np.ndarray
    m: np.ndarray


class Points(NamedTuple):
    """theta, (M, P), with what every prediction there needs: m, (M, T), and the mix of each process."""

    theta: np.ndarray
    m: np.ndarray
    mixes: list[_Mix]


class _Partials(NamedTuple):
    """The derivatives of a sum over a process's bins by log kappa, (M, 1), its amounts, (M, S), and m, (M, T)."""

    by_log_kappa: np.ndarray
    by_amounts: np.ndarray
    by_m: np.ndarray


class Positive(NamedTuple):
    """Yields that are held above 0, and their derivative by the yields as they were, each (M, B)."""

    yields: np.ndarray
    slope: np.ndarray


def bend(nu: np.ndarray) -> np.ndarray:
    """How much there is of the even part of a variation: |nu|, and a polynomial that joins it smoothly at +-1."""
    square = nu * nu
    return np.where(square < 1, square * (15 + square * (3 * square - 10)) / 8, np.abs(nu))


def bend_slope(nu: np.ndarray) -> np.ndarray:
    square = nu * nu
    return np.where(square < 1, nu * (15 + square * (9 * square - 20)) / 4, np.sign(nu))


def bend_curvature(nu: np.ndarray) -> np.ndarray:
    square = nu * nu
    return np.where(square < 1, 15 * (1 + square * (3 * square - 4)) / 4, 0)


@dataclass(frozen=True, eq=False)
class Process:
    """One process in the B bins of one channel.

    Attributes:
        bins: Where those bins lie among all.
        terms: The yields Y, and then the odd and the even part of K shifts, (1 + 2 K, B, T).
        shapes: The position in theta of the nuisance of each shift, (K,).
        log_sizes, log_bends: s and u, the odd and the even part of log kappa for each parameter, (P,).
        noise: F, (B, R, T).
        part_of: The process of which this is one part, if normalisations act on only some of its events.
    """

    name: str
    bins: slice
    terms: np.ndarray
    shapes: np.ndarray
    log_sizes: np.ndarray
    log_bends: np.ndarray
    noise: np.ndarray
    part_of: str | None = None

    @cached_property
    def asymmetric(self) -> np.ndarray:
        """The positions in theta of the normalisations that have an even part."""
        return np.flatnonzero(self.log_bends)

    @cached_property
    def bent(self) -> np.ndarray:
        """Those of the `shapes` that have an even part."""
        return self.shapes[self.terms[1 + len(self.shapes) :].any(axis=(1, 2))]

    @cached_property
    def parts(self) -> np.ndarray:
        """The `terms` that count, (S, B, T). Their amounts are 1, nu, and bend(nu) if any shape has an even part."""
        return self.terms if len(self.bent) else self.terms[: 1 + len(self.shapes)]

    def mix(self, theta: np.ndarray, bends: np.ndarray, m: np.ndarray) -> _Mix:
        """At theta, (M, P), given bend(theta) and the monomials."""
        log_kappa = theta @ self.log_sizes
        if len(self.asymmetric):
            log_kappa += bends @ self.log_bends
        log_kappa = np.minimum(np.maximum(log_kappa, -_LARGEST_LOG_KAPPA), _LARGEST_LOG_KAPPA)  # np.clip is slow
        amounts = [np.ones((len(theta), 1)), theta[:, self.shapes]]
        if len(self.bent):
            amounts.append(bends[:, self.shapes])
        return _Mix(np.exp(log_kappa)[:, None], np.concatenate(amounts, axis=1), m)

    def yields(self, mix: _Mix) -> np.ndarray:
        """(M, B)."""
        return _outer(mix.amounts, mix.kappa * mix.m) @ self._table

    def shape_slopes(self, theta: np.ndarray, mix: _Mix) -> np.ndarray:
        """kappa (odd + bend'(nu) even), (M, K, B)."""
        n_shapes = len(self.shapes)
        shifts = mix.kappa * mix.m @ self.parts[1:].reshape(-1, mix.m.shape[1]).T
        shifts = shifts.reshape(len(theta), -1, self.parts.shape[1])
        if not len(self.bent):
            return shifts
        return shifts[:, :n_shapes] + bend_slope(theta[:, self.shapes])[:, :, None] * shifts[:, n_shapes:]

    def partials(self, mix: _Mix, weights: np.ndarray) -> _Partials:
        """Of the sum of its yields times `weights`, (M, B)."""
        by_terms = (weights * mix.kappa @ self._table.T).reshape(*mix.amounts.shape, -1)
        by_m = (mix.amounts[:, None] @ by_terms)[:, 0]
        by_amounts = (by_terms @ mix.m[:, :, None])[:, :, 0]
        return _Partials(np.sum(by_m * mix.m, axis=1, keepdims=True), by_amounts, by_m)

    def noise_scale(self, mix: _Mix) -> np.ndarray:
        """kappa r, (M, B), or (M, 1) without shapes."""
        return mix.kappa * mix.amounts @ self._relative_terms if len(self.shapes) else mix.kappa

    def roots(self, m: np.ndarray) -> np.ndarray:
        """F m, (M, B, R)."""
        return (m @ self.noise.reshape(-1, m.shape[1]).T).reshape(len(m), *self.noise.shape[:2])

    def variance(self, mix: _Mix) -> tuple[np.ndarray, Callable[[np.ndarray], _Partials]]:
        """Its part of V, (M, B), and what takes a weight for each bin to the derivatives of their weighted sum."""
        scale = self.noise_scale(mix)
        unvaried = self._squared_weights(mix.m)

        def partials(weights: np.ndarray) -> _Partials:
            scaled = weights * scale
            by_amounts = 2 * mix.kappa * (scaled * unvaried.values @ self._relative_terms.T)
            by_log_kappa = np.sum(by_amounts * mix.amounts, axis=1, keepdims=True)
            return _Partials(by_log_kappa, by_amounts, 2 * unvaried.gradient(scaled * scale))

        return scale**2 * unvaried.values, partials

    def _squared_weights(self, m: np.ndarray) -> Variance:
        """|F m|^2, with half its gradient by m."""
        n_points, n_terms = m.shape
        if n_terms <= _FEW_TERMS and np.abs(m).max() < _NEAR:

            def from_covariance(weights: np.ndarray) -> np.ndarray:
                return np.einsum("mij,mj->mi", (weights @ self._covariance).reshape(n_points, n_terms, n_terms), m)

            return Variance(np.maximum(_outer(m, m) @ self._covariance.T, 0), from_covariance)
        roots = self.roots(m)

        def from_roots(weights: np.ndarray) -> np.ndarray:
            return (weights[:, :, None] * roots).reshape(n_points, -1) @ self.noise.reshape(-1, n_terms)

        return Variance(np.einsum("mbr,mbr->mb", roots, roots), from_roots)

    @cached_property
    def _table(self) -> np.ndarray:
        """The `parts` as one matrix, (S T, B)."""
        return self.parts.mT.reshape(-1, self.parts.shape[1])

    @cached_property
    def _relative_terms(self) -> np.ndarray:
        """What takes the amounts to r, (S, B). A yield that has cancelled to below its error scales less."""
        sm = self.terms[0, :, 0]
        size = np.maximum(sm**2, np.sum(self.noise[:, :, 0] ** 2, axis=1))
        relative = np.divide(self.parts[:, :, 0] * sm, size, out=np.zeros(self.parts.shape[:2]), where=size > 0)
        relative[0] = 1
        return relative

    @cached_property
    def _covariance(self) -> np.ndarray:
        return (self.noise.mT @ self.noise).reshape(len(self.noise), -1)


@dataclass(frozen=True, eq=False)
class Templates:
    """All processes of all channels, for the d coefficients of `basis` in their `units`, (d,).

    Attributes:
        nuisances: Whether each nuisance parameter is constrained, by name.
    """

    basis: Basis
    units: np.ndarray
    nuisances: dict[str, bool]
    processes: tuple[Process, ...]

    @property
    def d(self) -> int:
        return len(self.units)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the P parameters."""
        return (*self.basis.names, *self.nuisances)

    @property
    def n_bins(self) -> int:
        return len(self.nominal)

    @cached_property
    def constrained(self) -> np.ndarray:
        """1 for each parameter with a unit Gaussian constraint and 0 for the others, (P,)."""
        return np.array([0.0] * self.d + list(self.nuisances.values()))

    @cached_property
    def nominal(self) -> np.ndarray:
        """The terms of the total yields at nu = 0, (B, T)."""
        total = np.zeros((max(process.bins.stop for process in self.processes), self.basis.n_terms))
        for process in self.processes:
            total[process.bins] += process.terms[0]
        return total

    @cached_property
    def linear(self) -> bool:
        """Whether there are no quadratic terms."""
        return not any(process.terms[:, :, 1 + self.d :].any() for process in self.processes)

    @cached_property
    def bent(self) -> np.ndarray:
        """The positions in theta of the nuisances whose up and down do not mirror each other."""
        return np.unique(np.concatenate([np.append(one.bent, one.asymmetric) for one in self.processes])).astype(int)

    def theta(self, c: np.ndarray) -> np.ndarray:
        """The parameters, (..., P), of points (..., d) in the coefficients' own units, with nominal nuisances."""
        return np.concatenate([c / self.units, np.zeros((*c.shape[:-1], len(self.nuisances)))], axis=-1)

    def at(self, theta: np.ndarray | Points) -> Points:
        if isinstance(theta, Points):
            return theta
        m = self.basis.monomials(theta[:, : self.d])
        bends = bend(theta) if len(self.bent) else theta  # which no process then reads
        return Points(theta, m, [process.mix(theta, bends, m) for process in self.processes])

    def rescaled(self, units: np.ndarray) -> "Templates":
        """The same model with the coefficients in other `units`, (d,)."""
        factors = self.basis.monomials(units / self.units)
        processes = (replace(one, terms=one.terms * factors, noise=one.noise * factors) for one in self.processes)
        return replace(self, units=units, processes=tuple(processes))

    def only(self, part: Basis) -> "Templates":
        """The templates with the other coefficients at 0."""
        columns = self.basis.columns(part)
        n_dropped = self.d - len(part)
        processes = tuple(
            replace(
                process,
                terms=process.terms[:, :, columns],
                shapes=process.shapes - n_dropped,
                log_sizes=process.log_sizes[n_dropped:],
                log_bends=process.log_bends[n_dropped:],
                noise=process.noise[:, :, columns],
            )
            for process in self.processes
        )
        units = self.units[[self.basis.index(name) for name in part.names]]
        return Templates(part, units, self.nuisances, processes)

    def yields(self, theta: np.ndarray | Points) -> np.ndarray:
        """N, (M, B)."""
        points = self.at(theta)
        total = np.zeros((len(points.theta), self.n_bins))
        for process, mix in zip(self.processes, points.mixes, strict=True):
            total[:, process.bins] += process.yields(mix)
        return total

    def slopes(self, theta: np.ndarray | Points, by_nuisances: bool = True) -> Slopes:
        """Unless `by_nuisances`, they are those by the coefficients alone, (M, d, B)."""
        theta, m, mixes = self.at(theta)
        total = np.zeros((len(theta), self.n_bins))
        slopes = np.zeros((len(theta), theta.shape[1] if by_nuisances else self.d, self.n_bins))
        for process, mix, table in zip(self.processes, mixes, self._slope_tables, strict=True):
            own = process.yields(mix)
            total[:, process.bins] += own
            by_c = _outer(mix.amounts, mix.kappa * m[:, : 1 + self.d]) @ table
            slopes[:, : self.d, process.bins] += by_c.reshape(len(theta), self.d, -1)
            if by_nuisances:
                for place in np.flatnonzero(process.log_sizes):
                    slopes[:, place, process.bins] += process.log_sizes[place] * own
                for place in process.asymmetric:
                    slopes[:, place, process.bins] += process.log_bends[place] * bend_slope(theta[:, [place]]) * own
                if len(process.shapes):
                    slopes[:, process.shapes, process.bins] += process.shape_slopes(theta, mix)
        return Slopes(total, slopes)

    def gradient(self, theta: np.ndarray | Points, weights: np.ndarray) -> Gradient:
        """Of sum_b weights_b N_b, for `weights` (M, B). It costs no more than the yields, and far less than slopes."""
        points = self.at(theta)
        mixes = zip(self.processes, points.mixes, strict=True)
        return self._chained(points, [process.partials(mix, weights[:, process.bins]) for process, mix in mixes])

    def variance(self, theta: np.ndarray | Points) -> Variance:
        """V, with its gradient by theta."""
        points = self.at(theta)
        total = np.zeros((len(points.theta), self.n_bins))
        derivatives = []
        for process, mix in zip(self.processes, points.mixes, strict=True):
            own, partials = process.variance(mix)
            total[:, process.bins] += own
            derivatives.append((partials, process.bins))

        def gradient(weights: np.ndarray) -> np.ndarray:
            return self._chained(points, [partials(weights[:, bins]) for partials, bins in derivatives]).by_theta

        return Variance(total, gradient)

    def _chained(self, points: Points, partials: list[_Partials]) -> Gradient:
        """The chain rule, from the partial derivatives of each process."""
        by_log_kappa = np.hstack([own.by_log_kappa for own in partials])
        by_theta = by_log_kappa @ np.array([process.log_sizes for process in self.processes])
        by_bend = by_log_kappa @ np.array([process.log_bends for process in self.processes])
        for process, own in zip(self.processes, partials, strict=True):
            if len(process.shapes):
                by_theta[:, process.shapes] += own.by_amounts[:, 1 : 1 + len(process.shapes)]
            if len(process.bent):
                by_bend[:, process.shapes] += own.by_amounts[:, 1 + len(process.shapes) :]
        if len(self.bent):
            by_theta += by_bend * bend_slope(points.theta)
        by_c = 2 * self.basis.to_matrix(np.sum([own.by_m for own in partials], axis=0))[:, 1:]
        by_theta[:, : self.d] += (by_c @ points.m[:, : 1 + self.d, None])[:, :, 0]
        return Gradient(by_theta, by_bend, curvature=by_c[:, :, 1:])

    def fluctuations(self, theta: np.ndarray) -> list[np.ndarray]:
        """kappa r F m for each process, (M, its bins, R). The squares sum to V."""
        mixes = zip(self.processes, self.at(theta).mixes, strict=True)
        return [process.roots(mix.m) * process.noise_scale(mix)[:, :, None] for process, mix in mixes]

    def squares(self, fluctuations: list[np.ndarray]) -> np.ndarray:
        """The variance in each bin, (M, B)."""
        total = np.zeros((len(fluctuations[0]), self.n_bins))
        for process, roots in zip(self.processes, fluctuations, strict=True):
            total[:, process.bins] += np.einsum("mbr,mbr->mb", roots, roots)
        return total

    @cached_property
    def _slope_tables(self) -> list[np.ndarray]:
        """For each process, what takes its amounts times (1, c) to its slopes by c, (S (d + 1), d B)."""
        matrices = (2 * self.basis.to_matrix(process.parts)[..., 1:] for process in self.processes)
        return [matrix.transpose(0, 2, 3, 1).reshape(-1, self.d * matrix.shape[1]) for matrix in matrices]


def _outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Every product of a column of a, (M, i), and one of b, (M, j), as (M, i j)."""
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def positive(templates: Templates, yields: np.ndarray) -> Positive:
    """The yields held smoothly above 0, which linear terms alone or negative weights can cross."""
    floor = _FLOOR * np.minimum(templates.nominal[:, 0], 1) ** 2
    root = np.sqrt(yields**2 + 4 * floor)
    size = (np.abs(yields) + root) / 2
    held = np.where(yields > 0, size, floor / size)
    return Positive(held, held / root)
