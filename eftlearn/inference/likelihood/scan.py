"""The likelihood scan of one coefficient, with the other parameters profiled (eq. 45 of the paper).

Every allowed region holds a local minimum, so the scan grows outwards from all that a wide search finds. Wherever it
seems to end, fits from many more starts look for another branch that goes on.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from eftlearn.inference.likelihood.minimise import FARTHEST, best_of, local_minima, minimise, wide_starts
from eftlearn.inference.likelihood.noise import noise_in
from eftlearn.inference.likelihood.templates import Deviance
from eftlearn.inference.records import Span

TOP = 12.5  # scans go up to this t, unless a threshold lies higher
_STEP = 0.7  # in sqrt(t), between neighbouring points
_CHALLENGED = (1.0, 3.84, 8.0)  # the values of t at whose crossings other branches are sought
Level = Callable[[np.ndarray], np.ndarray | float]


class Profile:
    """The likelihood of one data set and its local `minima`, (S, P), best first. `known` points are tried as starts."""

    def __init__(self, objective: Deviance, known: np.ndarray) -> None:
        self.objective, self.templates, d = objective, objective.templates, objective.templates.d
        self.values, self.minima = local_minima(objective, known, 12 if d == 1 else min(24 * d, 120))
        self.lowest, self.best = float(self.values.min()), self.minima[0]

    def fit(self, fixed: tuple[int, ...], values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, ...]:
        """-2 log L, the real share of t, and theta, with parameters fixed at `values`, (M, k). Starts are (M, S, P)."""
        starts = starts[:, : 1 if self.templates.d == len(fixed) else None].copy()
        starts[:, :, fixed] = values[:, None]
        found, theta = best_of(self.objective, starts, fixed, steps=100)
        if found.min() < self.lowest - 1e-2:  # the wide search missed the best fit
            (self.lowest,), (self.best,) = minimise(self.objective, theta[found.argmin()][None])
        return found, noise_in(self.objective, theta, self.best, fixed).share, theta

    def guesses(
        self, near: np.ndarray, n: int, rng: np.random.Generator, known: np.ndarray | None = None
    ) -> np.ndarray:
        """Starts, (M, 1 + 6 n, P), for M points `near`.

        They are the points themselves and, n of each: the same with signs flipped, minima and other `known` allowed
        points, and wide starts. The other 3 n are scattered well beyond those, from where narrow arms are best found.
        """
        d, shape = self.templates.d, (len(near), n)
        good = np.vstack([self.minima[self.values < self.lowest + 25], self.best[None] if known is None else known])
        distance = np.linalg.norm((good - self.best)[:, :d], axis=1) + 1
        flipped, drawn = (
            np.repeat(near[:, None], n, axis=1),
            good[rng.choice(len(good), shape, p=distance / distance.sum())],
        )
        flipped[:, :, :d] *= rng.choice([-1, 1], (*shape, d)) * rng.uniform(0.5, 1.5, (*shape, d))
        scattered, extent = np.tile(self.best, (len(near), 3 * n, 1)), min(1 + np.abs(good[:, :d]).max(), FARTHEST)
        scattered[:, :, :d] = (
            rng.normal(size=(len(near), 3 * n, d)) * extent * rng.uniform(0.3, 4, (len(near), 3 * n, 1))
        )
        wide = rng.permutation(wide_starts(self.templates, n * len(near), rng))[: n * len(near)].reshape(drawn.shape)
        return np.concatenate([near[:, None], flipped, drawn, scattered, wide], axis=1)


class Scan:
    """The points of the scan of the parameter `index`, in ascending order: their `theta`, (M, P), and `t`, (M,)."""

    def __init__(self, profile: Profile, index: int, top: float = TOP, thorough: bool = True) -> None:
        self.profile, self.index, self.top = profile, index, top
        self.theta, self.found, self.share = np.empty((0, len(profile.best))), np.empty(0), np.empty(0)
        self.rng, d = np.random.default_rng(index), profile.templates.d
        share = noise_in(profile.objective, profile.minima, profile.best, (index,)).share
        seeds = profile.minima[(profile.values - profile.lowest) * share < top]
        self._add(seeds[:, index], seeds[:, None])
        self.seeds = self.v
        if len(seeds) > 1:
            self._split(np.arange(len(self.v) - 1), 0.5)
        self._explore()
        for _ in range(8 * (thorough and d > 1 and not profile.templates.linear)):
            ends = np.ravel(
                [end for level in _CHALLENGED for end in self.allowed(partial(np.full_like, fill_value=level))]
            )
            points = self.theta[sorted({self.nearest(end) for end in ends[np.isfinite(ends)]})]
            starts = profile.guesses(points, 16 if d < 10 else 2, self.rng, self.theta[self.t < top])
            if not (len(points) and self._add(points[:, index], starts)):
                break
            self._explore()

    @property
    def v(self) -> np.ndarray:
        """The scanned parameter, (M,)."""
        return self.theta[:, self.index]

    @property
    def plain(self) -> np.ndarray:
        """t with the simulation taken at its word, (M,)."""
        return np.maximum(self.found - self.profile.lowest, 0)

    @property
    def t(self) -> np.ndarray:
        return self.plain * self.share

    def allowed(self, level: Level, plain: bool = False) -> list[Span]:
        """The spans in which t is at most level(v)."""
        for attempt in range(13):
            excess = np.sqrt(self.plain if plain else self.t) - np.sqrt(level(self.v))
            k = np.flatnonzero((excess[:-1] > 0) != (excess[1:] > 0))
            where, gap = excess[k] / (excess[k] - excess[k + 1]), np.diff(self.v)[k]
            rough = (np.minimum(np.abs(excess[k]), np.abs(excess[k + 1])) > 2e-3) & (
                gap > 1e-3 + (self._precision() * self._distance(self.v)[1:])[k] / 10
            )
            if attempt == 12 or not rough.any():
                break
            self._split(k[rough], np.clip(where[rough], 1e-3, 1 - 1e-3) if attempt % 3 < 2 else 0.5)
        edges = [-np.inf] * bool(excess[0] <= 0) + (self.v[k] + where * gap).tolist() + [np.inf] * bool(excess[-1] <= 0)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def nearest(self, v: float) -> int:
        return int(np.argmin(np.abs(self.v - v)))

    def _add(self, values: np.ndarray, starts: np.ndarray) -> bool:
        """Fit at the values, and say if any known point got better. Each new fit is tried on its neighbours."""
        before, improved = dict(zip(self.v, self.found, strict=True)), False
        for _ in range(30):
            found, share, theta = self.profile.fit((self.index,), values[:, None], starts)
            gains = np.array([before.get(v, np.nan) for v in values]) - found
            improved |= bool(np.any(gains > 0.02))
            fresh = values[~(gains <= 0.02)]
            theta, found = np.vstack([self.theta, theta]), np.append(self.found, found)
            order = np.lexsort([found, theta[:, self.index]])
            order = order[np.diff(theta[order, self.index], prepend=-np.inf) > 0]
            self.theta, self.found, self.share = theta[order], found[order], np.append(self.share, share)[order]
            before, z = dict(zip(self.v, self.found, strict=True)), np.sqrt(self.plain)
            source = np.repeat(np.flatnonzero(np.isin(self.v, fresh) & (self.t < self.top)), 2)
            target = np.clip(source + np.tile([-1, 1], len(source) // 2), 0, len(z) - 1)
            higher = z[target] > z[source]
            if self.profile.templates.d == 1 or not higher.any():
                break
            values, starts = self.v[target[higher]], self.theta[source[higher], None]
        return improved

    def _split(self, k: np.ndarray, where: np.ndarray | float) -> None:
        """Add a point between each k and k + 1, this share of the way along."""
        left, right = self.theta[k], self.theta[k + 1]
        between = left + np.reshape(where, (-1, 1)) * (right - left)
        lower = np.where((self.found[k] < self.found[k + 1])[:, None], left, right)
        self._add(between[:, self.index], np.stack([lower, between], axis=1))

    def _explore(self) -> None:
        """Step outwards while the ends are allowed, and fill in where t changes fast or the points are far apart."""
        # An end that only noise keeps allowed counts as open. A quadratic term gets room to rise out of the noise.
        highest = self.top * (4 if self.profile.templates.linear else 1e3)
        for _ in range(80):
            ends = [(end, sign) for end, sign in ((0, -1), (-1, 1)) if self.t[end] < self.top]
            ends = [(end, sign) for end, sign in ends if sign * self.v[end] < FARTHEST and self.plain[end] < highest]
            if ends:
                last, signs = self.theta[[end for end, _ in ends]], np.array([sign for _, sign in ends])
                step = signs * np.maximum(0.4, 0.6 * self._distance(last[:, self.index]))
                inner = self.theta[[min(1, len(self.v) - 1) * -sign + end for end, sign in ends]]
                run = (last - inner)[:, self.index]
                onward = last + (last - inner) * np.divide(step, run, out=0 * step, where=run != 0)[:, None]
                self._add(last[:, self.index] + step, np.stack([last, onward], axis=1))
            z, gap, distance = np.sqrt(self.t), np.diff(self.v), self._distance(self.v)
            rise, low = np.diff(z), np.minimum(z[:-1], z[1:])
            coarse = (np.abs(rise) > _STEP) | (gap > np.maximum(1, np.minimum(distance[:-1], distance[1:])))
            k = np.flatnonzero(coarse & (low**2 < self.top) & (gap > 0.02 + self._precision() * distance[1:]))
            if len(k):
                where = np.clip(0.8 * _STEP / np.maximum(np.abs(rise[k]), 1e-9), 0.1, 0.5)
                where, k = np.concatenate([where, (2 * where)[where < 0.4]]), np.concatenate([k, k[where < 0.4]])
                self._split(k, np.where(rise[k] > 0, where, 1 - where))
            elif not ends:
                break

    def _precision(self) -> np.ndarray:
        """How finely each gap is worth resolving, (M - 1,). Where t rises out of the noise, it jumps."""
        return np.where(
            (self.share[:-1] == 0) & (self.plain[:-1] > 1) | (self.share[1:] == 0) & (self.plain[1:] > 1), 0.3, 1e-3
        )

    def _distance(self, v: np.ndarray) -> np.ndarray:
        return np.abs(v[:, None] - self.seeds).min(axis=1)
