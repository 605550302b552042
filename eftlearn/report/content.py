"""Reading the content of `results.json`, in which a number that is not finite is null."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

Content = Mapping[str, Any]
Span = tuple[float, float]

KINDS = {
    "likelihood": "Expected",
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


def unsupported(interval: Content) -> bool:
    """Whether Monte Carlo noise decides an interval, so that no number of it may be shown."""
    if interval["test"] == "neyman_pearson":
        return not interval["valid"] or any(None in span for span in interval["allowed"])
    return bool(interval.get("shortfall", 1) != 1)


def bounded(interval: Content) -> bool:
    return not unsupported(interval) and None not in (interval["lower"], interval["upper"])


def spans(interval: Content) -> list[Span]:
    """The allowed parts that the sample resolves, with infinite open ends. The one round the best fit is first."""
    found = [span for span in interval["allowed"] if span not in interval.get("unresolved", ())]
    found.sort(key=lambda span: span != [interval["lower"], interval["upper"]])
    return [(-math.inf if low is None else low, math.inf if high is None else high) for low, high in found]


def kinds_in(rows: Iterable[Content], kinds: Iterable[str] = KINDS) -> list[str]:
    """Those of `kinds` that any of the rows has."""
    present = {kind for row in rows for kind in row}
    return [kind for kind in kinds if kind in present]


def level(results: Content) -> str:
    return f"{100 * results.get('cl', 0.95):g}%"


def luminosity_text(results: Content) -> str:
    """In fb^-1: the one of all channels, or their range."""
    channels = (results.get("provenance", {}).get("evaluation") or {}).get("channels", {})
    values = [results["luminosity"], *filter(None, (one.get("luminosity") for one in channels.values()))]
    return " to ".join(dict.fromkeys(f"{end(values):g}" for end in (min, max)))


def joint_fit(results: Content) -> Content | None:
    """That of the data if there are any, or else that of the Asimov data."""
    return results.get("best_fit") or results.get("expected_fit")


def nuisance_fit(results: Content) -> Content | None:
    """The joint fit's pulls, with the impacts and errors of each coefficient's own fit where there is one.

    A joint fit with a flat direction has no impacts, and an experiment shows those of the individual fits.
    """
    alone = results.get("individual_fits") or {}
    if not (fit := joint_fit(results) or next(iter(alone.values()), None)):
        return None
    fits = alone or dict.fromkeys(fit["point"], fit)
    errors = {name: error for name, one in fits.items() if (error := one["errors"].get(name))}
    impacts = {
        nuisance: {
            name: shifts
            for name in errors
            if None not in (shifts := fits[name]["impacts"].get(nuisance, {}).get(name, [None]))
        }
        for nuisance in fit["pulls"]
    }
    return {**fit, "errors": errors, "impacts": impacts}
