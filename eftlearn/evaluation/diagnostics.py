"""The diagnostics of a study: how the learned ratio compares with the Monte Carlo weights."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.expressions import Expression
from eftlearn.common.polynomial import log_of
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.checks import widening
from eftlearn.evaluation.options import Analysis, Plot
from eftlearn.evaluation.records import AtPoint, Closure, Part, ScoredChannel, Study
from eftlearn.events.observables import language
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.sizes import typical_size
from eftlearn.inference import BinnedTest, Interval, Normalisation, PValue, diagnostics
from eftlearn.inference.neyman_pearson.p_value import METHODS, median_p_value
from eftlearn.runs.limits import Hypotheses

_MOST_AUTOMATIC_PLOTS = 6  # two rows of a figure
_CLOSURE_BINS = 12  # enough to show a slope, and few enough to read
_P_VALUE_TOYS = 2.5  # times analysis.n_toys: a p-value lies in a tail
_CLEAR_GAIN = 0.1  # an interval that is this much narrower than the rate's has something to show in tau
_TRIAL_EVENTS = 10  # any few show a fault in an expression
_NO_WORKSPACE = "The pyhf workspace cannot hold a free normalisation."


def diagnose(main: ScoredChannel, options: Analysis, study: Study) -> Part:
    """The calibrations, the distributions and all that is shown at one point. The `study` has its limits."""
    test = main.test
    sizes = {name: size_near_limit(name, study.limits[name]["learned"], test) for name in test.coefficients}
    point = test.basis.named(test.basis.vector(options.point or _default_point(sizes, study)))
    tau = log_of(test.basis.evaluate(main.learned, point))
    plots = _plots(test, options, study.histograms)
    part: Part = {
        "calibrations": {name: _calibration(main, name, size) for name, size in sizes.items()},
        "distributions": [distribution for plot in plots for distribution in _distributions(main, plot)],
        "at_point": replace(at_point(test, tau, point, options), binned=_binned_tests(main, point)),
        "closures": _closures(main, tau),
        **_workspace(main, point),
    }
    if 0 < len(main.learned_shapes) < len(main.full.shapes):
        part.setdefault("omitted", {})["responses"] = (
            f"Of {len(main.full.shapes)} variations, the bins resolve only the {len(main.learned_shapes)} whose shapes "
            "the data measure best. All are in the templates and in the fit."
        )
    return part


def size_near_limit(name: str, learned: Interval, test: EventSample) -> float:
    """A value of the coefficient near its `learned` limit, or else one that changes the weights noticeably."""
    uncorrected_lower, uncorrected_upper = learned.plain
    for size in (learned.upper, learned.lower, uncorrected_upper, uncorrected_lower, typical_size(test, name)):
        if np.isfinite(size):
            return size
    return 1.0


def at_point(test: EventSample, tau: np.ndarray, point: dict[str, float], options: Analysis) -> AtPoint:
    """The median p-values, the calibration and the scatter plots of tau = log r, (n,), at one point."""
    hypotheses = Hypotheses.of(test, point, options.luminosity)
    n_toys = int(_P_VALUE_TOYS * options.n_toys)

    def by_method(statistic: np.ndarray) -> dict[str, PValue]:
        return {
            method: median_p_value(
                statistic, hypotheses.sm, hypotheses.at_point, method, n_toys=n_toys, seed=options.seed
            )
            for method in METHODS
        }

    p_values = {"learned": by_method(tau)}
    against_exact = None
    if hypotheses.exact_tau is not None:
        p_values["exact"] = by_method(hypotheses.exact_tau)
        against_exact = diagnostics.density(hypotheses.exact_tau, tau, same_axes=True)
    sm = test.weights()
    at_c = test.weights(point)
    with np.errstate(all="ignore"):
        against_weights = diagnostics.density(tau, np.log(at_c / sm))
    return AtPoint(point, p_values, diagnostics.calibration(point, tau, sm, at_c), against_weights, against_exact)


def plots_asked(test: EventSample, options: Analysis) -> list[Plot]:
    """The distributions that the user or the sample names, tried on a few events so that a fault shows at once."""
    automatic = options.distributions == "auto"
    entries = test.metadata.get("distributions") if automatic else options.distributions
    plots = [parse(Plot, entry, "analysis.distributions") for entry in entries or ()]
    if automatic:
        plots = [plot for plot in plots if plot.coefficient in test.coefficients]
    for plot in plots:
        _coefficients_of(plot, test)
        _plotted_values(plot, test.select(slice(_TRIAL_EVENTS)))
    return plots


def _default_point(sizes: Mapping[str, float], study: Study) -> dict[str, float]:
    """Near the limit of one coefficient: with a valid limit, a gain over the rate, and a small Monte Carlo error."""

    def merit(name: str) -> tuple[bool, bool, float]:
        learned = study.limits[name]["learned"]
        beats_the_rate = widening(learned, study.limits[name]["rate_only"]).excess < -_CLEAR_GAIN
        error = learned.upper_error / learned.upper if learned.bounded else np.inf
        return learned.valid, beats_the_rate, -error

    chosen = max(sizes, key=merit)
    return {chosen: float(f"{sizes[chosen]:.2g}")}


def _calibration(main: ScoredChannel, name: str, size: float) -> diagnostics.Calibration:
    columns = main.test.basis.axis(name)
    powers = size ** np.arange(3)
    tau = log_of(main.learned[:, columns] @ powers)
    return diagnostics.calibration({name: size}, tau, main.test.weights(), main.test.terms[:, columns] @ powers)


def _plots(test: EventSample, options: Analysis, histograms: Mapping[str, list[str]]) -> list[Plot]:
    """Those asked for and, by default, the best single observable of each coefficient that has none."""
    plots = plots_asked(test, options)
    if options.distributions != "auto":
        return plots
    covered = {plot.coefficient for plot in plots}
    plots += [Plot(observables[0], name) for name, observables in histograms.items() if name not in covered]
    return plots[:_MOST_AUTOMATIC_PLOTS]


def _distributions(main: ScoredChannel, plot: Plot) -> list[diagnostics.Distribution]:
    test = main.test
    x = _plotted_values(plot, test)
    found = []
    for name in _coefficients_of(plot, test):
        columns = test.basis.axis(name)
        exact = None if test.exact is None else test.exact[:, columns]
        labels = (name, plot.observable, tuple(plot.cuts or ()))
        found.append(
            diagnostics.distribution(labels, x, test.terms[:, columns], main.learned[:, columns], exact, plot.bins)
        )
    return found


def _coefficients_of(plot: Plot, test: EventSample) -> tuple[str, ...]:
    return test.basis.subset([plot.coefficient]).names if plot.coefficient else test.coefficients


def _plotted_values(plot: Plot, test: EventSample) -> np.ndarray:
    """The observable, (n,), and NaN for events that fail a cut."""
    text = Expression.quote(plot.observable) if plot.observable in test.observables else plot.observable
    x = language.column(text, test.observables, len(test))
    for cut in plot.cuts or ():
        passes = np.abs(language.column(cut, test.observables, len(test))) > 0
        x = np.where(passes, x, np.nan)
    return x


def _binned_tests(main: ScoredChannel, point: dict[str, float]) -> dict[str, BinnedTest]:
    tests = {"binned": main.stat_only.binned_test(point)}
    if main.full.nuisances:
        tests["binned_with_systematics"] = main.full.binned_test(point)
    if main.data is not None:
        tests["observed"] = main.full.binned_test(point, main.data)
    return tests


def _closures(main: ScoredChannel, tau: np.ndarray) -> list[Closure]:
    """Each learned variation against its weights, in bins of tau, (n,), with equal SM yields."""
    sm = main.test.weights()
    edges = diagnostics.equal_edges(tau, sm, diagnostics.affordable_bins(sm, _CLOSURE_BINS))
    bins = diagnostics.bins_of(tau, edges)
    simulated = {shape.name: shape for shape in main.full.shapes}
    closures = []
    for learned in main.learned_shapes:
        up = diagnostics.compare(bins, sm, sm * (simulated[learned.name].up - 1), learned.up - 1)
        down = diagnostics.compare(bins, sm, sm * (simulated[learned.name].down - 1), learned.down - 1)
        closures.append(Closure(learned.name, edges, up, down))
    return closures


def _workspace(main: ScoredChannel, point: dict[str, float]) -> Part:
    """The pyhf workspace of the binned test, or why there is none."""
    if any(isinstance(nuisance, Normalisation) and nuisance.free for nuisance in main.full.nuisances):
        return {"omitted": {"workspace": _NO_WORKSPACE}}
    try:
        return {"workspace": main.full.workspace(point, main.data)}
    except EftlearnError as error:
        return {"warnings": [f"No workspace is written. {error}"]}
