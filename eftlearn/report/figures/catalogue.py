"""Every figure of a report: its name, what it is drawn from, and its caption."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from eftlearn.report import style
from eftlearn.report.content import Content
from eftlearn.report.figures import checks, fit, likelihood, scans, summary, training, yields
from eftlearn.report.figures.empty import NO_LIMITS, NothingToShow, field
from eftlearn.report.figures.margins import Header, add_margins
from eftlearn.report.labels import Labels


@dataclass(frozen=True)
class Picture:
    """`select` gives what `draw` takes, or raises `NothingToShow`."""

    title: str
    select: Callable[[Content], Any]
    draw: Callable[[Any, Labels], style.Figure]
    caption: str


def _field(name: str, reason: str) -> Callable[[Content], Any]:
    return partial(field, name=name, reason=reason)


PICTURES = {
    "limits": Picture(
        "Summary of the limits",
        summary.limits,
        summary.draw,
        "Multiply by a row's scale to read its limits. Darker bars and thicker lines are at 68% CL, and a dot is the "
        "best fit. A panel without any limit is left out.",
    ),
    "scans": Picture(
        "Likelihood scans",
        likelihood.scans,
        likelihood.draw_scans,
        "Thresholds are grey where Wilks' theorem holds, and in the scan's own style where they come from toys. "
        "A scan is 0 where the change cannot be told from Monte Carlo noise. Distant allowed parts are in the first "
        "table.",
    ),
    "contours": Picture(
        "Contours",
        likelihood.contours,
        likelihood.draw_contours,
        "Two degrees of freedom, with the other coefficients at 0. Of many pairs, the most correlated are chosen; "
        "the table below says which, and why any is missing.",
    ),
    "yields": Picture(
        "Yields before and after the fit",
        yields.channels,
        yields.draw,
        "Pre-fit is the SM, and post-fit the joint best fit. Learned bins are sorted by the predicted effect of one "
        "coefficient, and neighbours are added, for this figure only. The outer bins of an observable hold the "
        "overflow.",
    ),
    "data_plots": Picture(
        "Data against prediction",
        yields.data_plots,
        yields.draw,
        "These bins take no part in the fit: post-fit has the parameters of the joint fit. The band has their errors "
        "and that of the simulation. The outer bins hold the overflow, and a blind channel shows no data.",
    ),
    "impacts": Picture(
        "Pulls and impacts",
        fit.impacts,
        fit.draw_impacts,
        "Pulls are from the joint fit, and impacts from each coefficient's own. Up to 20 nuisances are shown, the "
        "largest impact first, and up to five coefficients.",
    ),
    "pulls": Picture(
        "All pulls",
        fit.all_pulls,
        fit.draw_all_pulls,
        "From the joint fit, the largest impact first. The grey band is each nuisance's constraint.",
    ),
    "fit": Picture(
        "Correlations",
        fit.correlations,
        fit.draw_correlations,
        "From the joint fit of the data if there are any, or else of the Asimov data.",
    ),
    "energy_cut": Picture(
        "Limits against an upper cut",
        partial(scans.validity, "energy_cut"),
        scans.draw_validity,
        "Events above the cut are dropped.",
    ),
    "clipping": Picture(
        "Limits against clipping",
        partial(scans.validity, "clipping"),
        scans.draw_validity,
        "Events above the cut are kept, with their EFT terms switched off.",
    ),
    "lambda": Picture(
        "The scale Lambda against the cut",
        scans.lambdas,
        scans.draw_lambdas,
        "The scale that each individual limit implies, with linear and quadratic terms.",
    ),
    "principal": Picture(
        "Principal directions",
        scans.directions,
        scans.draw_directions,
        "Each row is a unit vector, with its error at linear order.",
    ),
    "principal_limits": Picture(
        "Limits on the principal directions",
        summary.principal_limits,
        summary.draw,
        "Drawn as the summary of the limits is.",
    ),
    "luminosity": Picture(
        "Limits against luminosity",
        scans.luminosity,
        scans.draw_luminosity,
        "Half the length of all that is allowed, for one coefficient at a time. A missing point has no limit.",
    ),
    "calibration": Picture(
        "Calibration",
        _field("at_point", NO_LIMITS),
        checks.draw_calibration,
        "Equal-SM bins of the learned tau. For a perfect ratio each point lies in its box, within its error.",
    ),
    "calibrations": Picture(
        "Calibration of each coefficient",
        _field("calibrations", "The model has no ratio for single coefficients."),
        checks.draw_calibrations,
        "The same test, at each coefficient's limit.",
    ),
    "distributions": Picture(
        "Terms in bins of an observable",
        _field("distributions", "analysis.distributions names the observables to draw."),
        checks.draw_distributions,
        "From the Monte Carlo weights, and from the SM weights times the ratio. "
        "End bins may be drawn shorter than they are.",
    ),
    "tau": Picture(
        "The learned tau",
        checks.taus,
        checks.draw_taus,
        "Weights scatter round the ratio, because they also depend on what no detector sees.",
    ),
    "systematics": Picture(
        "Learned systematics",
        _field("closures", "No variation was learned."),
        checks.draw_closures,
        "Each learned variation against its weights, on test events.",
    ),
    "training": Picture(
        "Training",
        _field("training", "The model keeps no history."),
        training.draw,
        "The p-value is estimated on the validation events, whose Monte Carlo noise can move it either way.",
    ),
    "neyman_pearson_contours": Picture(
        "Contours in the paper's convention",
        likelihood.paper_contours,
        likelihood.draw_contours,
        "Each point is tested with one degree of freedom, so these are smaller than published contours. Dashed lines "
        "are the binned likelihood at 3.84, and the rest the one-sided Neyman-Pearson test, which is like 2.71.",
    ),
    "toys": Picture(
        "Asymptotic formulas against toys",
        _field("toys", NO_LIMITS),
        checks.draw_toys,
        "The individual limits without systematics, three ways.",
    ),
    "fisher": Picture(
        "Fisher matrix",
        fit.overlaps,
        fit.draw_overlaps,
        "A large off-diagonal entry means that two coefficients can mimic each other.",
    ),
}


class Figures(Mapping[str, style.Figure]):
    """The figures that some results have the content for, drawn on demand.

    Attributes:
        left_out: By name, why each of the others has nothing to show.
    """

    def __init__(self, results: Content) -> None:
        self._labels = Labels(results)
        self._contents: dict[str, Any] = {}
        self.left_out: dict[str, str] = {}
        for name, picture in PICTURES.items():
            try:
                self._contents[name] = picture.select(results)
            except NothingToShow as reason:
                self.left_out[name] = str(reason)

    def __getitem__(self, name: str) -> style.Figure:
        if name not in self:
            why = f" {self.left_out[name]}" if name in self.left_out else ""
            raise KeyError(f"There is no figure {name!r}.{why} Use one of: {', '.join(self)}.")
        labels = self._labels
        with style.styled():
            figure = PICTURES[name].draw(self._contents[name], labels)
            conditions = labels.energy if name == "luminosity" else labels.conditions
            add_margins(figure, Header(labels.experiment, labels.status, conditions))
        return figure

    def __contains__(self, name: object) -> bool:
        return name in self._contents

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents)

    def __len__(self) -> int:
        return len(self._contents)

    def __repr__(self) -> str:
        return f"<Figures: {', '.join(self)}>"
