"""Many fits at once, by the Levenberg-Marquardt method, and the wide search that a non-convex surface needs.

Scans and toys take some 1e5 fits for a report, of which Minuit would do one at a time.
"""

import numpy as np

from eftlearn.inference.likelihood.templates import Deviance, Templates

FARTHEST = 1e5  # in units: a valley that reaches this far counts as flat
_CACHED_NUMBERS = 200_000


def minimise(
    objective: Deviance, starts: np.ndarray, fixed: tuple[int, ...] = (), tolerance: float = 1e-5, steps: int = 200
) -> tuple[np.ndarray, np.ndarray]:
    """-2 log L, (M,), and theta, (M, P), at the minimum below each start. The parameters `fixed` keep their values."""
    theta, free = starts.astype(float), np.setdiff1d(np.arange(starts.shape[1]), fixed)
    if not len(free):
        return objective.value(theta, objective.templates.yields(theta)), theta
    values, damping, newton = np.full(len(theta), np.inf), np.full(len(theta), 1e-2), np.zeros(len(theta), bool)
    active, size = np.arange(len(theta)), max(_CACHED_NUMBERS // (theta.shape[1] * len(objective.counts[0])), 16)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            done = []
            for rows in np.array_split(active, -(-len(active) // size)):
                state = theta[rows], damping[rows], newton[rows]
                values[rows], theta[rows], damping[rows], newton[rows], left = _step(objective.rows(rows), free, *state)
                done.append(left < tolerance)
            if not len(active := active[~np.concatenate(done)]):
                break
    return np.where(np.isnan(values), np.inf, values), theta


def _step(
    objective: Deviance, free: np.ndarray, theta: np.ndarray, damping: np.ndarray, newton: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The value, theta, damping and choice of Hessian after one step, and how much there may be left to gain."""
    value, gradient, hessian, yields, slopes, weight = objective.expansion(theta, newton)
    gradient, hessian = gradient[:, free], hessian[:, free[:, None], free]
    diagonal = np.arange(len(free))
    hessian[:, diagonal, diagonal] += damping[:, None] + 1e-14 * np.abs(hessian[:, diagonal, diagonal])
    step = np.zeros_like(theta)
    step[:, free] = -np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
    held_back = damping * np.sum(step**2, axis=1)
    promised = held_back - np.sum(gradient * step[:, free], axis=1)
    reached = objective.templates.yields(theta + step)
    after = objective.value(theta + step, reached)

    # In a narrow curved valley a straight step climbs the wall. A second-order correction brings it back down.
    if (poor := np.flatnonzero(~(value - after > promised / 2))).size:
        bent = (reached[poor] - yields[poor] - (step[poor, None] @ slopes[poor])[:, 0]) * weight[poor]
        corrected = step[poor]
        corrected[:, free] -= np.linalg.solve(hessian[poor], (slopes[poor] @ bent[:, :, None])[:, free])[:, :, 0]
        trial = theta[poor] + corrected
        again = objective.rows(poor).value(trial, objective.templates.yields(trial))
        better = again < np.nan_to_num(after[poor], nan=np.inf)
        step[poor[better]], after[poor[better]] = corrected[better], again[better]

    gain = value - after
    accepted = (gain > 0) & (np.abs(theta + step).max(axis=1) < 100 * FARTHEST)
    damping = np.where(accepted, np.where(gain > promised / 2, damping / 6, damping), np.maximum(damping, 1e-9) * 8)
    # Fletcher and Xu: Fisher scoring while it makes headway, and Newton's method once the residuals remain.
    newton = np.where(accepted, gain < 0.2 * value, newton & (promised > 0))
    # A step that the damping cut short says little about the distance to the minimum.
    left = np.abs(promised) * np.where(held_back > 0.2 * np.abs(promised), 1e3, 1) + np.where(accepted, gain, 0)
    theta = np.where(accepted[:, None], theta + step, theta)
    return np.where(accepted, after, value), theta, damping, newton, np.where(damping < 1e14, left, 0)


def best_of(
    objective: Deviance, starts: np.ndarray, fixed: tuple[int, ...] = (), steps: int = 200
) -> tuple[np.ndarray, np.ndarray]:
    """For each of M problems on one data set, the lowest minimum from its S starts, (M, S, P)."""
    values, theta = minimise(objective, starts.reshape(-1, starts.shape[2]), fixed, steps=steps)
    best = values.reshape(starts.shape[:2]).argmin(axis=1) + starts.shape[1] * np.arange(len(starts))
    return values[best], theta[best]


def cancelling(sm: np.ndarray, linear: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    """Where the quadratic term best cancels the linear one on each of k lines, from yields (B,), (B, k) and (B, k)."""
    scaled = quadratic / sm[:, None]
    return -np.sum(scaled * linear, axis=0) / np.maximum(np.sum(scaled * quadratic, axis=0), 1e-300)


def wide_starts(templates: Templates, n: int, rng: np.random.Generator) -> np.ndarray:
    """d + n points, (d + n, P): the sign-flipped solution of each coefficient, and others at all scales out to them."""
    basis, d = templates.basis, templates.d
    sm, linear, quadratic = np.moveaxis(templates.nominal[:, [basis.axis(name) for name in basis.names]], 2, 0)
    sizes = [np.sqrt(np.sum(terms**2 / sm, axis=0)) for terms in (linear, quadratic)]
    reach = np.clip(np.divide(3 * sizes[0], sizes[1], out=np.zeros(d), where=sizes[1] > 0), 6, FARTHEST)
    points = rng.normal(size=(n, d)) * reach ** rng.uniform(-0.2, 1, (n, 1))
    flipped = np.diag(np.clip(cancelling(sm[:, 0], linear, quadratic), -FARTHEST, FARTHEST))
    return templates.theta(np.vstack([flipped + 0.01 * rng.normal(size=(d, d)), points]) * templates.units)


def local_minima(objective: Deviance, known: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct minima from `known` points, (S, P), and n wide starts, best first. Of equals, the nearest the SM."""
    d, starts = objective.templates.d, wide_starts(objective.templates, n, np.random.default_rng(0))
    if objective.templates.linear:
        starts = starts[:0]
    elif 1 < d < 10:  # a small island is most easily reached from far outside
        starts = np.vstack([starts, np.clip(6 * starts[d:], -FARTHEST, FARTHEST)])
    values, theta = minimise(objective, np.vstack([known, starts]), tolerance=1e-2, steps=25 if d == 1 else 100)
    close = values < values.min() + 100
    values[close], theta[close] = minimise(objective, theta[close])
    order = np.lexsort([np.linalg.norm(theta[:, :d], axis=1), np.maximum(values - values.min(), 1e-3)])
    values, theta = values[order], theta[order]
    distances = np.abs(theta[:, None, :d] - theta[None, :, :d]).max(axis=2)
    new = ~np.tril(distances < 0.1, -1).any(axis=1) & np.isfinite(values)
    return values[new], theta[new]
