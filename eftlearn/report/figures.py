"""The figures of a report, and what each is drawn from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from matplotlib.figure import Figure

from eftlearn.evaluation.records import Study
from eftlearn.report import check_plots, likelihood_plots, limit_plots, style


@dataclass(frozen=True)
class Picture:
    """A figure of the study's field `source`, or without one of the whole study."""

    name: str
    source: str | None
    draw: Callable[[Any], Figure | None]
    title: str
    caption: str

    def of(self, study: Study) -> Figure | None:
        """None if there is nothing to show."""
        content = getattr(study, self.source) if self.source else study
        return self.draw(content) if content else None


PICTURES = (
    Picture(
        "limits",
        None,
        limit_plots.intervals,
        "Limits",
        "Allowed values of the likelihood, darker at 68%. Whiskers hold the ends of 68% of experiments. A bar that "
        "reaches the frame goes on.",
    ),
    Picture(
        "scans",
        None,
        likelihood_plots.scans,
        "Likelihood scans",
        "Thin lines are the thresholds at 68% and 95%. Distant allowed parts are in the tables.",
    ),
    Picture(
        "contours",
        None,
        likelihood_plots.contours,
        "Contours",
        "Two degrees of freedom: by Wilks' theorem 95% is at 5.99 and 68% at 2.28. The other coefficients are at 0.",
    ),
    Picture(
        "fit", None, likelihood_plots.fit, "The joint fit", "Of the data if there are any, or else the Asimov data."
    ),
    Picture(
        "neyman_pearson_contours",
        None,
        limit_plots.neyman_pearson_contours,
        "Contours in the paper's convention",
        "Each point is tested with one degree of freedom, so these are smaller than published contours. Dashed lines "
        "are the binned likelihood at 3.84, and the rest the one-sided Neyman-Pearson test, which is like 2.71.",
    ),
    Picture(
        "fisher",
        "fisher",
        limit_plots.fisher,
        "Fisher matrix",
        "A large off-diagonal entry means that two coefficients can mimic each other.",
    ),
    Picture(
        "calibration",
        "at_point",
        lambda found: check_plots.staircase(found.calibration),
        "Calibration",
        "Equal-SM bins of the learned tau. For a perfect ratio each point lies in its box, within its error.",
    ),
    Picture(
        "calibrations",
        "calibrations",
        check_plots.staircases,
        "Calibration of each coefficient",
        "The same test, at each coefficient's limit.",
    ),
    Picture(
        "distributions",
        "distributions",
        check_plots.distributions,
        "Terms in bins of an observable",
        "From the Monte Carlo weights, and from the SM weights times the ratio. "
        "End bins may be drawn shorter than they are.",
    ),
    Picture(
        "tau",
        "at_point",
        check_plots.taus,
        "The learned tau",
        "Weights scatter round the ratio, because they also depend on what no detector sees.",
    ),
    Picture(
        "systematics",
        "closures",
        check_plots.closures,
        "Learned systematics",
        "Each learned variation against its weights, on test events.",
    ),
    Picture(
        "toys",
        "toys",
        limit_plots.toys,
        "Asymptotic formulas against toys",
        "The individual limits without systematics, three ways.",
    ),
    Picture(
        "training",
        "training",
        check_plots.training,
        "Training",
        "The p-value is the skew-normal one, on validation events.",
    ),
)


class Figures(Mapping[str, Figure]):
    """The figures that a study has the content for, drawn on demand."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @cached_property
    def _contents(self) -> dict[str, Picture]:
        return {one.name: one for one in PICTURES if one.of(self._study)}

    def __getitem__(self, name: str) -> Figure:
        if name not in self:
            raise KeyError(f"There is no figure {name!r}. Use one of: {', '.join(self)}.")
        with style.styled():
            figure = self._contents[name].of(self._study)
            assert figure is not None
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
        # Jupyter shows a figure by itself only once pyplot has been started.
        figure._repr_png_ = partial(style.as_png, figure)  # type: ignore[attr-defined]
        return figure

    def __contains__(self, name: object) -> bool:
        return name in self._contents

    def __iter__(self) -> Iterator[str]:
        return iter(self._contents)

    def __len__(self) -> int:
        return len(self._contents)

    def __repr__(self) -> str:
        return f"<Figures: {', '.join(self)}>"
