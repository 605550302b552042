"""The results of an evaluation. `results.schema.json`, beside this file, describes their fields."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from eftlearn.evaluation.records import Study
from eftlearn.report import page, tables
from eftlearn.report.figures import Figures
from eftlearn.runs.records import to_json

VERSION = 1


class Results(dict[str, Any]):
    """The content of `results.json`. In Jupyter it displays as tables.

    Attributes:
        figures: The figures of the report by name. Each look-up draws a new matplotlib `Figure`.
        workspace: The content of `workspace.json`, for pyhf, or None.
    """

    def __init__(self, study: Study, provenance: Mapping[str, Any]) -> None:
        content = {key: value for key, value in to_json(study).items() if key != "workspace"}
        super().__init__(version=VERSION, verdict=study.verdict, provenance=to_json(provenance), **content)
        self.figures: Mapping[str, Figure] = Figures(study)
        self.workspace = study.workspace

    def __repr__(self) -> str:
        return f"<Results for {', '.join(self['coefficients'])}: {self['verdict']}. Fields: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        shown = [*tables.limit_tables(self), *tables.detail_tables(self)]
        return page.render("notebook.html", self, tables=shown, figures=list(self.figures))
