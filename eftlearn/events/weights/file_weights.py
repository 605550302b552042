"""The weights of one file on their way to terms: matched, put on one scale, fitted and checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eftlearn.common.polynomial import Basis, Point
from eftlearn.events.raw import NOMINAL, Chunk, Source, Totals, Weight
from eftlearn.events.weights.central import CentralWeights
from eftlearn.events.weights.checks import leaks
from eftlearn.events.weights.checks.heavy import HeavyEventSearch
from eftlearn.events.weights.checks.monotonic import functions_of_weights
from eftlearn.events.weights.checks.nominal import to_nominal_scale, variation_scales
from eftlearn.events.weights.checks.order import settle_order
from eftlearn.events.weights.checks.physics import HelicityTerms, review_helicities, review_terms
from eftlearn.events.weights.checks.stored import constant_ratio
from eftlearn.events.weights.checks.suspects import find_suspects
from eftlearn.events.weights.fit import WeightFit
from eftlearn.events.weights.origin import move_origin
from eftlearn.events.weights.points import renamed

_ENOUGH_SEARCHED = 100  # events; a search among fewer is repeated on a chunk that has more
_SM_RATIO_TOLERANCE = 2e-3  # twice that of `constant_ratio`, which may have rounded the ratio to 1


class FileWeights:
    """Made from a source's first chunk. Give every chunk to `terms`, and then call `finish`.

    Attributes:
        n: The events so far.
        basis: The coefficients of the terms; none for a background.
        heavy_events: To be given each chunk, once it is known which of its events pass the cuts.
        kept_variations: Those of the source's `variations` that the options ask for.
    """

    def __init__(self, source: Source, first: Chunk) -> None:
        self.source = source
        self._fit: WeightFit | None = None
        self._scale = np.ones(len(source.weights))
        if any(weight.point for weight in source.weights):
            move_origin(source)
            if source.compares_nominal or source.by_position or source.other_orders:
                self._scale = to_nominal_scale(source, settle_order(source, first))
            weights = renamed(source.weights, source.options.rename or {})
            self._fit = WeightFit(weights, source.options, source.precision, source.hints)
        self._central = CentralWeights(source, first.variations)
        self.kept_variations = {name: self._central.info(name) for name in source.variations if source.keeps(name)}
        scale = self._scale[0] if source.weights else 1.0
        self._variation_scales = variation_scales(source, self._central(first.variations), scale)
        self.basis = self._fit.basis if self._fit else Basis(())

        self.n = 0
        self._nominal_sum = 0.0
        self._nominal_sum_of_squares = 0.0
        self._sm_sum = 0.0
        self._first_sm_ratio: float | None = None
        self._helicity_terms: list[HelicityTerms] = []

        self.heavy_events = HeavyEventSearch(source)

        self._n_searched = 0
        self._leaks: dict[str, str] = {}
        self._suspects: dict[str, str] = {}

    def terms(self, chunk: Chunk) -> np.ndarray:
        """(n, T), in the units of the nominal weight."""
        assert chunk.nominal is not None
        assert chunk.weights is not None
        nominal = chunk.nominal
        terms = self._fit(chunk.weights * self._scale, self.n) if self._fit else nominal[:, None]
        if self.n == 0:
            self._first_sm_ratio = constant_ratio(terms[:, 0], nominal)
        self.n += chunk.n
        self._nominal_sum += float(nominal.sum())
        self._nominal_sum_of_squares += float(nominal @ nominal)
        self._sm_sum += float(terms[:, 0].sum())
        if chunk.helicities is not None:
            rows = nominal != 0
            self._helicity_terms.append(HelicityTerms(chunk.helicities[rows], terms[rows] / nominal[rows, None]))
        return terms

    def variations(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """As factors on the nominal weight."""
        factors = self._central(chunk.variations)
        return {name: factors[name] * self._variation_scales[name] for name in self.kept_variations}

    def look_for_leaks(
        self, chunk: Chunk, terms: np.ndarray, columns: Mapping[str, np.ndarray], keep: np.ndarray
    ) -> None:
        """Search the observables for weights, until one chunk has had enough events for that.

        Args:
            terms: Of all events of the chunk, (n, T).
            columns: The observables of those that pass the cuts.
            keep: Which those are, (n,).
        """
        rows = np.flatnonzero(keep)[: leaks.EVENTS]
        if self._n_searched >= _ENOUGH_SEARCHED or len(rows) <= self._n_searched:
            return
        assert chunk.nominal is not None
        self._n_searched = len(rows)
        nominal = chunk.nominal[rows]
        other_weights = {f"the {NOMINAL}": nominal}
        for name, factor in chunk.variations.items():
            other_weights[f"the variation {name}"] = factor[rows] * nominal
        points = self._points_in_basis()
        self._leaks = leaks.find_leaks(columns, terms[rows], self.basis, points, other_weights, nominal)

        remaining = {name: values for name, values in columns.items() if name not in self._leaks}
        self._suspects = functions_of_weights(remaining, terms[rows], self.basis, points, nominal)
        if self._fit and self._fit.spare:  # only then are the weights between the points certain
            self._leaks |= self._suspects
        if self.source.columns() is not None:
            self._search_table({name: values for name, values in columns.items() if name in chunk.names}, nominal)

    def _search_table(self, columns: Mapping[str, np.ndarray], nominal: np.ndarray) -> None:
        """A table's own columns may be weights that the polynomial knows nothing of."""
        self._suspects = find_suspects(columns, nominal) | self._suspects
        weight_columns = self.source.weight_columns()
        self._leaks |= {name: "a column of weights" for name in columns if name in weight_columns}

    @property
    def _fitted_weights(self) -> Sequence[Weight]:
        return self._fit.weights if self._fit else ()

    def _points_in_basis(self) -> list[Point]:
        """The points of the stored weights, but for those with a coefficient that was left out."""
        points = [_nonzero(weight.point) for weight in self._fitted_weights if weight.term is None]
        names = set(self.basis.names)
        return [point for point in points if point.keys() <= names]

    @property
    def rounding_terms(self) -> np.ndarray:
        """Which terms `finish` clears, as they are mere rounding in every event, (T,)."""
        return self._fit.rounding_terms if self._fit else np.zeros(1, bool)

    def finish(self, terms: np.ndarray) -> Totals:
        """Check the `terms` of the events that are kept, clear them of mere rounding, and sum up all events."""
        generated = self.source.generated
        generated_sm = None
        if self._fit:
            self._review(self._fit, terms)
            if generated and generated.weight_sums is not None:
                generated_sm = self._fit.sm(generated.weight_sums * self._scale)
            if not self._fit.has_sm:
                self._sm_sum = 0.0
        self.heavy_events.warn(has_sm=self._fit is None or self._fit.has_sm)
        return Totals(
            n=self.n,
            sum=self._nominal_sum,
            sum_of_squares=self._nominal_sum_of_squares,
            sm=self._sm_sum,
            sm_ratio=self._confirmed_sm_ratio(),
            generated_sm=generated_sm,
        )

    def _review(self, fit: WeightFit, terms: np.ndarray) -> None:
        fit.finish(terms, self.source.higher_orders)
        self.source.warnings += fit.warnings
        review_terms(self.source, fit, terms)
        if self._helicity_terms:
            helicities = np.concatenate([part.helicities for part in self._helicity_terms])
            relative_terms = np.concatenate([part.relative_terms for part in self._helicity_terms])
            review_helicities(self.source, fit, HelicityTerms(helicities, relative_terms))

    def _confirmed_sm_ratio(self) -> float | None:
        """That of the first chunk, if the sums agree with it: a few events may carry a large change."""
        ratio = self._first_sm_ratio
        if ratio is None or (self.n <= 2 and ratio != 1):  # in one or two events any ratio looks constant
            return None
        sums_agree = abs(self._sm_sum - ratio * self._nominal_sum) < _SM_RATIO_TOLERANCE * abs(self._sm_sum)
        return ratio if sums_agree else None

    def record(self) -> dict[str, Any]:
        """What was understood, as JSON data."""
        source = self.source
        fit = self._fit
        parameters = [name for weight in self._fitted_weights for name in weight.point]
        points = [
            [weight.label, _nonzero(weight.point) if weight.term is None else None, weight.degree]
            for weight in self._fitted_weights
        ]
        return {
            "all_coefficients": fit.coefficients if fit else [],
            "parameters": list(dict.fromkeys(parameters)),
            "fixed": list(map(source.options.new_name, source.fixed)),
            "points": points,
            "variations": self.kept_variations,
            "residual": fit.residual if fit and fit.spare else None,
            "precise_range": self._precise_range(),
            "linear": bool(fit) and (source.linear or source.options.order == "linear"),
            "mixed_terms": len(self.basis) < 2 or (source.mixed_terms and source.options.mixed_terms),
            "leaks": self._leaks,
            "suspects": self._suspects,
        }

    def _precise_range(self) -> dict[str, float]:
        """That of this fit, or for a file of terms that of the fit which made them."""
        options = self.source.options
        earlier = {
            options.offset_name(options.new_name(name)): size for name, size in self.source.precise_range.items()
        }
        ranges = {name: size for name, size in earlier.items() if name in self.basis.names}
        if self._fit:
            ranges |= self._fit.precise_range()
        return ranges


def _nonzero(point: Point) -> dict[str, float]:
    return {name: c for name, c in point.items() if c}
