"""The files of a report: `results.json`, the workspace, the figures and one self-contained page."""

import base64
import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from eftlearn.common.progress import Bar
from eftlearn.common.storage import write_bytes, write_text
from eftlearn.machine.workers import in_parallel
from eftlearn.report import sections, style
from eftlearn.report.blinding import blinding_text
from eftlearn.report.content import Content
from eftlearn.report.figures.catalogue import PICTURES, Figures
from eftlearn.report.tables.likelihood import headline

_PIXELS_PER_INCH = 115  # on the page
_PNG_WIDTH = slice(16, 20)  # the bytes of a PNG file that hold its width


def write_numbers(directory: Path, results: Content, workspace: Content | None) -> None:
    """No file of an earlier report stays beside them."""
    write_text(directory / "results.json", json.dumps(results, indent=1, allow_nan=False))
    (directory / "workspace.json").unlink(missing_ok=True)
    _remove_page(directory)
    if workspace:
        write_text(directory / "workspace.json", json.dumps(workspace))


def write_page(directory: Path, results: Content, figures: Figures | None, bar: Bar) -> None:
    """Without `figures` the page has the tables alone. It advances `bar` by 1 in all."""
    if figures:
        files_of = _draw_all(figures, bar)
    else:
        files_of = {}
        bar.advance(1)
    images = {name: _image(files["png"]) for name, files in files_of.items()}
    page = _render("page.html", results, images, {} if figures is None else figures.left_out)
    _remove_page(directory)
    for name, files in files_of.items():
        for kind, data in files.items():
            write_bytes(directory / "figures" / f"{name}.{kind}", data)
    write_text(directory / "report.html", page)


def notebook_view(results: Content, figures: Figures) -> str:
    """The page, with only the summary figure drawn."""
    images = {}
    if "limits" in figures:
        images["limits"] = _image(style.render(figures["limits"], ["png"])["png"])
    return _render("notebook.html", results, images, figures.left_out, names=list(figures))


def _remove_page(directory: Path) -> None:
    """The page and its figures. Any other file in `figures/` is the user's."""
    (directory / "report.html").unlink(missing_ok=True)
    for name in PICTURES:
        for kind in style.FORMATS:
            (directory / "figures" / f"{name}.{kind}").unlink(missing_ok=True)


def _draw_all(figures: Figures, bar: Bar) -> dict[str, dict[str, bytes]]:
    """By figure and format, the content of each file."""
    with style.styled():  # the style is loaded once, before the workers fork
        jobs = [partial(_draw, figures, name) for name in figures]
    files_of = {}
    for name, files in zip(figures, in_parallel(jobs), strict=True):
        files_of[name] = files
        bar.advance(1 / len(jobs))
    return files_of


def _draw(figures: Figures, name: str) -> dict[str, bytes]:
    return style.render(figures[name])


def _image(png: bytes) -> dict[str, Any]:
    width = int.from_bytes(png[_PNG_WIDTH], "big") * _PIXELS_PER_INCH // style.DPI
    return {"png": base64.b64encode(png).decode(), "width": width}


def _render(template: str, results: Content, images: Content, left_out: Mapping[str, str], **more: Any) -> str:
    """All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eftlearn.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {
        "results": results,
        "sections": sections,
        "headline": headline(results),
        "blinding": blinding_text(results),
        "pictures": PICTURES,
        "images": images,
        "left_out": left_out,
        "settings": json.dumps(results["provenance"], indent=1, ensure_ascii=False),
    }
    return environment.get_template(template).render(**more)
