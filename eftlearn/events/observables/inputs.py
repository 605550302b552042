"""Network inputs that suit the distribution of each observable."""

from collections.abc import Mapping

import numpy as np

from eftlearn.common.expressions import Expression

_MOST_EVENTS, _MOST_NUMBERS = 1_000_000, 4_000_000
_MOST_PEAKS = 3


def choose_features(observables: Mapping[str, np.ndarray], terms: np.ndarray | None = None) -> list[str]:
    """Inputs for observables of unknown meaning.

    An azimuth gives its sine and cosine, and a long tail a logarithm. A narrow peak gets a Breit-Wigner as an input of
    its own: a resonance has its own couplings, and a network is slow to find a narrow feature in few events.

    Args:
        terms: Those of the events' weights, (n, T). They tell a resonance from the edge of a slice.
    """
    features = []
    for name, column in observables.items():
        x, values = Expression.quote(name), column[:_MOST_EVENTS]
        if np.ptp(values) == 0:
            continue
        size = np.abs(values)
        size = size[size > 1e-6 * np.quantile(size, 0.999)]  # the rest is 0 but for rounding
        if "phi" in name.lower() and 1 < size.max() <= 2 * np.pi + 1e-3:
            features += [f"sin({x})", f"cos({x})"]
        elif np.quantile(size, 0.999) > 5 * np.median(size):
            features.append(f"slog({x} / {np.quantile(size, 0.1):.3g})")
        else:
            features.append(x)
        peaks = _peaks(values)
        if peaks and terms is not None:
            weighted = _weighted_peaks(column, terms)
            peaks = [(centre, width) for centre, width in peaks if any(abs(weighted - centre) < width)]
        features += [f"1 / (1 + (({x} - {centre:.5g}) / {width:.2g}) ** 2)" for centre, width in peaks[:_MOST_PEAKS]]
    return features or ["0"]


def _weighted_peaks(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The centres of the peaks of the SM cross section, and of the EFT terms, where a rare signal's resonance shows."""
    rows = slice(None, None, 1 + terms.size // _MOST_NUMBERS)
    shares = np.abs(terms[rows])
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    weights = (shares[:, 0], shares[:, 1:].sum(axis=1))
    return np.array([centre for each in weights for centre, _ in _peaks(values[rows], each)])


def _peaks(values: np.ndarray, weights: np.ndarray | None = None) -> list[tuple[float, float]]:
    """The centre and width of each peak that rises to twice the density close by on both sides, the highest first."""
    from scipy import signal  # slow to import, and not needed to read a table

    edges = np.unique(np.quantile(values, np.linspace(0, 1, min(256, len(values) // 50) + 2)))
    if len(edges) < 16:
        return []
    counts = np.histogram(values, edges, weights=weights)[0]
    density = counts.clip(counts[counts > 0].min(initial=1)) / np.diff(edges)
    rise = max(np.log(2), 7 * np.sqrt(len(edges) / len(values)))  # well above the Poisson noise
    found, shape = signal.find_peaks(np.log(density), prominence=rise, wlen=max(5, len(edges) // 8))
    found = found[np.argsort(-shape["prominences"])]
    centres = (edges[1:] + edges[:-1]) / 2
    left, right = (np.interp(side, np.arange(len(centres)), centres) for side in signal.peak_widths(density, found)[2:])
    narrow = right - left < 0.1 * np.minimum(np.ptp(np.quantile(values, [0.1, 0.9])), 2 * np.abs(centres[found]))
    return list(zip(((left + right) / 2)[narrow], (right - left)[narrow], strict=True))
