"""The expected counts in fixed bins, and the likelihood of data in them (eq. 42 of the paper, for all c at once).

    N_b(c, nu) = sum_p kappa_p(nu) [Y_pb + sum_k shift_pkb(nu_k)] . m(c),    kappa_p = prod_j (1 + s_j)^nu_j
    -2 log L = sum_b [D(n_b; beta_b N_b) + D(k_b; beta_b k_b)] + sum_j (nu_j - a_j)^2

m(c) are the monomials, and p runs over processes. Shifts are interpolated as HistFactory does by default (code 4p).
D is the Poisson deviance. The simulation knows N_b as well as k_b = N_b^2 / V_b counted events would, where V_b(c, nu)
is the sum of its squared weights. So the true yield is beta_b N_b, and beta_b is profiled in closed form (Barlow and
Beeston, with one parameter for each bin). A Gaussian constraint would bias the rate when the data outnumber k_b.

Everything takes M parameter vectors theta = (c / units, nu) at once, as an array (M, P).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Basis

# Up to this many terms and this size of monomial, a variance is quicker from the covariance than from its root.
# Further out, where terms cancel along a valley, only the root keeps its digits.
_FEW_TERMS, _NEAR = 24, 1e4


@dataclass(frozen=True, eq=False)
class Process:
    """One process in the B bins of one channel.

    Attributes:
        bins: Where those bins lie among all.
        terms: The yields Y, and then the odd and the even part of K shifts, (1 + 2 K, B, T).
        shapes: The position in theta of the nuisance of each shift, (K,).
        log_sizes: log kappa = theta . log_sizes, (P,).
        noise: F, (B, R, T + K), such that the variance of a yield is |F (m, nu)|^2.
    """

    name: str
    bins: slice
    terms: np.ndarray
    shapes: np.ndarray
    log_sizes: np.ndarray
    noise: np.ndarray

    @cached_property
    def _covariance(self) -> np.ndarray:
        return (self.noise.mT @ self.noise).reshape(len(self.noise), -1)

    def roots(self, x: np.ndarray) -> np.ndarray:
        """F x, (M, B, R), for x, (M, T + K)."""
        return (x @ self.noise.reshape(-1, x.shape[1]).T).reshape(len(x), *self.noise.shape[:2])

    def variance(self, x: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """|F x|^2, (M, B), and what takes a weight for each of those to half the gradient of their sum, (M, T + K)."""
        n, k = x.shape
        if k <= _FEW_TERMS and np.abs(x).max() < _NEAR:
            found = np.maximum((x[:, :, None] * x[:, None]).reshape(n, -1) @ self._covariance.T, 0)
            return found, lambda weights: np.einsum("mij,mj->mi", (weights @ self._covariance).reshape(n, k, k), x)
        u, flat = self.roots(x), self.noise.reshape(-1, k)
        return np.einsum("mbr,mbr->mb", u, u), lambda weights: (weights[:, :, None] * u).reshape(n, -1) @ flat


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
        """Whether there are no quadratic terms. The allowed region is then convex, and needs no wide search."""
        return not any(process.terms[:, :, 1 + self.d :].any() for process in self.processes)

    def theta(self, c: np.ndarray) -> np.ndarray:
        """The parameters, (..., P), of points (..., d) in the coefficients' own units, with nominal nuisances."""
        return np.concatenate([c / self.units, np.zeros((*c.shape[:-1], len(self.nuisances)))], axis=-1)

    def rescaled(self, units: np.ndarray) -> "Templates":
        factors, processes = self.basis.monomials(units / self.units), []
        for process in self.processes:
            noise = process.noise * np.append(factors, np.ones(len(process.shapes)))
            processes.append(replace(process, terms=process.terms * factors, noise=noise))
        return replace(self, units=units, processes=tuple(processes))

    def only(self, part: Basis) -> "Templates":
        """The templates with the other coefficients at 0."""
        kept, columns, processes = [self.basis.index(name) for name in part.names], self.basis.columns(part), []
        for p in self.processes:
            noise = p.noise[:, :, [*columns, *range(self.basis.n_terms, p.noise.shape[2])]]
            dropped = self.d - len(part)
            processes.append(
                Process(p.name, p.bins, p.terms[:, :, columns], p.shapes - dropped, p.log_sizes[dropped:], noise)
            )
        return Templates(part, self.units[kept], self.nuisances, tuple(processes))

    def yields(self, theta: np.ndarray) -> np.ndarray:
        """N, (M, B)."""
        return self._yields(theta, False)[0]

    def slopes(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """N, (M, B), and its derivatives, (M, P, B)."""
        return self._yields(theta, True)

    def fluctuations(self, theta: np.ndarray) -> list[np.ndarray]:
        """kappa F (m, nu) for each process, (M, its bins, R). The squares sum to V."""
        m = self.basis.monomials(theta[:, : self.d])
        return [p.roots(np.hstack([m, theta[:, p.shapes]]) * kappa(p, theta)) for p in self.processes]

    def variance(self, theta: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """V, (M, B), and what takes a weight for each bin to the gradient of the weighted sum of V, (M, P)."""
        m, total, parts = self.basis.monomials(theta[:, : self.d]), np.zeros((len(theta), len(self.nominal))), []
        for process in self.processes:
            factor = kappa(process, theta)
            own, back = process.variance(x := np.hstack([m, theta[:, process.shapes]]) * factor)
            total[:, process.bins] += own
            parts.append((process, factor, x, back))

        def gradient(weights: np.ndarray) -> np.ndarray:
            found, by_m = np.zeros_like(theta), np.zeros_like(m)
            for process, factor, x, back in parts:
                by_x = 2 * back(weights[:, process.bins])
                by_m += factor * by_x[:, : m.shape[1]]
                found[:, process.shapes] += factor * by_x[:, m.shape[1] :]
                found += np.sum(by_x * x, axis=1, keepdims=True) * process.log_sizes
            found[:, : self.d] += 2 * (self.basis.to_matrix(by_m) @ m[:, : 1 + self.d, None])[:, 1:, 0]
            return found

        return total, gradient

    def smooth_fluctuations(self, theta: np.ndarray) -> list[np.ndarray]:
        """The same if the variations have no noise of their own, and only scale each process in each bin."""
        m, unvaried, found = self.basis.monomials(theta[:, : self.d]), theta.copy(), []
        for process in self.processes:
            unvaried[:, process.shapes] = 0
        for process, u in zip(self.processes, self.fluctuations(unvaried), strict=True):
            mix, parts = _mixture(process, theta, m)
            varied, plain = np.einsum("ms,msb->mb", mix, parts), parts[:, 0]
            scale = np.divide(varied, plain, out=np.ones_like(plain), where=plain > 0).clip(0, 10)
            found.append(u * scale[:, :, None] * (kappa(process, theta) / kappa(process, unvaried))[:, :, None])
        return found

    def squares(self, fluctuations: list[np.ndarray]) -> np.ndarray:
        """The variance in each bin, (M, B)."""
        total = np.zeros((len(fluctuations[0]), len(self.nominal)))
        for process, u in zip(self.processes, fluctuations, strict=True):
            total[:, process.bins] += np.einsum("mbr,mbr->mb", u, u)
        return total

    @cached_property
    def _gradients(self) -> list[np.ndarray]:
        """For each process, what takes (1, c) to the derivatives of its terms, ((1 + 2 K)(d + 1), d B)."""
        matrices = (2 * self.basis.to_matrix(process.terms)[..., 1:] for process in self.processes)
        return [a.transpose(0, 2, 3, 1).reshape(-1, self.d * a.shape[1]) for a in matrices]

    def _yields(self, theta: np.ndarray, derivatives: bool) -> tuple[np.ndarray, np.ndarray]:
        n, d, m = len(theta), self.d, self.basis.monomials(theta[:, : self.d])
        total = np.zeros((n, len(self.nominal)))
        slopes = np.zeros((n, theta.shape[1] * derivatives, len(self.nominal)))
        for number, process in enumerate(self.processes):
            k, factor = len(process.shapes), kappa(process, theta)
            mix, parts = _mixture(process, theta, m)
            mix = mix * factor
            own = np.einsum("ms,msb->mb", mix, parts)
            total[:, process.bins] += own
            if derivatives:
                x = mix[:, :, None] * np.hstack([np.ones((n, 1)), theta[:, :d]])[:, None]
                slopes[:, :d, process.bins] += (x.reshape(n, -1) @ self._gradients[number]).reshape(n, d, -1)
                for place in np.flatnonzero(process.log_sizes):
                    slopes[:, place, process.bins] += process.log_sizes[place] * own
            if derivatives and k:
                inner = np.clip(theta[:, process.shapes], -1, 1)
                turn = (inner * (15 - 20 * inner**2 + 9 * inner**4) / 4)[:, :, None]
                shifts = parts[:, 1 : 1 + k] + turn * parts[:, 1 + k :]
                slopes[:, process.shapes, process.bins] += factor[:, :, None] * shifts
        return total, slopes


def _mixture(process: Process, theta: np.ndarray, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much there is of the yields and of each part of the shifts, (M, 1 + 2 K), and those, (M, 1 + 2 K, B)."""
    parts = (m @ process.terms.reshape(-1, m.shape[1]).T).reshape(len(m), *process.terms.shape[:2])
    if not (nu := theta[:, process.shapes]).size:
        return np.ones((len(m), 1)), parts
    inner = np.clip(nu, -1, 1)
    bend = np.where(np.abs(nu) < 1, inner**2 * (15 - 10 * inner**2 + 3 * inner**4) / 8, np.abs(nu))
    return np.concatenate([np.ones((len(m), 1)), nu, bend], axis=1), parts


def kappa(process: Process, theta: np.ndarray) -> np.ndarray:
    """The normalisation factor of a process, (M, 1)."""
    return np.exp(np.minimum(np.maximum(theta @ process.log_sizes, -40), 40))[:, None]  # np.clip is slow to call


@dataclass(frozen=True, eq=False)
class Deviance:
    """-2 log L above that of a perfect fit, for one data set or for M of them.

    Attributes:
        counts: n, (1 or M, B).
        centres: a, the centres of the constraints, (1 or M, P).
        finite: Whether V counts. It does for data, and not for Asimov data that stand for ample simulation.
        simulated: In toys, the factor by which each k has fluctuated, (M, B).
    """

    templates: Templates
    counts: np.ndarray
    centres: np.ndarray
    finite: bool
    simulated: np.ndarray | None = None

    def rows(self, rows: np.ndarray | slice) -> "Deviance":
        if len(self.counts) == 1:
            return self
        simulated = None if self.simulated is None else self.simulated[rows]
        return Deviance(self.templates, self.counts[rows], self.centres[rows], self.finite, simulated)

    def variance(self, theta: np.ndarray) -> np.ndarray:
        """V, (M, B)."""
        return self.templates.variance(theta)[0] if self.finite else np.zeros((len(theta), 1))

    def value(self, theta: np.ndarray, yields: np.ndarray) -> np.ndarray:
        """-2 log L, (M,), given the `yields` at theta."""
        return self._deviance(theta, positive(self.templates, yields)[0], self.variance(theta))[0]

    def expansion(self, theta: np.ndarray, newton: np.ndarray) -> tuple[np.ndarray, ...]:
        """-2 log L, half its gradient and half its Hessian, and then N, dN / dtheta and the weight of each bin.

        The Hessian is that of Fisher scoring, but has the curvature of the yields too where `newton`, (M,), is set.
        """
        templates, d = self.templates, self.templates.d
        raw, slopes = templates.slopes(theta)
        yields, passed = positive(templates, raw)
        variance, of_variance = templates.variance(theta) if self.finite else (0.0, None)
        value, beta, by_log_k = self._deviance(theta, yields, variance)
        pull = beta + (2 * by_log_k - self.counts) / yields
        observed = self.counts / ((beta * yields) ** 2 + self.counts * variance + 1e-300)
        weight = np.where(newton[:, None], observed, 1 / (np.maximum(yields, self.counts / 4) + variance)) * passed**2
        pull *= passed
        gradient = (slopes @ pull[:, :, None])[:, :, 0] + templates.constrained * (theta - self.centres)
        hessian = (slopes * weight[:, None]) @ slopes.mT + np.diag(templates.constrained)
        bending = np.zeros((len(theta), templates.basis.n_terms))
        for process in templates.processes:
            bending += pull[:, process.bins] @ process.terms[0] * kappa(process, theta)
        hessian[:, :d, :d] += 2 * templates.basis.to_matrix(bending * newton[:, None])[:, 1:, 1:]
        if of_variance:
            gradient -= of_variance(by_log_k / np.maximum(variance, 1e-300))
        return value, gradient, hessian, raw, slopes, weight

    def _deviance(self, theta: np.ndarray, yields: np.ndarray, variance: np.ndarray | float) -> tuple[Any, ...]:
        """-2 log L, (M,), and for each bin beta and the derivative of -log L by log k."""
        n, total = self.counts, (theta - self.centres) ** 2 @ self.templates.constrained
        if not self.finite:
            return total + 2 * np.sum(yields - n - n * np.log(yields / np.where(n > 0, n, 1)), axis=1), 1.0, 0.0
        # Weights of both signs can cancel to less than one event's worth, which would make any count fit.
        k = np.maximum(yields**2 / np.maximum(variance, 1e-14 * yields**2), 1)
        seen = 1.0 if self.simulated is None else self.simulated
        excess = (n / seen - yields) / (yields + k)
        beta, logs = seen * (1 + excess), np.log1p(np.maximum(excess, 1e-15 - 1))
        deviance = -n * np.log(beta * yields / np.where(n > 0, n, 1) + 1e-300) - k * seen * logs
        return total + 2 * deviance.sum(axis=1), beta, (k > 1) * k * seen * (excess - logs)


def positive(templates: Templates, yields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The yields held smoothly above 0, which linear terms alone or negative weights can cross, and the derivative."""
    floor = 1e-4 * np.minimum(templates.nominal[:, 0], 1) ** 2
    root = np.sqrt(yields**2 + 4 * floor)
    size = (np.abs(yields) + root) / 2
    held = np.where(yields > 0, size, floor / size)
    return held, held / root


def asimov_objective(templates: Templates, theta: np.ndarray, finite: bool) -> Deviance:
    """The likelihood of data that equal the expectation at theta, (P,)."""
    return Deviance(templates, positive(templates, templates.yields(theta[None]))[0], theta[None], finite)
