"""From a likelihood scan to an interval: thresholds at its ends, their errors, and whether the sample supports them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.noise import noise_in
from eftlearn.inference.likelihood.scan import Level, Profile, Scan
from eftlearn.inference.likelihood.templates import Deviance, positive
from eftlearn.inference.likelihood.toys import StatisticDistribution, Toys
from eftlearn.inference.records import FURTHER_OUT, MAX_ERROR, NEGATIVE_YIELD, Bands, Interval, Span, summarised

LEAST_SHARE = 0.5  # of the statistic that must be real at a limit
POOR_FIT = 1e-4
_GOOD_ERROR = 0.1  # what the advice on the size of a sample aims at
_QUANTILES = special.ndtr([-2, -1, 0, 1, 2])
# Gives the distribution of t at a point theta, (P,), where some parameters are tested.
Calibrate = Callable[[np.ndarray, tuple[int, ...]], StatisticDistribution]


class Thresholds:
    """The threshold along a scan, interpolated between the places where it decides what is allowed."""

    def __init__(self, scan: Scan, calibrate: Calibrate, cl: float, rounds: int) -> None:
        self.nodes: dict[float, StatisticDistribution] = {}
        for _ in range(rounds):
            level, count = self.level(cl), len(self.nodes)
            spans, ratio = scan.allowed(level), scan.t / level(scan.v)
            # Besides the ends, a dip that nearly gets below the threshold or a hump that nearly gets above it.
            turns = np.flatnonzero(np.diff(np.sign(np.diff(ratio)))) + 1
            marginal = turns[(ratio[turns] > 0.4) & (ratio[turns] < 2.2)]
            places = [(end, 0.05 * min(high - low, 100)) for low, high in spans for end in (low, high)]
            for v, tolerance in places + [(v, 0.5) for v in scan.v[marginal]]:
                new = np.isfinite(v) and all(abs(v - node) > tolerance for node in self.nodes)
                if new and scan.share[k := scan.nearest(v)] >= LEAST_SHARE and len(self.nodes) < 8 * rounds:
                    self.nodes[scan.v[k]] = calibrate(scan.theta[k], (scan.index,))
            if len(self.nodes) == count:
                break

    @property
    def method(self) -> str:
        return "toys" if any(node.method == "toys" for node in self.nodes.values()) else "wilks"

    def level(self, cl: float) -> Level:
        nodes = dict(sorted(self.nodes.items())) or {0.0: StatisticDistribution(1)}
        return lambda v: np.interp(v, list(nodes), [node.critical(cl) for node in nodes.values()])


def interval_of(scan: Scan, thresholds: Thresholds, cl: float, direction: dict[str, float], test: str) -> Interval:
    """The interval round the best fit and all others that are allowed. An end that rests on noise is infinite."""
    profile, level = scan.profile, thresholds.level(cl)
    unit, best = float(profile.templates.units[scan.index]), float(profile.best[scan.index])
    spans, plain = scan.allowed(level), around(scan.allowed(level, plain=True), best)
    ends, errors, problems, shortfall = list(around(spans, best)), [np.nan, np.nan], [], 1.0
    for side, (word, sign) in enumerate((("lower", -1), ("upper", 1))):
        if np.isinf(plain[side]):
            cause = "other coefficients can cancel the effect" if profile.templates.d > 1 else "there is no sensitivity"
            problems.append(f"No {word} limit: {cause} in this direction.")
            continue
        at = ends[side] if np.isfinite(ends[side]) else plain[side]
        k, inner = scan.nearest(at), np.interp(at - 0.05 * (at - best), scan.v, np.sqrt(scan.plain))
        noise = noise_in(profile.objective, scan.theta[k][None], profile.best, (scan.index,))
        power = max(20 * (1 - inner / np.sqrt(max(scan.plain[k], 1e-9))), 0.5)  # sqrt(t) rises as this power
        error = float(noise.error[0]) / 2 / power / max(noise.share[0], LEAST_SHARE)
        if np.isinf(ends[side]) or scan.plain[k] * LEAST_SHARE > level(scan.v[k]) or error > MAX_ERROR:
            ends[side] = sign * np.inf
            shortfall = max(shortfall, (max(error, MAX_ERROR) / _GOOD_ERROR) ** 2)
            problems.append(f"No {word} limit: the effect cannot be told from Monte Carlo noise. Simulate more events.")
        else:
            errors[side] = error * abs(at - best) * unit
            problems += yield_problems(profile.objective, scan.theta[k])
    spans = merged([*spans, (ends[0], ends[1])])
    noisy = scan.v[(scan.t <= level(scan.v)) & (scan.plain * LEAST_SHARE > level(scan.v))]
    others = [span for span in spans if span != around(spans, best)]
    if unresolved := [(low, high) for low, high in others if np.any((low <= noisy) & (noisy <= high))]:
        problems.append(FURTHER_OUT)
    if test == "observed":
        problems += fit_problems(profile)
    return Interval(
        direction,
        test,
        cl,
        ends[0] * unit,
        ends[1] * unit,
        errors[0],
        errors[1],
        tuple((low * unit, high * unit) for low, high in spans),
        (plain[0] * unit, plain[1] * unit),
        thresholds=thresholds.method,
        critical=(float(level(np.array(ends[0]))), float(level(np.array(ends[1])))),
        best_fit=best * unit,
        unresolved=tuple((low * unit, high * unit) for low, high in unresolved),
        shortfall=float(shortfall),
        problems=summarised(problems),
    )


def wilks_interval(scan: Scan, cl: float = 0.95) -> Interval:
    """The expected interval at the chi-squared threshold."""
    name = scan.profile.templates.basis.names[scan.index]
    return interval_of(
        scan, Thresholds(scan, lambda *_: StatisticDistribution(1), cl, rounds=0), cl, {name: 1.0}, "asimov"
    )


def widened(profiled: Interval, alone: Interval) -> Interval:
    """Whatever is allowed with the other coefficients at 0 is allowed with them free, although the bins differ."""
    if not (profiled.bounded and alone.valid):
        return profiled
    spans = merged([*profiled.allowed, *alone.allowed])
    lower, upper = around(spans, profiled.best_fit)
    return replace(profiled, lower=lower, upper=upper, allowed=tuple(spans))


def bands_of(scan: Scan, level: Level, toys: Toys, interval: Interval, n_toys: int) -> Bands:
    """How the ends of the part of the interval round the best fit scatter among toys at that fit."""
    unit, best = scan.profile.templates.units[scan.index], scan.profile.best[scan.index]
    if not interval.bounded:
        return Bands((-np.inf,) * 5, (np.inf,) * 5, problems=interval.problems)
    steps = np.linspace(0, 3.2, 21)[1:]
    low, high = interval.lower / unit - best, interval.upper / unit - best
    grid, data = best + np.concatenate([low * steps[::-1], [0], high * steps]), toys.stratified(n_toys)
    starts = scan.theta[[scan.nearest(v) for v in grid]]
    starts[:, scan.index] = grid
    every = data.rows(np.repeat(np.arange(n_toys), len(grid)))
    values, theta = minimise(every, np.tile(starts, (n_toys, 1)), (scan.index,), tolerance=1e-3, steps=20)
    values = values.reshape(n_toys, -1)
    lowest = minimise(data, theta[values.argmin(axis=1) + len(grid) * np.arange(n_toys)], tolerance=1e-3)[0]
    share = np.interp(grid, [best + low, best + high], scan.share[[scan.nearest(best + end) for end in (low, high)]])
    excess = np.sqrt(np.maximum(values - lowest[:, None], 0) * share) - np.sqrt(level(grid))
    found = []
    for sign in (-1, 1):  # from outside in, to the first point that is allowed
        x, v, rows = excess[:, ::-sign], grid[::-sign], np.arange(n_toys)
        k = np.maximum(np.argmax(x <= 0, axis=1), 1)
        with np.errstate(all="ignore"):
            ends = v[k] + (v[k - 1] - v[k]) * np.clip(x[rows, k] / (x[rows, k] - x[rows, k - 1]), 0, 1)
        ends = np.where(x[:, 0] <= 0, np.inf, sign * ends * unit)
        found.append(tuple(sorted((sign * np.quantile(ends, _QUANTILES, method="nearest")).tolist())))
    return Bands(*found, problems=interval.problems)


def yield_problems(objective: Deviance, theta: np.ndarray) -> list[str]:
    """A limit means nothing if it is set by bins whose yield has turned negative."""
    yields = objective.templates.yields(theta[None])
    held = positive(objective.templates, yields)[0]
    penalty = 2 * objective.counts * np.log(np.maximum(objective.counts / held, 1))
    return [NEGATIVE_YIELD] if np.sum((penalty - yields)[yields < 0]) > 0.5 else []


def fit_problems(profile: Profile) -> list[str]:
    """Whether no point describes the data. Bins that expect little add less than 1 each, so this errs on caution."""
    counts, templates = profile.objective.counts[0], profile.templates
    if special.chdtrc(len(counts), profile.lowest / 1.2) > POOR_FIT:  # the mean deviance of a bin is below 1.2
        return []
    return [
        f"No value describes the data ({counts.sum():.6g} events, where the SM expects "
        f"{templates.nominal[:, 0].sum():.6g}). Check the luminosity, the cuts and the backgrounds, and whether "
        "another coefficient fits."
    ]


def merged(spans: list[Span]) -> list[Span]:
    found: list[Span] = []
    for low, high in sorted(spans):
        if found and low <= found[-1][1]:
            low, high = found[-1][0], max(high, found.pop()[1])
        found.append((float(low), float(high)))
    return found


def around(spans: list[Span], v: float) -> Span:
    return min(spans, key=lambda span: max(span[0] - v, v - span[1]))
