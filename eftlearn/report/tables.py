"""The tables of the terminal and of the page, as text, from the content of `results.json` or `metrics.json`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

Results = Mapping[str, Any]

LABELS = {
    "learned": "Learned",
    "exact": "Exact ratio",
    "histogram": "Best histogram",
    "rate_only": "Rate only",
    "binned": "Binned",
    "binned_with_systematics": "Binned, with systematics",
    "profiled": "Profiled",
    "profiled_with_systematics": "Profiled, with systematics",
    "expected_for_data": "Expected for the data",
    "observed": "Observed",
}
VERDICTS = {
    "passed": "The learned ratio passed its checks.",
    "failed": "The learned ratio FAILED a check. The limits hold, but a better ratio would give stronger ones.",
    "undecided": "The test events are too few to settle every check of the learned ratio.",
}
_METHODS = {"exact": "Exact (FFT)", "skew_normal": "Skew-normal", "binned": "Toys, 1000 bins", "toys": "Toys, unbinned"}


@dataclass
class ResultTable:
    """A cell may refer to one of the `notes` by its number."""

    title: str
    header: list[str]
    caption: str = ""
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def marked(self, text: str, problems: Sequence[str]) -> str:
        self.notes += [problem for problem in dict.fromkeys(problems) if problem not in self.notes]
        return text + "".join(f" ({self.notes.index(problem) + 1})" for problem in dict.fromkeys(problems))

    def interval(self, record: Results | None) -> str:
        if record is None:
            return ""
        spans = sorted(record["allowed"], key=lambda span: span != [record["lower"], record["upper"]])
        text = "\nand ".join(_span(*span) for span in spans)
        return self.marked("no limit" if spans == [[None, None]] else text or "none allowed", record["problems"])


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if 1e-4 <= abs(value) < 1e3 or not value else f"{value:.{digits - 1}e}"


def _span(low: float | None, high: float | None) -> str:
    """With enough digits to show the width of a narrow interval far from 0."""
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    digits = 3
    while digits < 9 and high - low < abs(high) * 10 ** (2 - digits):
        digits += 1
    return f"[{number(low, digits)}, {number(high, digits)}]"


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in point.items())


def limit_tables(results: Results) -> list[ResultTable]:
    """The observed limits if there are data, the Neyman-Pearson reach, and that of the binned test."""
    where = f"{100 * results.get('cl', 0.95):g}% CL limits at {results['luminosity']:g} fb^-1"
    found = [
        _observed(results, f"Observed {where}"),
        _limits(results, ("learned", "exact", "histogram", "rate_only"), f"Expected {where}", _neyman_pearson(results)),
        _limits(
            results,
            ("binned", "profiled", "binned_with_systematics", "profiled_with_systematics"),
            f"Expected {where}, binned likelihood",
            "The test to use on data, in bins of the learned tau. Binned: the other coefficients at 0. Profiled: the "
            "others free." + (f" Systematics: {', '.join(results['nuisances'])}." if results.get("nuisances") else ""),
        ),
    ]
    return [table for table in found if table.rows]


def detail_tables(results: Results) -> list[ResultTable]:
    found = [p_value_table(results), _fisher(results), _toys(results)]
    return [table for table in found if table.rows]


def p_value_table(results: Results) -> ResultTable:
    at_point = results["at_point"]
    table = ResultTable(
        f"The point {point_text(at_point['point'])}", ["Median p-value", *map(LABELS.__getitem__, at_point["p_values"])]
    )
    for method, label in _METHODS.items():
        found = [methods[method] for methods in at_point["p_values"].values()]
        table.rows.append([label, *(table.marked(f"{p['p']:.3g} ± {p['error']:.1g}", p["problems"]) for p in found)])
    table.caption = " ".join(
        table.marked(
            f"{LABELS[kind]}, {test['n_bins']} bin{'s' * (test['n_bins'] > 1)}: "
            f"p = {test['p']:.3g}, log Bayes factor for the SM "
            f"{number(test['log_bayes_factor'])}.",
            test["problems"],
        )
        for kind, test in at_point["binned"].items()
    )
    return table


def _neyman_pearson(results: Results) -> str:
    text = "Neyman-Pearson test, one coefficient at a time. It allows for Monte Carlo noise, but not for systematics."
    sample = results.get("sample")
    if sample and sample["expected_events"] > sample["effective_events"]:
        text += (
            f" The data will have {sample['expected_events'] / sample['effective_events']:,.1f} times the test "
            "sample's "
            "events: an analysis needs more simulation than this to reach these limits."
        )
    if results.get("histograms"):
        chosen = (f"{' or '.join(found)} for {name}" for name, found in results["histograms"].items())
        text += f" Histograms: {', '.join(chosen)}."
    return text


def _limits(results: Results, kinds: Sequence[str], title: str, caption: str) -> ResultTable:
    rows = {**results["limits"], **results.get("directions", {})}
    kinds = [kind for kind in kinds if any(kind in row for row in rows.values())]
    table = ResultTable(title, ["Coefficient", *map(LABELS.__getitem__, kinds)], caption)
    for name, row in rows.items() if kinds else ():
        table.rows.append([name, *(table.interval(row.get(kind)) for kind in kinds)])
    if "learned" in kinds and "spread" in results:
        table.header += ["MC error", "Members"]
        table.caption += " MC error: of the learned limit. Members: each network's own interval over the ensemble's."
        for cells, (name, row) in zip(table.rows, rows.items(), strict=True):
            learned, spread = row["learned"], results["spread"].get(name, {"lower": [], "upper": []})
            errors = [learned[f"{end}_error"] / abs(learned[end]) for end in ("lower", "upper") if learned[end]]
            widths = [((low or math.inf) + (high or math.inf)) / 2 for low, high in zip(*spread.values(), strict=True)]
            cells += [
                f"{max(errors):.1%}" if errors else "",
                f"{min(widths):.3f} to {max(widths):.3f}" if widths else "",
            ]
    return table


def _observed(results: Results, title: str) -> ResultTable:
    table = ResultTable(title, ["Coefficient", "Observed", "Expected", "Best fit", "p of the SM", "Joint best fit"])
    for name, found in results.get("observed", {}).items():
        row, joint = results["limits"][name], results["best_fit"]
        cells = [table.interval(row["observed"]), table.interval(row["expected_for_data"]), number(found["best_fit"])]
        table.rows.append(
            [name, *cells, number(found["p_sm"]), table.marked(number(joint["point"][name]), joint["problems"])]
        )
        table.caption = (
            f"{found['n_observed']:,.0f} events, where the SM expects {found['n_expected']:,.1f}. "
            "Binned likelihood, one "
            "coefficient at a time, with the systematics and with the Monte Carlo error of the predicted yields."
        )
    return table


def _fisher(results: Results) -> ResultTable:
    fisher = results["fisher"]
    table = ResultTable(
        "Fisher information at the SM", ["Eigen-direction", "One sigma"], "From the linear terms alone."
    )
    for value, direction in zip(fisher["eigenvalues"], fisher["directions"], strict=True) if fisher else ():
        leading = sorted(zip(direction, fisher["names"], strict=True), key=lambda entry: -abs(entry[0]))
        parts = [f"{c:+.2f} {name}" for c, name in leading if abs(c) >= 0.05]
        text = " ".join(parts[:5]) + " ..." * (len(parts) > 5)
        table.rows.append([text, number(value**-0.5) if value else table.marked("no limit", fisher["problems"])])
    return table


def _toys(results: Results) -> ResultTable:
    header = ["Direction", "Asimov and chi-squared", "Toys and chi-squared", "Toys alone", "Coverage"]
    table = ResultTable(
        "The binned test against toys", header, "Without systematics or the allowance for Monte Carlo noise."
    )
    for name, check in results["toys"].items():
        spans = [f"[{number(check[key][0])}, {number(check[key][1])}]" for key in ("asimov", "chi2", "toys")]
        coverage = ", ".join(f"{share:.1%}" for share in check["coverage"] if share is not None)
        table.rows.append([name, *spans, table.marked(coverage, check["problems"])])
    return table
