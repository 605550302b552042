"""The diagnostics of a study: how the learned ratio compares with the Monte Carlo weights."""

from collections.abc import Sequence

import numpy as np

from eftlearn.common.config import parse
from eftlearn.common.expressions import Expression
from eftlearn.common.polynomial import log_of
from eftlearn.evaluation.options import Analysis, Plot
from eftlearn.evaluation.records import AtPoint, Closure, Inputs, Study
from eftlearn.events.observables import language
from eftlearn.events.sample import EventSample
from eftlearn.inference import Shape, diagnostics
from eftlearn.inference.neyman_pearson.p_value import METHODS, median_p_value

_MOST_AUTOMATIC = 6
_P_VALUE_TOYS = 2.5  # times analysis.n_toys: a p-value lies in a tail


def at_point(test: EventSample, tau: np.ndarray, point: dict[str, float], options: Analysis) -> AtPoint:
    """The median p-values, the calibration and the scatter plots of tau = log r at one point."""
    sm, at_c = test.weights(), test.weights(point)
    taus, expected = {"learned": tau}, at_c
    if test.exact is not None:
        exact = test.basis.evaluate(test.exact, point)
        taus["exact"], expected = log_of(exact), sm * exact
    counts = 1e3 * options.luminosity * sm, 1e3 * options.luminosity * expected
    toys = {"n_toys": int(_P_VALUE_TOYS * options.n_toys), "seed": options.seed}
    p_values = {
        kind: {method: median_p_value(values, *counts, method, **toys) for method in METHODS}
        for kind, values in taus.items()
    }
    with np.errstate(all="ignore"):
        against_weights = diagnostics.density(tau, np.log(at_c / sm))
    against_exact = diagnostics.density(taus["exact"], tau, same_axes=True) if "exact" in taus else None
    return AtPoint(point, p_values, diagnostics.calibration(point, tau, sm, at_c), against_weights, against_exact)


def plots_asked(test: EventSample, options: Analysis) -> list[Plot]:
    """The distributions that the user or the sample names, tried on a few events so that a fault shows at once."""
    entries = test.metadata.get("distributions") if options.distributions == "auto" else options.distributions
    plots = [parse(Plot, entry, "analysis.distributions") for entry in entries or ()]
    if options.distributions == "auto":
        plots = [plot for plot in plots if plot.coefficient in test.coefficients]
    for plot in plots:
        test.basis.subset([plot.coefficient] if plot.coefficient else [])
        _columns(test.select(slice(10)), plot)
    return plots


def distributions(inputs: Inputs, plots: list[Plot], study: Study, automatic: bool) -> None:
    """Add the `plots` and, with `automatic`, the best single observable of each coefficient without one."""
    test = inputs.test
    if automatic:
        covered = {plot.coefficient for plot in plots}
        more = [Plot(found[0], name) for name, found in study.histograms.items() if name not in covered]
        plots = [*plots, *more][:_MOST_AUTOMATIC]
    for plot in plots:
        x = _columns(test, plot)
        for name in test.basis.subset([plot.coefficient]).names if plot.coefficient else test.coefficients:
            columns = test.basis.axis(name)
            exact = None if test.exact is None else test.exact[:, columns]
            labels = name, plot.observable, tuple(plot.cuts or ())
            terms = test.terms[:, columns], inputs.learned[:, columns]
            study.distributions.append(diagnostics.distribution(labels, x, *terms, exact, plot.bins))


def closures(tau: np.ndarray, sm: np.ndarray, learned: Sequence[Shape], raw: Sequence[Shape]) -> list[Closure]:
    """Each learned variation against its weights, in up to 12 bins of tau with equal SM yields."""
    edges = diagnostics.equal_edges(tau, sm, diagnostics.affordable_bins(sm, 12))
    bins, by_name = diagnostics.bins_of(tau, edges), {shape.name: shape for shape in learned}
    return [
        Closure(
            shape.name,
            edges,
            diagnostics.compare(bins, sm, sm * (shape.up - 1), by_name[shape.name].up - 1),
            diagnostics.compare(bins, sm, sm * (shape.down - 1), by_name[shape.name].down - 1),
        )
        for shape in raw
    ]


def _columns(test: EventSample, plot: Plot) -> np.ndarray:
    """The observable, and NaN for events that fail a cut."""
    text = Expression.quote(plot.observable) if plot.observable in test.observables else plot.observable
    x = language.column(text, test.observables, len(test))
    for cut in plot.cuts or ():
        x = np.where(np.abs(language.column(cut, test.observables, len(test))) > 0, x, np.nan)
    return x
