"""The tables that judge the learned ratio and the statistics, and say what to do next."""

import math
from collections.abc import Sequence
from itertools import groupby

from eftlearn.report.content import KINDS, Content, level, unsupported
from eftlearn.report.tables.table import ResultTable, number, point_text, span_text

_METHODS = {"exact": "Exact (FFT)", "skew_normal": "Skew-normal", "binned": "Toys, 1000 bins", "toys": "Toys, unbinned"}


def p_values(results: Content) -> ResultTable:
    at_point = results["at_point"]
    table = ResultTable(
        f"The point {point_text(at_point['point'])}", ["Median p-value", *map(KINDS.__getitem__, at_point["p_values"])]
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
            f"{KINDS[kind]}, {test['n_bins']} bin{'s' * (test['n_bins'] > 1)}: "
            f"p = {test['p']:.3g}, log Bayes factor for the SM "
            f"{number(test['log_bayes_factor'])}.",
            test["problems"],
        )
        for kind, test in at_point["binned"].items()
    )
    return table


def neyman_pearson(results: Content) -> ResultTable:
    title = f"Neyman-Pearson bound at {level(results)} CL and {results['luminosity']:g} fb^-1"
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


def comparison(results: Content) -> ResultTable:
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


def _limits(results: Content, kinds: Sequence[str], title: str, caption: str) -> ResultTable:
    """Rows and columns without a number are left out."""
    rows = {**results["limits"], **results.get("directions", {})}
    shown = {name: [kind for kind in kinds if kind in row and not unsupported(row[kind])] for name, row in rows.items()}
    kinds = [kind for kind in kinds if any(kind in found for found in shown.values())]
    table = ResultTable(title, ["Coefficient", *map(KINDS.__getitem__, kinds)], caption)
    table.rows = [[name, *(table.interval(rows[name].get(kind)) for kind in kinds)] for name in rows if shown[name]]
    return table


def importance(results: Content) -> ResultTable:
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


def learning_curve(results: Content) -> ResultTable:
    caption = "From trainings on quarters and halves of the events. The next doubling will gain less than the last."
    table = ResultTable("Would more training events help?", ["Coefficient", "Gain per doubling", "Answer"], caption)
    for name, curve in results["learning_curve"].items():
        gain = "-" if curve["gain"] is None else f"{curve['gain']:.1%} ± {curve['gain_error']:.1%}"
        table.rows.append([name, gain, curve["more_events_help"]])
    return table


def toys(results: Content) -> ResultTable:
    header = ["Direction", "Asimov and chi-squared", "Toys and chi-squared", "Toys alone", "Coverage"]
    table = ResultTable("Asymptotic formulas against toys", header, "Individual limits without systematics.")
    for name, check in results["toys"].items():
        spans = [span_text(*check[key]) for key in ("asimov", "chi2", "toys")]
        coverage = ", ".join(f"{share:.1%}" for share in check["coverage"] if share is not None)
        table.rows.append([name, *spans, table.marked(coverage, check["problems"])])
    return table
