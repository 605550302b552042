"""The expected counts in fixed bins and their Monte Carlo variance, as functions of all parameters.

    N_b(c, nu) = sum_p kappa_p(nu) [Y_pb + sum_k (nu_k odd_pkb + bend(nu_k) even_pkb)] . m(c)
    kappa_p(nu) = exp(sum_j s_pj nu_j)

m(c) are the T monomials of the d coefficients, b runs over the B bins, p over processes and k over their K shapes.
`odd` and `even` are half the difference and the mean of the shifts at nu = +1 and -1. `bend` is |nu|, rounded off
within |nu| < 1 as HistFactory does by default (its code 4p). V_b(c, nu) is the sum of the squared weights in N_b.

Everything takes M vectors of the P parameters theta = (c / units, nu) at once, as an array (M, P).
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
_LARGEST_SCALE = 10  # by which variations may multiply the noise of a bin whose weights nearly cancel
_FLOOR = 1e-4  # a yield of 0 is held at the root of this, in events or in SM yields if those are below one event


class Variance(NamedTuple):
    """The variance in each bin, (M, B), and what takes a weight for each bin to the gradient of their weighted sum."""

    values: np.ndarray
    gradient: Callable[[np.ndarray], np.ndarray]


class Slopes(NamedTuple):
    """N, (M, B), and dN / dtheta, (M, P, B)."""

    yields: np.ndarray
    slopes: np.ndarray


class Positive(NamedTuple):
    """Yields that are held above 0, and their derivative by the yields as they were, each (M, B)."""

    yields: np.ndarray
    slope: np.ndarray


def bend(nu: np.ndarray) -> np.ndarray:
    """How much there is of the even part of a variation: |nu|, and a polynomial that joins it smoothly at +-1."""
    inner = np.clip(nu, -1, 1)
    return np.where(np.abs(nu) < 1, inner**2 * (15 - 10 * inner**2 + 3 * inner**4) / 8, np.abs(nu))


def bend_slope(nu: np.ndarray) -> np.ndarray:
    inner = np.clip(nu, -1, 1)
    return inner * (15 - 20 * inner**2 + 9 * inner**4) / 4


def bend_curvature(nu: np.ndarray) -> np.ndarray:
    inner = np.clip(nu, -1, 1)
    return np.where(np.abs(nu) < 1, 15 * (1 - 4 * inner**2 + 3 * inner**4) / 4, 0)


@dataclass(frozen=True, eq=False)
class Process:
    """One process in the B bins of one channel.

    Attributes:
        bins: Where those bins lie among all.
        terms: The yields Y, and then the odd and the even part of K shifts, (1 + 2 K, B, T).
        shapes: The position in theta of the nuisance of each shift, (K,).
        log_sizes: s, such that log kappa = theta . s, (P,).
        noise: F, (B, R, T + K), such that the variance of a yield is |F (m, nu)|^2.
    """

    name: str
    bins: slice
    terms: np.ndarray
    shapes: np.ndarray
    log_sizes: np.ndarray
    noise: np.ndarray

    @property
    def even(self) -> np.ndarray:
        """The even parts of the shifts, (K, B, T)."""
        return self.terms[1 + len(self.shapes) :]

    def kappa(self, theta: np.ndarray) -> np.ndarray:
        """The normalisation factor, (M, 1)."""
        log_kappa = np.maximum(theta @ self.log_sizes, -_LARGEST_LOG_KAPPA)  # np.clip is slow to call
        return np.exp(np.minimum(log_kappa, _LARGEST_LOG_KAPPA))[:, None]

    def amounts(self, theta: np.ndarray) -> np.ndarray:
        """How much there is of each of the `terms`: 1, nu and bend(nu), (M, 1 + 2 K)."""
        ones = np.ones((len(theta), 1))
        if not len(self.shapes):
            return ones
        nu = theta[:, self.shapes]
        return np.concatenate([ones, nu, bend(nu)], axis=1)

    def parts(self, m: np.ndarray) -> np.ndarray:
        """The `terms` at the monomials m, (M, T): the yields and each part of the shifts, (M, 1 + 2 K, B)."""
        return (m @ self.terms.reshape(-1, m.shape[1]).T).reshape(len(m), *self.terms.shape[:2])

    def roots(self, x: np.ndarray) -> np.ndarray:
        """F x, (M, B, R), for x, (M, T + K)."""
        return (x @ self.noise.reshape(-1, x.shape[1]).T).reshape(len(x), *self.noise.shape[:2])

    def variance(self, x: np.ndarray) -> Variance:
        """|F x|^2 for x, (M, T + K), with half its gradient by x."""
        n_points, size = x.shape
        if size <= _FEW_TERMS and np.abs(x).max() < _NEAR:
            products = (x[:, :, None] * x[:, None]).reshape(n_points, -1)

            def from_covariance(weights: np.ndarray) -> np.ndarray:
                return np.einsum("mij,mj->mi", (weights @ self._covariance).reshape(n_points, size, size), x)

            return Variance(np.maximum(products @ self._covariance.T, 0), from_covariance)
        roots = self.roots(x)

        def from_roots(weights: np.ndarray) -> np.ndarray:
            return (weights[:, :, None] * roots).reshape(n_points, -1) @ self.noise.reshape(-1, size)

        return Variance(np.einsum("mbr,mbr->mb", roots, roots), from_roots)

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
        places = [process.shapes[process.even.any(axis=(1, 2))] for process in self.processes]
        return np.unique(np.concatenate(places)).astype(int)

    def theta(self, c: np.ndarray) -> np.ndarray:
        """The parameters, (..., P), of points (..., d) in the coefficients' own units, with nominal nuisances."""
        return np.concatenate([c / self.units, np.zeros((*c.shape[:-1], len(self.nuisances)))], axis=-1)

    def monomials(self, theta: np.ndarray) -> np.ndarray:
        """m, (M, T)."""
        return self.basis.monomials(theta[:, : self.d])

    def rescaled(self, units: np.ndarray) -> "Templates":
        """The same model with the coefficients in other `units`, (d,)."""
        factors = self.basis.monomials(units / self.units)
        processes = []
        for process in self.processes:
            noise = process.noise * np.append(factors, np.ones(len(process.shapes)))
            processes.append(replace(process, terms=process.terms * factors, noise=noise))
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
                noise=process.noise[:, :, [*columns, *range(self.basis.n_terms, process.noise.shape[2])]],
            )
            for process in self.processes
        )
        units = self.units[[self.basis.index(name) for name in part.names]]
        return Templates(part, units, self.nuisances, processes)

    def yields(self, theta: np.ndarray) -> np.ndarray:
        """N, (M, B)."""
        m = self.monomials(theta)
        total = np.zeros((len(theta), self.n_bins))
        for process in self.processes:
            amounts = process.amounts(theta) * process.kappa(theta)
            total[:, process.bins] += np.einsum("ms,msb->mb", amounts, process.parts(m))
        return total

    def slopes(self, theta: np.ndarray) -> Slopes:
        n_points = len(theta)
        m = self.monomials(theta)
        total = np.zeros((n_points, self.n_bins))
        slopes = np.zeros((*theta.shape, self.n_bins))
        for process, gradients in zip(self.processes, self._gradients, strict=True):
            kappa = process.kappa(theta)
            amounts = process.amounts(theta) * kappa
            parts = process.parts(m)
            own = np.einsum("ms,msb->mb", amounts, parts)
            total[:, process.bins] += own
            by_c = (amounts[:, :, None] * m[:, None, : 1 + self.d]).reshape(n_points, -1) @ gradients
            slopes[:, : self.d, process.bins] += by_c.reshape(n_points, self.d, -1)
            for place in np.flatnonzero(process.log_sizes):
                slopes[:, place, process.bins] += process.log_sizes[place] * own
            if len(process.shapes):
                slopes[:, process.shapes, process.bins] += kappa[:, :, None] * _shape_slopes(process, theta, parts)
        return Slopes(total, slopes)

    def by_bend(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The derivative of sum_b weights_b N_b by bend(nu) of each parameter, (M, P). The weights are (M, B)."""
        m = self.monomials(theta)
        found = np.zeros_like(theta)
        for process in self.processes:
            by_term = np.tensordot(weights[:, process.bins] * process.kappa(theta), process.even, axes=(1, 1))
            found[:, process.shapes] += np.einsum("mkt,mt->mk", by_term, m)
        return found

    def variance(self, theta: np.ndarray) -> Variance:
        """V, with its gradient by theta."""
        m = self.monomials(theta)
        total = np.zeros((len(theta), self.n_bins))
        parts = []
        for process in self.processes:
            kappa = process.kappa(theta)
            x = np.hstack([m, theta[:, process.shapes]]) * kappa
            own = process.variance(x)
            total[:, process.bins] += own.values
            parts.append((process, kappa, x, own))

        def gradient(weights: np.ndarray) -> np.ndarray:
            found = np.zeros_like(theta)
            by_m = np.zeros_like(m)
            for process, kappa, x, own in parts:
                by_x = 2 * own.gradient(weights[:, process.bins])
                by_m += kappa * by_x[:, : m.shape[1]]
                found[:, process.shapes] += kappa * by_x[:, m.shape[1] :]
                found += np.sum(by_x * x, axis=1, keepdims=True) * process.log_sizes
            found[:, : self.d] += 2 * (self.basis.to_matrix(by_m) @ m[:, : 1 + self.d, None])[:, 1:, 0]
            return found

        return Variance(total, gradient)

    def fluctuations(self, theta: np.ndarray) -> list[np.ndarray]:
        """kappa F (m, nu) for each process, (M, its bins, R). The squares sum to V."""
        m = self.monomials(theta)
        return [
            process.roots(np.hstack([m, theta[:, process.shapes]]) * process.kappa(theta)) for process in self.processes
        ]

    def smooth_fluctuations(self, theta: np.ndarray) -> list[np.ndarray]:
        """The same if the variations have no noise of their own, and only scale each process in each bin."""
        m = self.monomials(theta)
        unvaried = theta.copy()
        for process in self.processes:
            unvaried[:, process.shapes] = 0
        found = []
        for process, roots in zip(self.processes, self.fluctuations(unvaried), strict=True):
            parts = process.parts(m)
            varied = np.einsum("ms,msb->mb", process.amounts(theta), parts)
            scale = np.divide(varied, parts[:, 0], out=np.ones_like(varied), where=parts[:, 0] > 0)
            rate = process.kappa(theta) / process.kappa(unvaried)
            found.append(roots * scale.clip(0, _LARGEST_SCALE)[:, :, None] * rate[:, :, None])
        return found

    def squares(self, fluctuations: list[np.ndarray]) -> np.ndarray:
        """The variance in each bin, (M, B)."""
        total = np.zeros((len(fluctuations[0]), self.n_bins))
        for process, roots in zip(self.processes, fluctuations, strict=True):
            total[:, process.bins] += np.einsum("mbr,mbr->mb", roots, roots)
        return total

    @cached_property
    def _gradients(self) -> list[np.ndarray]:
        """For each process, what takes (1, c) to the derivatives of its terms, ((1 + 2 K)(d + 1), d B)."""
        matrices = (2 * self.basis.to_matrix(process.terms)[..., 1:] for process in self.processes)
        return [matrix.transpose(0, 2, 3, 1).reshape(-1, self.d * matrix.shape[1]) for matrix in matrices]


def _shape_slopes(process: Process, theta: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """odd + bend'(nu) even, (M, K, B)."""
    n_shapes = len(process.shapes)
    return parts[:, 1 : 1 + n_shapes] + bend_slope(theta[:, process.shapes])[:, :, None] * parts[:, 1 + n_shapes :]


def positive(templates: Templates, yields: np.ndarray) -> Positive:
    """The yields held smoothly above 0, which linear terms alone or negative weights can cross."""
    floor = _FLOOR * np.minimum(templates.nominal[:, 0], 1) ** 2
    root = np.sqrt(yields**2 + 4 * floor)
    size = (np.abs(yields) + root) / 2
    held = np.where(yields > 0, size, floor / size)
    return Positive(held, held / root)
