"""The files of a report: the figures, `results.json`, the workspace and one self-contained page."""

import base64
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from eftlearn.evaluation.records import Study
from eftlearn.progress import Bar
from eftlearn.report import check_plots, limit_plots, style, tables
from eftlearn.storage import write_bytes, write_text


@dataclass(frozen=True)
class _Picture:
    """A figure that is drawn from the study's field `source`, if that holds anything."""

    name: str
    source: str
    draw: Callable[[Any], Figure]
    title: str
    caption: str


_PICTURES = (
    _Picture(
        "limits",
        "limits",
        limit_plots.intervals,
        "Limits",
        "Allowed values. A hatched bar has a note in the tables, and a bar that reaches the frame goes on.",
    ),
    _Picture(
        "contours",
        "contours",
        limit_plots.contours,
        "Contours",
        "The other coefficients are at 0. Dashed lines are the binned test, and the rest the Neyman-Pearson test.",
    ),
    _Picture(
        "fisher",
        "fisher",
        limit_plots.fisher,
        "Fisher matrix",
        "A large off-diagonal entry means that two coefficients can mimic each other.",
    ),
    _Picture(
        "calibration",
        "at_point",
        lambda found: check_plots.staircase(found.calibration),
        "Calibration",
        "Equal-SM bins of the learned tau. For a perfect ratio each point lies in its box, within its error.",
    ),
    _Picture(
        "calibrations",
        "calibrations",
        check_plots.staircases,
        "Calibration of each coefficient",
        "The same test, at each coefficient's limit.",
    ),
    _Picture(
        "distributions",
        "distributions",
        check_plots.distributions,
        "Terms in bins of an observable",
        "From the Monte Carlo weights, and from the SM weights times the ratio. "
        "End bins may be drawn shorter than they are.",
    ),
    _Picture(
        "tau",
        "at_point",
        check_plots.taus,
        "The learned tau",
        "Weights scatter round the ratio, because they also depend on what no detector sees.",
    ),
    _Picture(
        "systematics",
        "closures",
        check_plots.closures,
        "Learned systematics",
        "Each learned variation against its weights, on test events.",
    ),
    _Picture(
        "toys",
        "toys",
        limit_plots.toys,
        "Asymptotic formulas against toys",
        "The reach of the binned test, three ways.",
    ),
    _Picture(
        "training",
        "training",
        check_plots.training,
        "Training",
        "The p-value is the skew-normal one, on validation events.",
    ),
)


def write_report(directory: Path, study: Study, results: dict[str, Any], bar: Bar, draw: bool = True) -> None:
    """It counts as 1 on the bar. The numbers are written first, and no file of an earlier report stays behind."""
    stale = [directory / "figures" / f"{picture.name}.{kind}" for picture in _PICTURES for kind in ("png", "pdf")]
    write_text(directory / "results.json", json.dumps(results, indent=1, allow_nan=False))
    for path in (*stale, directory / "report.html", directory / "workspace.json"):
        path.unlink(missing_ok=True)
    if study.workspace:
        write_text(directory / "workspace.json", json.dumps(study.workspace))
    figures = []
    for picture in _PICTURES:
        if draw and (content := getattr(study, picture.source)):
            with style.styled():
                files = style.render(picture.draw(content))
            for kind, data in files.items():
                write_bytes(directory / "figures" / f"{picture.name}.{kind}", data)
            width = int.from_bytes(files["png"][16:20], "big") * 2 // 3
            figures.append({"about": picture, "png": base64.b64encode(files["png"]).decode(), "width": width})
        bar.advance(1 / len(_PICTURES))
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("eftlearn.report", "."), autoescape=True, trim_blocks=True
    )
    page = templates.get_template("page.html").render(
        results=results,
        verdict=tables.VERDICTS[results["verdict"]],
        limits=tables.limit_tables(results),
        details=tables.detail_tables(results),
        figures=figures,
        settings=json.dumps(results["provenance"], indent=1),
    )
    write_text(directory / "report.html", page)
