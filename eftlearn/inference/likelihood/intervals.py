"""From a likelihood scan to an interval: the values v at which t(v) is at most its threshold.

Each end gets a Monte Carlo error. An expected end is withheld if the simulated sample cannot support it. An observed
one is always given, since its likelihood holds the error of the simulation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eftlearn.inference.likelihood.minimise import minimise
from eftlearn.inference.likelihood.noise import LEAST_NOT_NOISE, noise_in
from eftlearn.inference.likelihood.problems import fit_problems, wilks_problems, yield_problems
from eftlearn.inference.likelihood.scan import Level, Scan
from eftlearn.inference.likelihood.toys import Calibrate, StatisticDistribution
from eftlearn.inference.records import FURTHER_OUT, MAX_ERROR, Interval, Span, summarised

# An end needs toys of its own unless some were drawn within this share of its span's width, or of so many units.
_NEAR_AN_END = 0.05
_WIDEST_SPAN = 100
# A dip or a hump of t needs them if it lies within these factors of the threshold, which toys seldom move further, and
# none were drawn within so many units.
_MARGINAL = (0.4, 2.2)
_NEAR_A_TURN = 0.5
_NODES_PER_ROUND = 8

_LOOK_BACK = 0.05  # how fast t rises at an end is measured over this share of the way to the best fit
_LEAST_POWER = 0.5  # sqrt(t) is taken to rise at least as this power of v, or a plateau would have no finite error
_GOOD_ERROR = 0.1  # what the advice on the size of a sample aims at


class Thresholds:
    """The threshold along a scan, interpolated between the `nodes`: the places where it decides what is allowed.

    New thresholds move the ends, so nodes are added in several `rounds`. Without any, the threshold is Wilks'.
    """

    def __init__(self, scan: Scan, calibrate: Calibrate, cl: float, rounds: int) -> None:
        self.nodes: dict[float, StatisticDistribution] = {}
        for _ in range(rounds):
            n_before = len(self.nodes)
            for v, tolerance in _decisive_places(scan, self.level(cl)):
                point = scan.nearest(v)
                is_new = all(abs(v - node) > tolerance for node in self.nodes)
                is_supported = scan.fraction_not_noise[point] >= LEAST_NOT_NOISE
                if is_new and is_supported and len(self.nodes) < _NODES_PER_ROUND * rounds:
                    self.nodes[scan.v[point]] = calibrate(scan.theta[point], (scan.index,))
            if len(self.nodes) == n_before:
                break

    @property
    def method(self) -> str:
        return "toys" if any(node.method == "toys" for node in self.nodes.values()) else "wilks"

    @property
    def checked(self) -> bool:
        """Whether toys gave the thresholds, or confirmed Wilks'."""
        return any(node.checked for node in self.nodes.values())

    def level(self, cl: float) -> Level:
        nodes = dict(sorted(self.nodes.items())) or {0.0: StatisticDistribution(1)}
        critical = [node.critical(cl) for node in nodes.values()]
        return lambda v: np.interp(v, list(nodes), critical)


def _decisive_places(scan: Scan, level: Level) -> list[tuple[float, float]]:
    """The ends of the allowed spans and the dips and humps near the threshold, each with how near a node must be."""
    places = []
    for low, high in scan.allowed(level):
        tolerance = _NEAR_AN_END * min(high - low, _WIDEST_SPAN)
        places += [(end, tolerance) for end in (low, high) if np.isfinite(end)]
    ratio = scan.t / level(scan.v)
    turns = np.flatnonzero(np.diff(np.sign(np.diff(ratio)))) + 1
    marginal = turns[(ratio[turns] > _MARGINAL[0]) & (ratio[turns] < _MARGINAL[1])]
    return places + [(v, _NEAR_A_TURN) for v in scan.v[marginal]]


class _End(NamedTuple):
    """One end of an interval and its Monte Carlo error, in units. `shortfall` is that of `Interval`."""

    v: float
    error: float
    problems: list[str]
    shortfall: float = 1.0


def interval_of(scan: Scan, thresholds: Thresholds, cl: float, direction: dict[str, float], test: str) -> Interval:
    """The interval round the best fit and all others that are allowed. An end that rests on noise is infinite."""
    level = thresholds.level(cl)
    unit = float(scan.profile.templates.units[scan.index])
    best = float(scan.profile.best[scan.index])
    spans = scan.allowed(level)
    uncorrected = around(scan.allowed(level, uncorrected=True), best)
    lower, upper = _judged_ends(scan, level, around(spans, best), uncorrected)
    spans = merged([*spans, (lower.v, upper.v)])
    unresolved = _allowed_by_noise(scan, level, [span for span in spans if span != around(spans, best)])
    problems = lower.problems + upper.problems
    if unresolved:
        problems.append(FURTHER_OUT)
    if scan.profile.observed:
        problems += _problems_on_data(scan, thresholds, [lower.v, upper.v])
    return Interval(
        direction=direction,
        test=test,
        cl=cl,
        lower=lower.v * unit,
        upper=upper.v * unit,
        lower_error=lower.error * unit,
        upper_error=upper.error * unit,
        allowed=_scaled(spans, unit),
        plain=_scaled([uncorrected], unit)[0],
        thresholds=thresholds.method,
        critical=(float(level(np.array(lower.v))), float(level(np.array(upper.v)))),
        best_fit=best * unit,
        unresolved=_scaled(unresolved, unit),
        shortfall=max(lower.shortfall, upper.shortfall),
        problems=summarised(problems),
    )


def _problems_on_data(scan: Scan, thresholds: Thresholds, ends: list[float]) -> list[str]:
    at_ends = scan.theta[[scan.nearest(end) for end in ends if np.isfinite(end)]]
    unchecked = [] if thresholds.checked else wilks_problems(scan.profile, at_ends, (scan.index,))
    return fit_problems(scan.profile) + unchecked


def _judged_ends(scan: Scan, level: Level, span: Span, uncorrected: Span) -> tuple[_End, _End]:
    lower = _judged_end(scan, level, -1, span[0], uncorrected[0])
    upper = _judged_end(scan, level, 1, span[1], uncorrected[1])
    return lower, upper


def _judged_end(scan: Scan, level: Level, side: int, end: float, uncorrected: float) -> _End:
    """The lower (`side` -1) or upper `end`, given where it would lie with the simulation taken at its word."""
    no_limit = "No lower limit" if side < 0 else "No upper limit"
    if np.isinf(uncorrected):
        return _End(end, np.nan, [f"{no_limit}: {_why_open(scan, level, side)}"])
    v = end if np.isfinite(end) else uncorrected
    point = scan.nearest(v)
    error = _relative_error(scan, v)
    mostly_noise = np.isinf(end) or scan.uncorrected[point] * LEAST_NOT_NOISE > level(scan.v[point])
    if not scan.profile.observed and (mostly_noise or error > MAX_ERROR):
        problem = f"{no_limit}: the effect cannot be told from Monte Carlo noise. Simulate more events."
        return _End(side * np.inf, np.nan, [problem], shortfall=(max(error, MAX_ERROR) / _GOOD_ERROR) ** 2)
    distance = abs(v - float(scan.profile.best[scan.index]))
    return _End(end, error * distance, yield_problems(scan.profile, scan.theta[point]))


def _why_open(scan: Scan, level: Level, side: int) -> str:
    """Why even the uncorrected t stays below its threshold on this side."""
    profile = scan.profile
    templates = profile.templates
    furthest = scan.theta[0 if side < 0 else -1]
    if profile.objective.finite:
        ample = replace(profile.objective, finite=False)
        rise = minimise(ample, furthest[None], (scan.index,)).values - minimise(ample, profile.best[None]).values
        if rise[0] > level(furthest[scan.index]):
            return "the Monte Carlo error of the prediction hides the effect. Simulate more events."
    own_terms = templates.basis.axis(templates.basis.names[scan.index])[1:]
    if templates.d > 1 and templates.nominal[:, own_terms].any():
        return "other coefficients can cancel the effect in this direction."
    return "there is no sensitivity in this direction."


def _relative_error(scan: Scan, v: float) -> float:
    """The Monte Carlo error of an end at v over its distance from the best fit, if sqrt(t) rises as a power of that."""
    point = scan.nearest(v)
    z = np.sqrt(max(scan.uncorrected[point], 1e-9))
    z_inside = np.interp(v - _LOOK_BACK * (v - scan.profile.best[scan.index]), scan.v, np.sqrt(scan.uncorrected))
    power = max((1 - z_inside / z) / _LOOK_BACK, _LEAST_POWER)
    (error_of_t,) = noise_in(scan.profile.objective, scan.theta[point][None], scan.profile.best, (scan.index,)).error
    return float(error_of_t / 2 / power / max(scan.fraction_not_noise[point], LEAST_NOT_NOISE))


def _allowed_by_noise(scan: Scan, level: Level, spans: list[Span]) -> list[Span]:
    """Those of the `spans` with a point that is allowed only because most of its t is noise."""
    threshold = level(scan.v)
    noisy = scan.v[(scan.t <= threshold) & (scan.uncorrected * LEAST_NOT_NOISE > threshold)]
    return [(low, high) for low, high in spans if np.any((low <= noisy) & (noisy <= high))]


def wilks_interval(scan: Scan, cl: float = 0.95) -> Interval:
    """The expected interval at the chi-squared threshold."""
    name = scan.profile.templates.basis.names[scan.index]
    thresholds = Thresholds(scan, lambda *_: StatisticDistribution(1), cl, rounds=0)
    return interval_of(scan, thresholds, cl, {name: 1.0}, "asimov")


def widened(profiled: Interval, alone: Interval) -> Interval:
    """Whatever is allowed with the other coefficients at 0 is allowed with them free, although the bins differ."""
    if not (profiled.bounded and alone.valid):
        return profiled
    spans = merged([*profiled.allowed, *alone.allowed])
    lower, upper = around(spans, profiled.best_fit)
    return replace(profiled, lower=lower, upper=upper, allowed=tuple(spans))


def merged(spans: list[Span]) -> list[Span]:
    """The union, in ascending order."""
    found: list[Span] = []
    for low, high in sorted(spans):
        if found and low <= found[-1][1]:
            last_low, last_high = found[-1]
            found[-1] = (last_low, float(max(high, last_high)))
        else:
            found.append((float(low), float(high)))
    return found


def around(spans: list[Span], v: float) -> Span:
    """The span that holds v, or else the nearest."""
    return min(spans, key=lambda span: max(span[0] - v, v - span[1]))


def _scaled(spans: list[Span], unit: float) -> tuple[Span, ...]:
    return tuple((low * unit, high * unit) for low, high in spans)
