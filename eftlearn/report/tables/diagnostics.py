"""The tables that judge the learned ratio and the statistics, and say what to do next."""

from collections.abc import Sequence

from eftlearn.report.content import KINDS, Content, level, lines_of, relative_error, unsupported
from eftlearn.report.notes import NEYMAN_PEARSON_KINDS
from eftlearn.report.tables.table import ResultTable, number, point_text, span_text

_METHODS = {"exact": "Exact (FFT)", "skew_normal": "Skew-normal", "binned": "Toys, 1000 bins", "toys": "Toys, unbinned"}
_CHI2_KINDS = (
    "binned",
    "binned_with_systematics",
    "binned_histogram",
    "binned_rate",
    "profiled",
    "profiled_with_systematics",
)
_MOST_OBSERVABLES = 3
_LEAST_GAIN = 0.01  # an observable is named if it keeps this much more of the information than the rate
_SHARE_DIGITS = 6  # observables whose shares agree to these are the same one under two names


def p_values(results: Content) -> ResultTable:
    at_point = results["at_point"]
    by_ratio = at_point["p_values"]
    header = ["Median p-value", *(KINDS[kind] for kind in by_ratio)]
    table = ResultTable(f"The point {point_text(at_point['point'])}", header)
    if _noise_decides_the_point(results):
        return table
    for method, label in _METHODS.items():
        table.rows.append([label, *(_p_value_cell(table, by_method[method]) for by_method in by_ratio.values())])
    binned_tests = [_binned_test_text(table, kind, test) for kind, test in at_point["binned"].items()]
    table.caption = "One-sided Neyman-Pearson p-values. " + " ".join(binned_tests)
    return table


def _noise_decides_the_point(results: Content) -> bool:
    """Whether one of its coefficients has no limit, and its p-value is as uncertain."""
    if not results["limits"]:
        return False
    at_point = results["at_point"]
    p_value = at_point["p_values"]["learned"]["exact"]
    uncertain = not p_value["valid"] or p_value["error"] > p_value["p"] / 2
    return uncertain and any(unsupported(results["limits"][name]["learned"]) for name in at_point["point"])


def _p_value_cell(table: ResultTable, p_value: Content) -> str:
    return table.noted(f"{p_value['p']:.3g} ± {p_value['error']:.1g}", p_value)


def _binned_test_text(table: ResultTable, kind: str, test: Content) -> str:
    bins = "1 bin" if test["n_bins"] == 1 else f"{test['n_bins']} bins"
    text = (
        f"{KINDS[kind]}, {bins}: p = {test['p']:.3g}, log Bayes factor for the SM {number(test['log_bayes_factor'])}."
    )
    return table.noted(text, test)


def neyman_pearson(results: Content) -> ResultTable:
    title = f"Neyman-Pearson test at {level(results)} CL and {results['luminosity']:g} fb^-1"
    caption = (
        "It compares ratios, and is not for quoting: one-sided, with the median p-value at the SM, one coefficient at "
        "a time and no systematics. In the Gaussian case that makes it 16% tighter than a published interval. Only "
        "with the exact ratio is it the most powerful test of a point. What the sample cannot support is left out."
    )
    lines = lines_of(results)
    table = _supported_limits(lines, NEYMAN_PEARSON_KINDS, title, caption)
    if "spread" in results:
        table.header += ["MC error", "Members"]
        table.caption += " MC error: of the learned limit. Members: each network's own interval over the ensemble's."
        for cells in table.rows:
            name = cells[0]
            cells += _precision_cells(lines[name]["learned"], results["spread"].get(name))
    histograms = results.get("histograms", {})
    chosen = [f"{' or '.join(histograms[name])} for {name}" for name, *_ in table.rows if name in histograms]
    if chosen:
        table.caption += f" Histograms: {', '.join(chosen)}."
    return table


def _precision_cells(learned: Content, spread: Content | None) -> list[str]:
    """The Monte Carlo error of a limit, and the range of the members' limits over it."""
    if unsupported(learned):
        return ["", ""]
    error = f"{relative_error(learned):.1%}"
    if not spread or None in (*spread["lower"], *spread["upper"]):
        return [error, ""]
    widths = [(lower + upper) / 2 for lower, upper in zip(spread["lower"], spread["upper"], strict=True)]
    return [error, f"{min(widths):.3f} to {max(widths):.3f}"]


def comparison(results: Content) -> ResultTable:
    caption = (
        "Expected at the SM, all with the chi-squared threshold, so that they can be compared. The histogram and the "
        "rate take the place of the network in the same likelihood, and have the systematics."
    )
    return _supported_limits(lines_of(results), _CHI2_KINDS, "What the network and the systematics do", caption)


def _supported_limits(lines: Content, kinds: Sequence[str], title: str, caption: str) -> ResultTable:
    """Rows and columns without a number are left out."""

    def has_number(row: Content, kind: str) -> bool:
        return kind in row and not unsupported(row[kind])

    columns = [kind for kind in kinds if any(has_number(row, kind) for row in lines.values())]
    table = ResultTable(title, ["Coefficient", *(KINDS[kind] for kind in columns)], caption)
    for name, row in lines.items():
        if any(has_number(row, kind) for kind in columns):
            table.rows.append([name, *(table.interval(row.get(kind)) for kind in columns)])
    return table


def importance(results: Content) -> ResultTable:
    caption = (
        "The share of the learned information that the rate, or a histogram of one or two observables, keeps. A limit "
        "goes as one over its square root, or its fourth root where the quadratic term sets the limit."
    )
    table = ResultTable("Where the information is", ["Coefficient", "Rate", "Best observables", "Best pair"], caption)
    for name, shares in results["importance"].items():
        label = table.marked(name, (), [shares["note"]]) if shares.get("note") else name
        table.rows.append([label, f"{shares['rate']:.0%}", _best_observables(shares), _best_pair(shares)])
    return table


def _best_observables(shares: Content) -> str:
    first_with_share: dict[float, str] = {}
    for observable, share in shares["alone"].items():  # the best come first
        if share > shares["rate"] + _LEAST_GAIN:
            first_with_share.setdefault(round(share, _SHARE_DIGITS), f"{observable}: {share:.0%}")
    return "\n".join(list(first_with_share.values())[:_MOST_OBSERVABLES])


def _best_pair(shares: Content) -> str:
    if len(shares["pair"]) < 2 or shares["pair_share"] <= shares["rate"] + _LEAST_GAIN:
        return ""
    return f"{' and '.join(shares['pair'])}: {shares['pair_share']:.0%}"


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
        intervals = [span_text(*check[way]) for way in ("asimov", "chi2", "toys")]
        coverage = ", ".join(f"{share:.1%}" for share in check["coverage"] if share is not None)
        table.rows.append([name, *intervals, table.marked(coverage, check["problems"])])
    return table
