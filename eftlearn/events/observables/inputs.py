"""Network inputs that suit the distribution of each observable."""

from collections.abc import Mapping

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.events.observables.peaks import Peak, narrow_peaks, resonances

NO_INPUT = "0"  # for a network that has nothing to see
_MOST_EVENTS = 1_000_000  # bounds the time
_MOST_PEAKS = 3  # of one observable, since each input costs a small sample some of its reach
_TAIL_QUANTILE = 0.999  # stands for the largest value, whatever a few outliers are
_LONG_TAIL = 5  # times the median
_ROUNDING = 1e-6  # of the tail; smaller values are 0 but for rounding
_LOGARITHMIC_FROM = 0.1  # the quantile above which slog is a logarithm
_FULL_TURN = 2 * np.pi + 1e-3  # with room for the rounding of a file


def choose_features(observables: Mapping[str, np.ndarray], terms: np.ndarray | None = None) -> list[str]:
    """Inputs for observables of unknown meaning.

    An azimuth gives its sine and cosine, and a long tail a logarithm. A narrow peak gets a Breit-Wigner as an input of
    its own: a resonance has its own couplings, and a network is slow to find a narrow feature in few events.

    Args:
        terms: Those of the events' weights, (n, T). They tell a resonance from the edge of a slice.
    """
    features = []
    for name, column in observables.items():
        if np.ptp(column[:_MOST_EVENTS]) == 0:
            continue
        features += _transformed(name, column[:_MOST_EVENTS])
        features += [_breit_wigner(name, peak) for peak in _physical_peaks(column, terms)[:_MOST_PEAKS]]
    return features or [NO_INPUT]


def _transformed(name: str, values: np.ndarray) -> list[str]:
    x = Expression.quote(name)
    sizes = np.abs(values)
    sizes = sizes[sizes > _ROUNDING * np.quantile(sizes, _TAIL_QUANTILE)]
    if "phi" in name.lower() and 1 < sizes.max() <= _FULL_TURN:  # up to 1 it may be a sine or cosine already
        return [f"sin({x})", f"cos({x})"]
    if np.quantile(sizes, _TAIL_QUANTILE) > _LONG_TAIL * np.median(sizes):
        return [f"slog({x} / {np.quantile(sizes, _LOGARITHMIC_FROM):.3g})"]
    return [x]


def _physical_peaks(column: np.ndarray, terms: np.ndarray | None) -> list[Peak]:
    """The peaks in the number of events that the weights have too."""
    peaks = narrow_peaks(column[:_MOST_EVENTS])
    if not peaks or terms is None:
        return peaks
    weighted_centres = np.array([peak.centre for peak in resonances(column, terms)])
    return [peak for peak in peaks if (np.abs(weighted_centres - peak.centre) < peak.width).any()]


def _breit_wigner(name: str, peak: Peak) -> str:
    return f"1 / (1 + (({Expression.quote(name)} - {peak.centre:.5g}) / {peak.width:.2g}) ** 2)"
