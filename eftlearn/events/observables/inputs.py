"""Network inputs that suit the distribution of each observable."""

from collections.abc import Mapping

import numpy as np

from eftlearn.expressions import Expression

_MOST_EVENTS = 1_000_000


def choose_features(observables: Mapping[str, np.ndarray]) -> list[str]:
    """Inputs for observables of unknown meaning.

    An azimuth gives its sine and cosine, and a long tail a logarithm. A narrow peak gets a Breit-Wigner as an input of
    its own: a resonance has its own couplings, and a network is slow to find a narrow feature in few events.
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
        features += [f"1 / (1 + (({x} - {centre:.5g}) / {width:.2g}) ** 2)" for centre, width in _peaks(values)]
    return features or ["0"]


def _peaks(values: np.ndarray) -> list[tuple[float, float]]:
    """The centre and width of up to three peaks that rise to twice the density close by on both sides."""
    from scipy import signal  # slow to import, and not needed to read a table

    edges = np.unique(np.quantile(values, np.linspace(0, 1, min(256, len(values) // 50) + 2)))
    if len(edges) < 16:
        return []
    density = np.histogram(values, edges)[0].clip(1) / np.diff(edges)
    rise = max(np.log(2), 7 * np.sqrt(len(edges) / len(values)))  # well above the Poisson noise
    found, shape = signal.find_peaks(np.log(density), prominence=rise, wlen=max(5, len(edges) // 8))
    found = found[np.argsort(-shape["prominences"])]
    centres = (edges[1:] + edges[:-1]) / 2
    left, right = (np.interp(side, np.arange(len(centres)), centres) for side in signal.peak_widths(density, found)[2:])
    narrow = right - left < 0.1 * np.minimum(np.ptp(np.quantile(values, [0.1, 0.9])), 2 * np.abs(centres[found]))
    return list(zip(((left + right) / 2)[narrow], (right - left)[narrow], strict=True))[:3]
