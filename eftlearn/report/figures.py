"""The figures of a report, and what each is drawn from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from eftlearn.evaluation.records import Study
from eftlearn.report import check_plots, limit_plots, style


@dataclass(frozen=True)
class Picture:
    """A figure that is drawn from the study's field `source`, if that holds anything."""

    name: str
    source: str
    draw: Callable[[Any], Figure]
    title: str
    caption: str


PICTURES = (
    Picture(
        "limits",
        "limits",
        limit_plots.intervals,
        "Limits",
        "Allowed values. A hatched bar has a note in the tables, and a bar that reaches the frame goes on.",
    ),
    Picture(
        "contours",
        "contours",
        limit_plots.contours,
        "Contours",
        "The other coefficients are at 0. Dashed lines are the binned test, and the rest the Neyman-Pearson test.",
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
        "The reach of the binned test, three ways.",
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
        self._contents = {one.name: content for one in PICTURES if (content := getattr(study, one.source))}

    def __getitem__(self, name: str) -> Figure:
        if name not in self:
            raise KeyError(f"There is no figure {name!r}. Use one of: {', '.join(self)}.")
        with style.styled():
            figure = next(one for one in PICTURES if one.name == name).draw(self._contents[name])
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
