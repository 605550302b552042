"""The order of a report, which the page, the notebook and the terminal all follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from eftlearn.report.content import Content
from eftlearn.report.tables import diagnostics, fit, likelihood, scans
from eftlearn.report.tables.table import ResultTable

Maker = Callable[[Content], ResultTable]

VERDICTS = {
    "passed": "The learned ratio passed its checks.",
    "failed": "The learned ratio FAILED a check. The limits hold, but a better ratio would give stronger ones.",
    "undecided": "The test events are too few to settle every check of the learned ratio.",
}


@dataclass(frozen=True)
class Section:
    """Figures by name, then tables. The page folds `details` away, and the terminal leaves them out."""

    title: str
    figures: list[str] = field(default_factory=list)
    tables: Sequence[Maker] = ()
    details: Sequence[Maker] = ()


RESULTS = (
    Section("The map", tables=[scans.mapping]),
    Section(
        "Likelihood scans",
        ["scans"],
        [likelihood.channels],
        [likelihood.methods, likelihood.bands, likelihood.directions],
    ),
    Section("Contours", ["contours"], details=[likelihood.contours]),
    Section("Yields", ["yields"], [fit.yields]),
    Section("Data against prediction", ["data_plots"], [fit.data_plots]),
    Section(
        "Impacts and the joint fit",
        ["impacts", "pulls", "fit"],
        [fit.nuisances, fit.coefficients, fit.rivals],
        [fit.further_nuisances],
    ),
    Section("EFT validity", ["energy_cut", "clipping", "lambda"], [scans.energy_cut, scans.clipping, scans.lambdas]),
    Section(
        "Principal directions", ["principal", "principal_limits"], [scans.principal_directions, scans.principal_limits]
    ),
    Section("Luminosity", ["luminosity"], [scans.luminosity]),
)
DIAGNOSTICS = (
    Section("What to do next", tables=[diagnostics.importance, diagnostics.learning_curve]),
    Section("The learned ratio", ["calibration", "calibrations", "distributions", "tau", "systematics", "training"]),
    Section(
        "Other tests and baselines",
        ["neyman_pearson_contours"],
        [diagnostics.neyman_pearson, diagnostics.p_values],
        [diagnostics.comparison],
    ),
    Section("Toys and the Fisher matrix", ["toys", "fisher"], details=[diagnostics.toys]),
)


def tables_of(makers: Sequence[Maker], results: Content) -> list[ResultTable]:
    """Those that have rows."""
    tables = [make(results) for make in makers]
    return [table for table in tables if table.rows]


def limit_tables(results: Content) -> list[ResultTable]:
    """The likelihood's limits and the Neyman-Pearson test's, which the `metrics.json` of a training has too."""
    return tables_of([likelihood.headline, diagnostics.neyman_pearson], results)
