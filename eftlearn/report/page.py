"""The files of a report: the figures, `results.json`, the workspace and one self-contained page."""

import base64
import json
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from eftlearn.evaluation.records import Study
from eftlearn.progress import Bar
from eftlearn.report import style, tables
from eftlearn.report.figures import PICTURES, Picture
from eftlearn.storage import write_bytes, write_text
from eftlearn.workers import in_parallel


def write_report(directory: Path, study: Study, results: dict[str, Any], bar: Bar, draw: bool = True) -> None:
    """The numbers are written first, and no file of an earlier report stays behind. It advances `bar` by 1 in all."""
    stale = [directory / "figures" / f"{picture.name}.{kind}" for picture in PICTURES for kind in ("png", "pdf")]
    write_text(directory / "results.json", json.dumps(results, indent=1, allow_nan=False))
    for path in (*stale, directory / "report.html", directory / "workspace.json"):
        path.unlink(missing_ok=True)
    if study.workspace:
        write_text(directory / "workspace.json", json.dumps(study.workspace))
    figures = []
    drawn = in_parallel([partial(_files, picture, study) for picture in PICTURES]) if draw else [{}] * len(PICTURES)
    for picture, files in zip(PICTURES, drawn, strict=True):
        if files:
            for kind, data in files.items():
                write_bytes(directory / "figures" / f"{picture.name}.{kind}", data)
            width = int.from_bytes(files["png"][16:20], "big") * 2 // 3
            figures.append({"about": picture, "png": base64.b64encode(files["png"]).decode(), "width": width})
        bar.advance(1 / len(PICTURES))
    page = render(
        "page.html",
        results,
        limits=tables.limit_tables(results),
        details=tables.detail_tables(results),
        figures=figures,
        settings=json.dumps(results["provenance"], indent=1),
    )
    write_text(directory / "report.html", page)


def _files(picture: Picture, study: Study) -> dict[str, bytes]:
    with style.styled():
        return style.render(figure) if (figure := picture.of(study)) else {}


def render(template: str, results: tables.Results, **content: Any) -> str:
    """Fill in one of the HTML files beside this module. All text is escaped."""
    loader = jinja2.PackageLoader("eftlearn.report", ".")
    found = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(template)
    return found.render(results=results, verdict=tables.VERDICTS[results["verdict"]], **content)
