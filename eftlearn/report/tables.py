"""The tables of the terminal and of the page, as text, from the content of `results.json` or `metrics.json`."""

import math
from collections.abc import Sequence
from itertools import groupby

from eftlearn.report.likelihood_tables import further_tables, headline_tables
from eftlearn.report.result_table import LABELS, Results, ResultTable, number, point_text, unsupported

VERDICTS = {
    "passed": "The learned ratio passed its checks.",
    "failed": "The learned ratio FAILED a check. The limits hold, but a better ratio would give stronger ones.",
    "undecided": "The test events are too few to settle every check of the learned ratio.",
}
_LINEAR = "From the linear terms alone."
_METHODS = {"exact": "Exact (FFT)", "skew_normal": "Skew-normal", "binned": "Toys, 1000 bins", "toys": "Toys, unbinned"}


def limit_tables(results: Results) -> list[ResultTable]:
    """The limits of the likelihood, observed and expected, and then the Neyman-Pearson bound."""
    found = [*headline_tables(results), _neyman_pearson(results)]
    return [table for table in found if table.rows]


def detail_tables(results: Results) -> list[ResultTable]:
    found = [
        *further_tables(results),
        *next_step_tables(results),
        _comparison(results),
        p_value_table(results),
        _fisher(results),
        _toys(results),
    ]
    return [table for table in found if table.rows]


def next_step_tables(results: Results) -> list[ResultTable]:
    return [_importance(results), _learning_curve(results)]


def p_value_table(results: Results) -> ResultTable:
    at_point = results["at_point"]
    table = ResultTable(
        f"The point {point_text(at_point['point'])}", ["Median p-value", *map(LABELS.__getitem__, at_point["p_values"])]
    )
    exact = at_point["p_values"]["learned"]["exact"]
    noisy = [
        name for name in at_point["point"] if results["limits"] and unsupported(results["limits"][name]["learned"])
    ]
    if noisy and (not exact["valid"] or exact["error"] > exact["p"] / 2):
        return table
    for method, label in _METHODS.items():
        found = [methods[method] for methods in at_point["p_values"].values()]
        table.rows.append([label, *(table.marked(f"{p['p']:.3g} ± {p['error']:.1g}", p["problems"]) for p in found)])
    table.caption = "One-sided Neyman-Pearson p-values. " + " ".join(
        table.marked(
            f"{LABELS[kind]}, {test['n_bins']} bin{'s' * (test['n_bins'] > 1)}: "
            f"p = {test['p']:.3g}, log Bayes factor for the SM "
            f"{number(test['log_bayes_factor'])}.",
            test["problems"],
        )
        for kind, test in at_point["binned"].items()
    )
    return table


def _neyman_pearson(results: Results) -> ResultTable:
    title = f"Neyman-Pearson bound at {100 * results.get('cl', 0.95):g}% CL and {results['luminosity']:g} fb^-1"
    caption = (
        "The best that any test of one point could do: one-sided, with the median p-value at the SM, one coefficient "
        "at a time and no systematics. It is some 16% tighter than an interval that an experiment would publish. "
        "What the sample cannot support is left out."
    )
    table = _limits(results, ("learned", "exact", "histogram", "rate_only"), title, caption)
    if "spread" in results:
        table.header += ["MC error", "Members"]
        table.caption += " MC error: of the learned limit. Members: each network's own interval over the ensemble's."
        for cells in table.rows:
            learned = {**results["limits"], **results["directions"]}[cells[0]]["learned"]
            spread = results["spread"].get(cells[0], {"lower": [], "upper": []})
            widths = [((low or math.inf) + (high or math.inf)) / 2 for low, high in zip(*spread.values(), strict=True)]
            errors = [] if unsupported(learned) else [learned[f"{end}_error"] / abs(learned[end]) for end in spread]
            cells += [
                f"{max(errors):.1%}" if errors else "",
                f"{min(widths):.3f} to {max(widths):.3f}" if widths and errors and max(widths) < math.inf else "",
            ]
    if results.get("histograms"):
        chosen = (f"{' or '.join(found)} for {name}" for name, found in results["histograms"].items())
        table.caption += f" Histograms: {', '.join(chosen)}."
    return table


def _comparison(results: Results) -> ResultTable:
    kinds = (
        "binned",
        "binned_with_systematics",
        "binned_histogram",
        "binned_rate",
        "profiled",
        "profiled_with_systematics",
    )
    caption = (
        "Expected at the SM, all with the chi-squared threshold, so that they can be compared. The histogram and the "
        "rate take the place of the network in the same likelihood, and have the systematics."
    )
    return _limits(results, kinds, "What the network and the systematics do", caption)


def _limits(results: Results, kinds: Sequence[str], title: str, caption: str) -> ResultTable:
    """Rows and columns without a number are left out."""
    rows = {**results["limits"], **results.get("directions", {})}
    shown = {name: [kind for kind in kinds if kind in row and not unsupported(row[kind])] for name, row in rows.items()}
    kinds = [kind for kind in kinds if any(kind in found for found in shown.values())]
    table = ResultTable(title, ["Coefficient", *map(LABELS.__getitem__, kinds)], caption)
    table.rows = [[name, *(table.interval(rows[name].get(kind)) for kind in kinds)] for name in rows if shown[name]]
    return table


def _importance(results: Results) -> ResultTable:
    caption = (
        "The share of the learned information that the rate, or a histogram of one or two observables, keeps. A limit "
        "goes as one over its square root."
    )
    table = ResultTable("Where the information is", ["Coefficient", "Rate", "Best observables", "Best pair"], caption)
    for name, found in results["importance"].items():
        distinct = [next(same) for _, same in groupby(found["alone"].items(), key=lambda entry: round(entry[1], 6))]
        best = [f"{x}: {share:.0%}" for x, share in distinct[:3] if share > found["rate"] + 0.01]
        pair = f"{' and '.join(found['pair'])}: {found['pair_share']:.0%}" * (
            found["pair_share"] > found["rate"] + 0.01
        )
        table.rows.append([name, f"{found['rate']:.0%}", "\n".join(best), pair * (len(found["pair"]) > 1)])
    return table


def _learning_curve(results: Results) -> ResultTable:
    caption = "From trainings on quarters and halves of the events. The next doubling will gain less than the last."
    table = ResultTable("Would more training events help?", ["Coefficient", "Gain per doubling", "Answer"], caption)
    for name, curve in results["learning_curve"].items():
        gain = "-" if curve["gain"] is None else f"{curve['gain']:.1%} ± {curve['gain_error']:.1%}"
        table.rows.append([name, gain, curve["more_events_help"]])
    return table


def _fisher(results: Results) -> ResultTable:
    fisher = results["fisher"]
    table = ResultTable("Fisher information at the SM", ["Eigen-direction", "One sigma"], _LINEAR)
    for value, direction in zip(fisher["eigenvalues"], fisher["directions"], strict=True) if fisher else ():
        if not value:
            table.caption = table.marked(_LINEAR, fisher["problems"])
            break
        leading = sorted(zip(direction, fisher["names"], strict=True), key=lambda entry: -abs(entry[0]))
        parts = [f"{c:+.2f} {name}" for c, name in leading if abs(c) >= 0.05]
        text = " ".join(parts[:5]) + " ..." * (len(parts) > 5)
        table.rows.append([text, number(value**-0.5)])
    return table


def _toys(results: Results) -> ResultTable:
    header = ["Direction", "Asimov and chi-squared", "Toys and chi-squared", "Toys alone", "Coverage"]
    table = ResultTable("Asymptotic formulas against toys", header, "Individual limits without systematics.")
    for name, check in results["toys"].items():
        spans = [f"[{number(check[key][0])}, {number(check[key][1])}]" for key in ("asimov", "chi2", "toys")]
        coverage = ", ".join(f"{share:.1%}" for share in check["coverage"] if share is not None)
        table.rows.append([name, *spans, table.marked(coverage, check["problems"])])
    return table
