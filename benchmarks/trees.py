"""Gradient-boosted trees as a rival to the networks: one coefficient's linear and squared term, tuned on validation."""

from itertools import islice

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor

# Leaves, least events in a leaf, and the power with which events count for less where the squared term is large.
GRID = ((4, 10, 0.0), (8, 40, 0.5), (31, 20, 1.0), (31, 200, 0.5))
LOSSES = ("poisson", "squared_error")
ROUNDS, EVERY = 150, 10


class Trees:
    def __init__(self, train, validation):
        # scikit-learn's own 255 bins are of equal size, and would put a whole rare tail in the last.
        levels = expit(np.linspace(-1, 1, 250) * np.log(len(train) / 5))
        self.edges = {name: np.unique(np.quantile(x, levels)) for name, x in train.observables.items()}
        self.train, self.validation = train.select(train.terms[:, 0] > 0), validation
        self.x, self.x_validation = self.binned(self.train), self.binned(validation)

    def binned(self, sample):
        return np.column_stack([np.searchsorted(edges, sample.observables[name]) for name, edges in self.edges.items()])

    def ratio(self, name, size, test):
        """The terms 1, c and c^2 for the test events, (n, 3), from the trees that best tell c = +-size from the SM."""
        powers = size ** np.arange(3)
        (sm, linear, square), checks = (
            (sample.terms[:, sample.basis.axis(name)] * powers).T for sample in (self.train, self.validation)
        )
        weights, squares, x_test = sm / np.median(sm), np.maximum(square / sm, 0), self.binned(test)
        mean = np.average(squares, weights=weights) or 1

        def bounded(found):
            return np.clip(mean * found, 1e-3 * mean, max(squares.max(), mean))

        # The Poisson loss suits a steep term, but its Newton steps can diverge.
        with np.errstate(over="ignore"):
            tried = (self.stages(squares / mean + 1e-3, weights, 8, 40, loss=loss) for loss in LOSSES)
            _, predict = max(
                (stage for stages in tried for stage in stages if np.isfinite(stage[0]).all()),
                key=lambda stage: checks[2] @ np.log(bounded(stage[0])) - checks[0] @ bounded(stage[0]),
            )
        b, b_validation, b_test = (bounded(predict(x)) for x in (self.x, self.x_validation, x_test))

        def significance(stage):
            taus = {sign: np.log1p(np.maximum(sign * stage[0] + b_validation, -0.99)) for sign in (-1, 1)}
            return sum(
                (sign * checks[1] + checks[2]) @ tau / np.sqrt(np.abs(checks[0] + checks[2] / 2) @ tau**2)
                for sign, tau in taus.items()
            )

        tried = (self.stages(linear / sm, weights / (1 + b / mean) ** power, *shape) for *shape, power in GRID)
        _, predict = max((stage for stages in tried for stage in stages), key=significance)
        return np.column_stack([np.ones(len(test)), predict(x_test), b_test]) / powers

    def stages(self, target, weights, leaves, least, **options):
        """After every few rounds: the predictions for the validation events, and a function for those of others."""
        model = HistGradientBoostingRegressor(
            max_iter=ROUNDS, max_leaf_nodes=leaves, min_samples_leaf=least, early_stopping=False, **options
        ).fit(self.x, target, sample_weight=weights)
        for number, found in enumerate(model.staged_predict(self.x_validation)):
            if (number + 1) % EVERY == 0:
                yield found, lambda x, number=number: next(islice(model.staged_predict(x), number, None))
