"""The weights of one file on their way to terms: matched, put on one scale, fitted and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.events.raw import NOMINAL, Chunk, Source, Totals
from eftlearn.events.weights.checks import leaks, physics
from eftlearn.events.weights.checks.monotonic import functions_of_weights
from eftlearn.events.weights.checks.nominal import constant_ratio, to_nominal_scale, variation_scales
from eftlearn.events.weights.checks.order import settle_order
from eftlearn.events.weights.fit import WeightFit
from eftlearn.events.weights.points import renamed


class FileWeights:
    """Made from a source's first chunk. Give every chunk to `terms`, and then call `finish`."""

    def __init__(self, source: Source, first: Chunk) -> None:
        self.source, self.n = source, 0
        self._fit, self._scale = None, np.ones(len(source.weights))
        if any(weight.point for weight in source.weights):
            if source.compares_nominal or source.by_position or source.other_orders:
                self._scale = to_nominal_scale(source, settle_order(source, first))
            weights = renamed(source.weights, source.options.rename or {})
            self._fit = WeightFit(weights, source.options, source.precision, source.hints)
        self._variation_scales = variation_scales(source, first, self._scale[0] if source.weights else 1.0)
        self.basis = self._fit.basis if self._fit else Basis(())
        self._sums = np.zeros(3)
        self._sm_ratio: float | None = None
        self._by_helicity: list[tuple[np.ndarray, np.ndarray]] = []
        self._leaks: dict[str, str] = {}
        self._suspects: dict[str, str] = {}
        self._searched = 0

    def terms(self, chunk: Chunk) -> np.ndarray:
        """(n, T), in the units of the nominal weight."""
        assert chunk.nominal is not None
        assert chunk.weights is not None
        nominal = chunk.nominal
        terms = self._fit(chunk.weights * self._scale, self.n) if self._fit else nominal[:, None]
        if self.n == 0:
            self._sm_ratio = constant_ratio(terms[:, 0], nominal)
        self.n += chunk.n
        self._sums += nominal.sum(), nominal @ nominal, terms[:, 0].sum()
        if chunk.helicities is not None:
            rows = nominal != 0
            self._by_helicity.append((chunk.helicities[rows], terms[rows] / nominal[rows, None]))
        return terms

    def variations(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """As factors on the nominal weight."""
        return {name: factor * self._variation_scales[name] for name, factor in chunk.variations.items()}

    def look_for_leaks(
        self, chunk: Chunk, terms: np.ndarray, columns: Mapping[str, np.ndarray], keep: np.ndarray
    ) -> None:
        """Among the observables `columns` of the events `keep`, until one chunk has had enough of them."""
        rows = np.flatnonzero(keep)[: leaks.EVENTS]
        if self._searched >= leaks.EVENTS // 10 or len(rows) <= self._searched:
            return
        assert chunk.nominal is not None
        self._searched, nominal = len(rows), chunk.nominal[rows]
        others = {f"the variation {name}": factor[rows] * nominal for name, factor in chunk.variations.items()}
        points = [
            {name: c for name, c in weight.point.items() if c}
            for weight in (self._fit.weights if self._fit else ())
            if weight.term is None
        ]
        points = [point for point in points if point.keys() <= set(self.basis.names)]
        self._leaks = leaks.find_leaks(
            columns, terms[rows], self.basis, points, {f"the {NOMINAL}": nominal, **others}, nominal
        )
        rest = {name: values for name, values in columns.items() if name not in self._leaks}
        self._suspects = functions_of_weights(rest, terms[rows], self.basis, points, nominal)
        if self._fit and self._fit.spare:  # only then are the weights between the points certain
            self._leaks |= self._suspects
        if self.source.columns() is not None:
            own = {name: values for name, values in columns.items() if name in chunk.names}
            self._suspects = leaks.find_suspects(own, nominal) | self._suspects
            in_use = self.source.weight_columns()
            self._leaks |= {name: "a column of weights" for name in own if name in in_use}

    def finish(self, terms: np.ndarray) -> Totals:
        """Check the `terms` of the events that are kept, clear them of mere rounding, and sum up all events."""
        source, fit, generated_sm = self.source, self._fit, None
        total, squares, sm = self._sums.tolist()
        if fit:
            fit.finish(terms, source.higher_orders)
            source.warnings += fit.warnings
            physics.review_terms(source, fit, terms)
            if self._by_helicity:
                physics.review_helicities(source, fit, *map(np.concatenate, zip(*self._by_helicity, strict=True)))
            if source.generated and source.generated.weight_sums is not None:
                generated_sm = fit.sm(source.generated.weight_sums * self._scale)
            sm *= fit.has_sm
        # In one or two events any ratio looks constant, and a few events may carry a large change.
        ratio = self._sm_ratio
        if ratio is not None and not (abs(sm - ratio * total) < 2e-3 * abs(sm) and (self.n > 2 or ratio == 1)):
            ratio = None
        return Totals(self.n, total, squares, sm, ratio, generated_sm)

    def record(self) -> dict[str, Any]:
        """What was understood, as JSON data."""
        source, fit = self.source, self._fit
        weights = fit.weights if fit else ()
        new = {old.lower(): name for old, name in (source.options.rename or {}).items()}
        earlier = {new.get(name.lower(), name): size for name, size in source.precise_range.items()}
        return {
            "all_coefficients": fit.coefficients if fit else [],
            "parameters": list(dict.fromkeys(name for weight in weights for name in weight.point)),
            "points": [
                [w.label, {name: c for name, c in w.point.items() if c} if w.term is None else None, w.degree]
                for w in weights
            ],
            "residual": fit.residual if fit and fit.spare else None,
            "precise_range": {name: size for name, size in earlier.items() if name in self.basis.names}
            | (fit.precise_range() if fit else {}),
            "linear": bool(fit) and (source.linear or source.options.order == "linear"),
            "mixed_terms": len(self.basis) < 2 or (source.mixed_terms and source.options.mixed_terms),
            "leaks": self._leaks,
            "suspects": self._suspects,
        }
