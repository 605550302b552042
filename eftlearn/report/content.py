"""Reading the content of `results.json`, in which a number that is not finite is null."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Content = Mapping[str, Any]
Span = tuple[float, float]

KINDS = {
    "likelihood": "Expected",
    "likelihood_finite_simulation": "Expected, with MC error",
    "likelihood_linear": "Expected, linear",
    "likelihood_profiled": "Expected, profiled",
    "likelihood_linear_profiled": "Expected, linear, profiled",
    "likelihood_statistical": "Expected, no systematics",
    "observed": "Observed",
    "observed_linear": "Observed, linear",
    "observed_profiled": "Observed, profiled",
    "observed_linear_profiled": "Observed, linear, profiled",
    "learned": "Learned",
    "exact": "Exact ratio",
    "histogram": "Best histogram",
    "rate_only": "Rate only",
    "binned": "Binned",
    "binned_with_systematics": "Binned, with systematics",
    "binned_histogram": "Best histogram",
    "binned_rate": "Rate only",
    "profiled": "Profiled",
    "profiled_with_systematics": "Profiled, with systematics",
}
DATA_SETS = ("observed", "likelihood")  # the likelihood's kinds begin with one of these
ENDS = ("lower", "upper")


def floats(values: Any) -> np.ndarray:
    """A list of numbers as an array, with NaN for null."""
    return np.array(values, float)


def unsupported(interval: Content) -> bool:
    """Whether Monte Carlo noise decides an interval, so that no number of it may be shown."""
    if interval["test"] == "neyman_pearson":
        return not interval["valid"] or any(None in span for span in interval["allowed"])
    return bool(interval.get("shortfall", 1) != 1)


def bounded(interval: Content) -> bool:
    return not unsupported(interval) and None not in (interval["lower"], interval["upper"])


def as_span(lower: float | None, upper: float | None) -> Span:
    """An end that is null is infinite."""
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def spans(interval: Content) -> list[Span]:
    """The allowed parts that the sample resolves, with infinite open ends. The one round the best fit is first."""
    resolved = [span for span in interval["allowed"] if span not in interval.get("unresolved", ())]
    resolved.sort(key=lambda span: span != [interval["lower"], interval["upper"]])
    return [as_span(*span) for span in resolved]


def relative_error(interval: Content) -> float | None:
    """The larger Monte Carlo error of the two ends, as a share of the end's distance from the best fit."""
    best_fit = interval.get("best_fit") or 0
    errors = [
        interval[f"{end}_error"] / abs(interval[end] - best_fit)
        for end in ENDS
        if interval[end] is not None and interval[f"{end}_error"] is not None
    ]
    return max(errors, default=None)


def kinds_in(rows: Iterable[Content], kinds: Iterable[str] = KINDS) -> list[str]:
    """Those of `kinds` that any of the rows has."""
    present = {kind for row in rows for kind in row}
    return [kind for kind in kinds if kind in present]


def lines_of(results: Content) -> dict[str, Content]:
    """The intervals, by kind, of each coefficient and of each further line through the SM."""
    return {**results["limits"], **results.get("directions", {})}


def setting(results: Content, *path: str) -> Any:
    """An entry of the provenance, as in `setting(results, "evaluation", "analysis")`, or None."""
    entry = results.get("provenance")
    for key in path:
        entry = (entry or {}).get(key)
    return entry


def level(results: Content) -> str:
    return f"{100 * results.get('cl', 0.95):g}%"


def luminosity_text(results: Content) -> str:
    """In fb^-1: the one of all channels, or their range."""
    channels = setting(results, "evaluation", "channels") or {}
    luminosities = [results["luminosity"]]
    luminosities += [channel["luminosity"] for channel in channels.values() if channel.get("luminosity")]
    lowest = f"{min(luminosities):g}"
    highest = f"{max(luminosities):g}"
    return lowest if lowest == highest else f"{lowest} to {highest}"


def open_channels(results: Content) -> list[str]:
    """The channels with data, while others are blind."""
    blind = (results.get("blinding") or {}).get("blind_channels")
    return [name for name in results.get("channels") or () if name not in blind] if blind else []


def joint_fit(results: Content) -> Content | None:
    """That of the data if there are any, or else that of the Asimov data."""
    return results.get("best_fit") or results.get("expected_fit")


def nuisance_fit(results: Content) -> Content | None:
    """The joint fit's pulls, with the impacts and errors of each coefficient's own fit where there is one.

    A joint fit with a flat direction has no impacts, and an experiment shows those of the individual fits.
    """
    individual_fits = results.get("individual_fits") or {}
    fit = joint_fit(results) or next(iter(individual_fits.values()), None)
    if not fit:
        return None
    fit_of = individual_fits or dict.fromkeys(fit["point"], fit)
    measured = {name: own for name, own in fit_of.items() if own["errors"].get(name)}
    errors = {name: own["errors"][name] for name, own in measured.items()}
    impacts = {nuisance: _impacts_of(nuisance, measured) for nuisance in fit["pulls"]}
    return {**fit, "errors": errors, "impacts": impacts}


def _impacts_of(nuisance: str, fit_of: Mapping[str, Content]) -> dict[str, list[float]]:
    """By coefficient, its shifts with the nuisance down and up, if both are known."""
    impacts = {}
    for name, fit in fit_of.items():
        shifts = fit["impacts"].get(nuisance, {}).get(name)
        if shifts and None not in shifts:
            impacts[name] = shifts
    return impacts


def ranked_nuisances(fit: Content) -> list[str]:
    """Those of a `nuisance_fit`, by the most that each moves any coefficient against that one's error."""

    def largest_impact(nuisance: str) -> float:
        impacts = fit["impacts"][nuisance]
        return max((np.abs(shifts).max() / fit["errors"][name] for name, shifts in impacts.items()), default=-1)

    return sorted(fit["pulls"], key=lambda nuisance: -largest_impact(nuisance))
