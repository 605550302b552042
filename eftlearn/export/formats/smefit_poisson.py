"""The Poisson likelihood of an eftlearn export, as an external chi-squared of SMEFiT. It does not import eftlearn.

    N_b = sum_p exp(s_p . nu) [Y_pb + sum_k shift_pkb(nu_k)] . m(c)
    chi2 = min over nu and beta of sum_b [D(n_b; beta_b N_b) + D(k_b; beta_b k_b)] + sum_j nu_j^2

D is the Poisson deviance, and k_b the effective number of simulated events at c (Barlow and Beeston). SMEFiT compiles
`compute_chi2` with JAX, so the nuisances get a fixed number of Gauss-Newton steps.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

try:
    import jax.numpy as xp
except ImportError:
    xp = np

_STEPS = 10


class BinnedPoisson:
    """`data` is the export's poisson.json. A coefficient that the runcard lacks is 0."""

    def __init__(self, coefficients: Any, rge_dict: Any, data: str) -> None:
        content = json.loads(Path(data).read_text(encoding="utf-8"))
        ours, nuisances = content["coefficients"], list(content["nuisances"])
        self.choice = np.array([[name == theirs for theirs in coefficients.name] for name in ours], dtype=float)
        if rge_dict is not None:
            raise ValueError(f"{data}: this likelihood cannot run the coefficients. Remove rge, or use the data sets.")
        if not self.choice.any():
            raise ValueError(f"{data}: the runcard has none of the coefficients {', '.join(ours)}. Add some of them.")
        self.pairs = np.triu_indices(len(ours) + 1)
        self.constrained = np.array(list(content["nuisances"].values()), dtype=float)
        self.counts = np.concatenate([channel["counts"] for channel in content["channels"]])
        self.channels = [[_arrays(one, nuisances) for one in channel["processes"]] for channel in content["channels"]]

    def compute_chi2(self, values: Any) -> Any:
        padded = xp.concatenate([xp.ones(1), self.choice @ xp.asarray(values)])
        m, n = padded[self.pairs[0]] * padded[self.pairs[1]], self.counts
        channels = [[(terms @ m, shifts @ m, sizes) for terms, shifts, sizes, _ in one] for one in self.channels]
        variance = xp.concatenate([sum(((noise @ m) ** 2).sum(axis=1) for *_, noise in one) for one in self.channels])
        nu, least = xp.zeros(len(self.constrained)), xp.inf
        k = xp.maximum(_yields(channels, nu)[0] ** 2 / xp.maximum(variance, 1e-300), 1)
        for _ in range(_STEPS if len(nu) else 1):
            total, slopes = _yields(channels, nu)
            excess = (n - total) / (total + k)
            deviance = -n * xp.log((1 + excess) * total / np.where(n > 0, n, 1)) - k * xp.log1p(excess)
            least = xp.fmin(least, 2 * deviance.sum() + self.constrained @ nu**2)
            gradient = slopes @ (1 + excess - n / total) + self.constrained * nu
            curvature = (slopes / (xp.maximum(total, n / 4) + total**2 / k)) @ slopes.T + np.diag(
                self.constrained + 1e-9
            )
            step = xp.linalg.solve(curvature, gradient)
            nu = nu - step / xp.maximum(xp.max(xp.abs(step) * (1 - self.constrained), initial=0), 1)
        return least


def _arrays(process: dict[str, Any], nuisances: list[str]) -> tuple[np.ndarray, ...]:
    """Y, (B, T), the shifts up and down, (J, 2, B, T), s, (J,), and the Monte Carlo noise, (B, R, T)."""
    terms = np.array(process["terms"])
    shifts = np.array([process["shifts"].get(name, [0 * terms] * 2) for name in nuisances]).reshape(-1, 2, *terms.shape)
    return (
        terms,
        shifts,
        np.array([process["log_sizes"].get(name, 0.0) for name in nuisances]),
        np.array(process["noise"]),
    )


def _yields(channels: list[list[tuple[Any, ...]]], nu: Any) -> tuple[Any, Any]:
    """N, (B,), held above 0, and its derivatives, (J, B). The shifts are interpolated by HistFactory's code 4p."""
    inner = xp.clip(nu, -1, 1)
    bend = xp.where(xp.abs(nu) < 1, inner**2 * (15 - 10 * inner**2 + 3 * inner**4) / 8, xp.abs(nu))
    turn = inner * (15 - 20 * inner**2 + 9 * inner**4) / 4
    totals, slopes = [], []
    for processes in channels:
        total, slope = 0, 0
        for nominal, shifts, sizes in processes:
            odd, even, factor = (shifts[:, 0] - shifts[:, 1]) / 2, shifts.mean(axis=1), xp.exp(sizes @ nu)
            own = factor * (nominal + nu @ odd + bend @ even)
            total, slope = total + own, slope + factor * (odd + turn[:, None] * even) + sizes[:, None] * own
        totals.append(total)
        slopes.append(slope)
    return xp.maximum(xp.concatenate(totals), 1e-12), xp.concatenate(slopes, axis=1)
