"""Where the other coefficients best hide a given value of one of them.

A real test costs a pass over the events, which is too much for a search in many dimensions. The search uses the
Gaussian approximation instead, whose cost does not depend on the number of events. With m(c) the monomials of c and
Y m the shift of the whitened features (see `moments`), there are two versions:

    whole:  |Y m|^2 less its Monte Carlo noise, for a test that can use every term of the ratio;
    own:    the part of Y m along the rate and the ratio at c, which is all that a poor ratio lets the test see.
"""

import numpy as np
from scipy import optimize

from eftlearn.inference.arrays import Arrays
from eftlearn.inference.moments import feature_moments, whitening
from eftlearn.inference.neyman_pearson.reduced_sample import chunks


class Valley:
    """The approximate statistic, in coefficients x = c / `units`.

    Args:
        units: The size of each coefficient's own limit, (d,).
        typical: Points near the limits, (k, d). Events whose ratio is large there are damped, as the logarithm in
            the real test damps them.
    """

    def __init__(self, source: Arrays, units: np.ndarray, typical: np.ndarray) -> None:
        self.basis = source.basis
        everything, scale = np.arange(self.basis.n_terms), self.basis.monomials(units) * 1.0
        scale[0] = 0
        damping = event_damping(source, source.ratio, typical)
        moments = feature_moments(source, everything, everything, damping)
        whiten = whitening(moments.covariance, moments.slopes)
        shift = whiten @ moments.response * scale

        noise, step = np.zeros((len(scale), len(scale))), 1 + len(damping) // 50_000
        for rows in chunks(len(damping[::step]), 4096):
            leverage = np.linalg.norm(moments.features(source.ratio[::step][rows]) @ whiten.T, axis=1)
            scaled = (
                source.weights[::step][rows]
                * scale
                * (source.counts_per_pb * damping[::step][rows] * leverage)[:, None]
            )
            noise += step * scaled.T @ scaled
        total = shift.T @ shift
        values, vectors = np.linalg.eigh(total + noise)
        keep = values > 1e-13 * values[-1]
        root, inverse = vectors[:, keep] * np.sqrt(values[keep]), vectors[:, keep] / np.sqrt(values[keep])
        signal, modes = np.linalg.eigh(inverse.T @ (total - noise) @ inverse)
        self._whole = (root @ modes * np.sqrt(np.maximum(signal, 0))).T

        self._response = moments.response * scale
        self._covariance, self._slopes, self._scale = moments.covariance, moments.slopes, scale

    def lowest(self, index: int, value: float, start: np.ndarray, own: bool) -> tuple[float, np.ndarray]:
        """The local minimum near `start`, (d,), with x[index] = value, and where it lies."""
        free = np.arange(len(start)) != index

        def placed(others: np.ndarray) -> np.ndarray:
            return np.insert(others, index, value)

        def monomials(others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            padded, (i, j) = np.append(1, placed(others)), self.basis.pairs
            slopes = np.zeros((len(i), len(padded)))
            slopes[np.arange(len(i)), i] = padded[j]
            slopes[np.arange(len(i)), j] += padded[i]
            return padded[i] * padded[j], slopes[:, 1:][:, free]

        if own:

            def objective(others: np.ndarray) -> tuple[float, np.ndarray]:
                m, slopes = monomials(others)
                t, gradient = self._own(m)
                return np.log1p(t), gradient @ slopes / (1 + t)

            result = optimize.minimize(
                objective, start[free], jac=True, method="BFGS", options={"gtol": 1e-4, "maxiter": 100}
            )
            return float(np.expm1(result.fun)), placed(result.x)

        # A faint pull towards the SM picks the nearest point of a flat valley.
        pull = 1e-3 / max(abs(value), 1)
        result = optimize.least_squares(
            lambda others: np.append(self._whole @ monomials(others)[0], pull * others),
            start[free],
            lambda others: np.vstack([self._whole @ monomials(others)[1], pull * np.eye(len(others))]),
            method="lm",
            x_scale=1.0,
            ftol=1e-5,
            max_nfev=200,
        )
        return 2 * float(result.cost), placed(result.x)

    def _own(self, m: np.ndarray) -> tuple[float, np.ndarray]:
        """The `own` statistic and its gradient by the monomials m, (T,)."""
        features = np.array([np.eye(1, len(m))[0], self._scale * m])
        shift = self._response @ m
        spread = features @ self._covariance + features @ self._slopes @ self._slopes.T
        (a, b), (_, c) = spread @ features.T
        rate, shape = features @ shift
        rest = c - b * b / a
        second = (shape - rate * b / a) / rest if rest > 1e-12 * c else 0.0
        mix = np.array([(rate - b * second) / a, second])
        gradient = 2 * (mix @ features) @ self._response + 2 * second * self._scale * (shift - mix @ spread)
        return max(float(mix @ [rate, shape]), 0), gradient


def event_damping(source: Arrays, ratio: np.ndarray, points: np.ndarray) -> np.ndarray:
    """1 / (1 + the root mean square of r - 1 over `points`, (k, d)), for events with the `ratio` terms, (n, T)."""
    monomials, damping = source.basis.monomials(points).T, np.empty(len(ratio))
    for rows in chunks(len(ratio), 4096):
        damping[rows] = 1 / (1 + np.sqrt(np.mean((ratio[rows] @ monomials - 1) ** 2, axis=1)))
    return damping
