"""The results of an evaluation. `results.schema.json`, beside this file, describes their fields."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from eftlearn.common.progress import progress_bar
from eftlearn.common.storage import PathLike
from eftlearn.errors import EftlearnError
from eftlearn.evaluation.records import Study
from eftlearn.report import page
from eftlearn.report.earlier import VERSION, completed
from eftlearn.report.figures.catalogue import Figures
from eftlearn.report.labels import checked_appearance
from eftlearn.report.notes import add_notes
from eftlearn.runs.records import to_json


class Results(dict[str, Any]):
    """The content of `results.json`. In Jupyter it displays as the report does.

    Attributes:
        figures: The figures of the report by name. Each look-up draws a new matplotlib `Figure`, and
            `figures.left_out` says why the others have nothing to show.
        workspace: The content of `workspace.json`, for pyhf, or None.
    """

    def __init__(self, content: Mapping[str, Any], workspace: dict[str, Any] | None = None) -> None:
        super().__init__(content)
        self.workspace = workspace

    @classmethod
    def of(cls, study: Study, provenance: Mapping[str, Any]) -> "Results":
        content = {key: value for key, value in to_json(study).items() if key != "workspace"}
        for name in ("against_weights", "against_exact"):
            density = getattr(study.at_point, name, None)
            if density:  # `to_json` leaves out its histogram
                content["at_point"][name] |= to_json(asdict(density))
        head = {"version": VERSION, "verdict": study.verdict, "provenance": to_json(provenance)}
        results = cls(head | content, study.workspace)
        add_notes(results)
        return results

    @classmethod
    def load(cls, path: PathLike, report: Mapping[str, Any] | None = None) -> "Results":
        """Read a `results.json` of any release, or the one in a directory.

        Args:
            report: The config group of labels and units. Its keys replace those that the results were made with.
        """
        changes = {key: value for key, value in vars(checked_appearance(report)).items() if value is not None}
        file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
        remedy = "Give a results.json from evaluate.py, or evaluate the run again."
        try:
            content = completed(json.loads(file.read_text(encoding="utf-8")))
            add_notes(content)  # earlier releases wrote none
        except OSError as error:
            raise EftlearnError(f"{file}: cannot be read ({error.strerror}). {remedy}") from None
        except (ValueError, KeyError, TypeError) as error:
            raise EftlearnError(f"{file}: holds no results that can be read ({error}). {remedy}") from None
        settings = content["provenance"].setdefault("evaluation", {})
        settings["report"] = (settings.get("report") or {}) | changes
        checked_appearance(settings["report"])
        return cls(content)

    @cached_property
    def figures(self) -> Figures:
        return Figures(self)

    def draw(self, directory: PathLike, figures: bool = True, progress: bool = False) -> None:
        """Write `report.html` there and, unless it is to have tables alone, `figures/`."""
        with progress_bar("Figures", 1, progress) as bar:
            page.write_page(Path(directory), self, self.figures if figures else None, bar)

    def __repr__(self) -> str:
        return f"<Results for {', '.join(self['coefficients'])}: {self['verdict']}. Fields: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        return page.notebook_view(self, self.figures)
