"""The Poisson likelihood of an eftlearn export, as an external chi-squared of SMEFiT. It does not import eftlearn.

    N_b = sum_p exp(sum_j log kappa_pj(nu_j)) [Y_pb + sum_k shift_pkb(nu_k)] . m(c)
    chi2 = min over nu and beta of sum_b [D(n_b; beta_b N_b) + D(k_b; beta_b k_b)] + sum_j nu_j^2

D is the Poisson deviance, and k_b the effective number of simulated events (Barlow and Beeston). SMEFiT compiles
`compute_chi2` with JAX, so the nuisances get a fixed number of Gauss-Newton steps.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

try:
    import jax.numpy as xp
except ImportError:
    xp = np

_STEPS = 10
_LEAST_YIELD = 1e-12  # so that its logarithm exists
_LEAST_VARIANCE = 1e-300
_RIDGE = 1e-9  # keeps the step of a free factor finite where nothing depends on it
_LEAST_SHARE_OF_COUNT = 1 / 4  # a yield far below its count would make the curvature too large, and the steps too short


class _Process(NamedTuple):
    """One process in the B bins of a channel, with J nuisances. At a point, the axis of the T terms is summed over.

    Attributes:
        terms: Y, (B, T).
        shifts: The change of Y at nu = +1 and -1, (J, 2, B, T).
        sm_shifts: The relative change of the SM yields there, (J, 2, B). It is less where they cancel to noise.
        log_factors: log kappa at nu = +1 and -1, (J, 2).
        noise: What the Monte Carlo variance is the sum of the squares of, (B, R, T).
    """

    terms: Any
    shifts: Any
    sm_shifts: Any
    log_factors: Any
    noise: Any

    @classmethod
    def read(cls, entry: dict[str, Any], nuisances: list[str]) -> "_Process":
        terms = np.array(entry["terms"])
        shifts = np.zeros((len(nuisances), 2, *terms.shape))
        for name, shift in entry["shifts"].items():
            shifts[nuisances.index(name)] = shift
        log_factors = np.array([entry["log_factors"].get(name, [0.0, 0.0]) for name in nuisances]).reshape(-1, 2)
        noise = np.array(entry["noise"])
        size = np.maximum(terms[:, 0] ** 2, np.sum(noise[:, :, 0] ** 2, axis=1))
        sm_shifts = shifts[..., 0] * terms[:, 0] / np.maximum(size, _LEAST_VARIANCE)
        return cls(terms, shifts, sm_shifts, log_factors, noise)

    def at(self, m: Any) -> "_Process":
        """At the point with these monomials, (T,)."""
        return self._replace(terms=self.terms @ m, shifts=self.shifts @ m, noise=self.noise @ m)

    def variance(self, nu: Any) -> Any:
        """That of its yields at a point, (B,). The nuisances leave its relative error as it is."""
        log_kappa, _ = _interpolated(self.log_factors[:, :, None], nu)
        shift, _ = _interpolated(self.sm_shifts, nu)
        return xp.exp(2 * log_kappa) * (1 + shift) ** 2 * (self.noise**2).sum(axis=1)

    def yields(self, nu: Any) -> tuple[Any, Any]:
        """Those at a point, (B,), and their derivatives by nu, (J, B)."""
        shift, shift_slopes = _interpolated(self.shifts, nu)
        log_kappa, log_kappa_slopes = _interpolated(self.log_factors[:, :, None], nu)
        kappa = xp.exp(log_kappa)
        yields = kappa * (self.terms + shift)
        return yields, kappa * shift_slopes + log_kappa_slopes * yields


class BinnedPoisson:
    """`data` is the export's poisson.json. A coefficient that the runcard lacks is 0."""

    def __init__(self, coefficients: Any, rge_dict: Any, data: str) -> None:
        content = json.loads(Path(data).read_text(encoding="utf-8"))
        ours = content["coefficients"]
        self.to_ours = np.equal.outer(ours, list(coefficients.name)).astype(float)
        if rge_dict is not None:
            raise ValueError(f"{data}: this likelihood cannot run the coefficients. Remove rge, or use the data sets.")
        if not self.to_ours.any():
            raise ValueError(f"{data}: the runcard has none of the coefficients {', '.join(ours)}. Add some of them.")
        self.pairs = np.triu_indices(len(ours) + 1)
        self.constrained = np.array(list(content["nuisances"].values()), dtype=float)
        self.counts = np.concatenate([channel["counts"] for channel in content["channels"]])
        self.channels = [
            [_Process.read(entry, list(content["nuisances"])) for entry in channel["processes"]]
            for channel in content["channels"]
        ]

    def compute_chi2(self, values: Any) -> Any:
        padded = xp.concatenate([xp.ones(1), self.to_ours @ xp.asarray(values)])
        m = padded[self.pairs[0]] * padded[self.pairs[1]]
        channels = [[process.at(m) for process in processes] for processes in self.channels]
        nu = xp.zeros(len(self.constrained))
        least = xp.inf
        for _ in range(_STEPS if len(nu) else 1):
            yields, slopes = _total_yields(channels, nu)
            k = xp.maximum(yields**2 / _variance(channels, nu), 1)
            least = xp.fmin(least, self._chi2(yields, k, nu))
            nu = nu - self._step(yields, slopes, k, nu)
        return least

    def _chi2(self, yields: Any, k: Any, nu: Any) -> Any:
        """With each beta at its best, at which the linear parts of the two deviances cancel."""
        n = self.counts
        excess = (n - yields) / (yields + k)  # beta - 1
        half_deviance = -n * xp.log((1 + excess) * yields / np.where(n > 0, n, 1)) - k * xp.log1p(excess)
        return 2 * half_deviance.sum() + self.constrained @ nu**2

    def _step(self, yields: Any, slopes: Any, k: Any, nu: Any) -> Any:
        """That of Gauss and Newton, (J,), shortened so that no free factor changes by more than a factor e."""
        n = self.counts
        excess = (n - yields) / (yields + k)
        gradient = slopes @ (1 + excess - n / yields) + self.constrained * nu
        variance = xp.maximum(yields, _LEAST_SHARE_OF_COUNT * n) + yields**2 / k
        curvature = (slopes / variance) @ slopes.T + np.diag(self.constrained + _RIDGE)
        step = xp.linalg.solve(curvature, gradient)
        largest_free_step = xp.max(xp.abs(step) * (1 - self.constrained), initial=0)
        return step / xp.maximum(largest_free_step, 1)


def _interpolated(changes: Any, nu: Any) -> tuple[Any, Any]:
    """The sum, (B,), of `changes` at nu = +1 and -1, (J, 2, B), by HistFactory's code 4p, and its slopes, (J, B)."""
    inner = xp.clip(nu, -1, 1)
    bend = xp.where(xp.abs(nu) < 1, inner**2 * (15 - 10 * inner**2 + 3 * inner**4) / 8, xp.abs(nu))
    bend_slope = inner * (15 - 20 * inner**2 + 9 * inner**4) / 4
    odd = (changes[:, 0] - changes[:, 1]) / 2
    even = changes.mean(axis=1)
    return nu @ odd + bend @ even, odd + bend_slope[:, None] * even


def _variance(channels: list[list[_Process]], nu: Any) -> Any:
    """That of N, (B,), held above 0."""
    variances = [sum(process.variance(nu) for process in processes) for processes in channels]
    return xp.maximum(xp.concatenate(variances), _LEAST_VARIANCE)


def _total_yields(channels: list[list[_Process]], nu: Any) -> tuple[Any, Any]:
    """N, (B,), held above 0, and its derivatives by nu, (J, B)."""
    totals = []
    slopes = []
    for processes in channels:
        own_yields, own_slopes = zip(*(process.yields(nu) for process in processes), strict=True)
        totals.append(sum(own_yields))
        slopes.append(sum(own_slopes))
    return xp.maximum(xp.concatenate(totals), _LEAST_YIELD), xp.concatenate(slopes, axis=1)
