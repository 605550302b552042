"""The tables of the likelihood: its limits, how they were found, the yields, the joint fit and the nuisances."""

import math
from itertools import product, zip_longest

from eftlearn.report.content import (
    DATA_SETS,
    KINDS,
    Content,
    joint_fit,
    kinds_in,
    level,
    luminosity_text,
    nuisance_fit,
    unsupported,
)
from eftlearn.report.labels import Labels
from eftlearn.report.tables.table import ResultTable, number, point_text, span_text, with_error

_THRESHOLDS = {"wilks": "Wilks", "toys": "toys"}
_DETECTORS = {
    "none": "There is no detector: limits at generator level are optimistic. data.detector=lhc adds a rough one.",
    "parametrised": "The detector is a parametrisation.",
}
_MOST_IMPACTS, _MOST_NAMED = 3, 8


def headline(results: Content) -> ResultTable:
    """The one table that an analysis quotes."""
    what = "Observed and expected" if results.get("observed") else "Expected"
    title = f"{what} {level(results)} CL limits at {luminosity_text(results)} fb^-1"
    table = interval_table(title, "Coefficient", results["limits"], level(results))
    if observed := results.get("observed"):
        table.header += ["Best fit", "p of the SM"]
        for cells in table.rows:
            found = observed.get(cells[0])
            known = found and not unsupported(found["interval"])
            cells += [number(found["best_fit"]), number(found["p_sm"], 2)] if known else ["", ""]
    if "provenance" in results:
        labels = Labels(results)
        for cells in table.rows:
            cells[0] += f" [{unit}]" if (unit := labels.plain_unit(cells[0])) else ""
    table.caption, table.advice = _conditions(results), results.get("advice", [])
    return table


def interval_table(title: str, subject: str, rows: Content, cl: str) -> ResultTable:
    """Individual and profiled intervals, each at linear order too. With data, a name has two rows."""
    columns = {
        "_68": "Individual, 68%\nlinear + quadratic",
        "": f"Individual, {cl}\nlinear + quadratic",
        "_linear": f"Individual, {cl}\nlinear",
        "_profiled": f"Profiled, {cl}\nlinear + quadratic",
        "_linear_profiled": f"Profiled, {cl}\nlinear",
    }
    sets = kinds_in(rows.values(), DATA_SETS)
    ends = [end for end in columns if kinds_in(rows.values(), [data + end for data in sets])]
    table = ResultTable(title, [subject, *[""] * (len(sets) > 1), *(columns[end] for end in ends)])
    for name, row in rows.items():
        for k, data in enumerate(kinds_in([row], sets)):
            cells = [table.interval(_quotable(row, data + end)) for end in ends]
            table.rows.append(["" if k else name, *[KINDS[data]] * (len(sets) > 1), *cells])
    return table


def _quotable(row: Content, kind: str) -> Content | None:
    """An interval at 68% is withheld with that at 95%."""
    wider = row.get(kind.removesuffix("_68"))
    return wider if wider and unsupported(wider) else row.get(kind)


def _conditions(results: Content) -> str:
    sample, truth = results.get("sample"), point_text(results.get("injected") or {}) or "the SM"
    sentences = [f"Binned likelihood. Expected: on Asimov data of {truth}. Individual: the other coefficients are 0."]
    if kinds_in(results["limits"].values(), ["likelihood_profiled"]):
        sentences.append("Profiled: they are free.")
    if results.get("map"):
        sentences.append("The coefficients are those of analysis.map.")
    if results.get("channels"):
        sentences.append(f"Channels: {', '.join(results['channels'])}.")
    nuisances = results.get("nuisances") or []
    named = ", ".join(nuisances[:_MOST_NAMED]) + f" and {len(nuisances) - _MOST_NAMED} more" * (
        len(nuisances) > _MOST_NAMED
    )
    sentences.append(f"Systematics: {named}." if nuisances else "There are no systematics.")
    data = next(iter(results.get("observed", {}).values()), None)
    if data:
        sentences.append(f"The data have {data['n_observed']:,.0f} events; the SM expects {data['n_expected']:,.1f}.")
    if results.get("finite_simulation"):
        sentences.append("The predictions carry the Monte Carlo error of this sample.")
    elif data:
        sentences.append(
            "The observed limits carry the Monte Carlo error of this sample, and the expected ones only with "
            "analysis.finite_simulation=true."
        )
    elif sample and (times := sample["expected_events"] / sample["effective_events"]) > 1:
        sentences.append(
            f"The data will have {times:,.{int(times < 10)}f} times the test sample's events: an analysis needs more "
            "simulation than this to reach these limits. analysis.finite_simulation=true shows what this much gives."
        )
    return " ".join(filter(None, [*sentences, _DETECTORS.get(results.get("detector", ""))]))


def directions(results: Content) -> ResultTable:
    return interval_table("Limits on t along further lines", "Line", results["directions"], level(results))


def contours(results: Content) -> ResultTable:
    caption = "A pair is not drawn if Monte Carlo noise decides its contour."
    table = ResultTable("The pairs", ["Pair", "Correlation", "Thresholds"], caption)
    for pair, correlation in zip_longest(results["contours"], results["contour_correlations"]):
        if found := [pair[kind] for kind in kinds_in([pair], DATA_SETS)]:
            used = " and ".join(dict.fromkeys(_THRESHOLDS[one["thresholds"]] for one in found if one["curves"]))
            problems = [problem for one in found for problem in one["problems"]]
            cells = [number(correlation and round(correlation, 2) + 0), table.marked(used or "not drawn", problems)]
            table.rows.append([", ".join(found[0]["names"]), *cells])
    return table


def methods(results: Content) -> ResultTable:
    header = ["Coefficient", "", "Profiled, 68%", "Thresholds", "Profiled\nthresholds", "MC error", "Bins"]
    caption = "The Monte Carlo error and the bins are those of the individual limit."
    table = ResultTable("How the limits were found", header, caption)
    for name, row in results["limits"].items():
        sets = [data for data in kinds_in([row], DATA_SETS) if not unsupported(row[data]) and row[data].get("bins")]
        for k, data in enumerate(sets):
            found, profiled = row[data], row.get(f"{data}_profiled")
            ends = [end for end in ("lower", "upper") if None not in (found[end], found[f"{end}_error"])]
            errors = [found[f"{end}_error"] / abs(found[end] - found["best_fit"]) for end in ends]
            cells = [
                table.interval(_quotable(row, f"{data}_profiled_68")),
                _THRESHOLDS[found["thresholds"]],
                _THRESHOLDS[profiled["thresholds"]] if profiled and not unsupported(profiled) else "",
                f"{max(errors):.1%}" if errors else "",
                "rate" if found["bins"] == 1 else f"{found['bins']} {found['binning']}",
            ]
            table.rows.append(["" if k else name, KINDS[data], *cells])
    return table


def channels(results: Content) -> ResultTable:
    alone = {name: found for name, found in results["channels"].items() if found}
    caption = "Expected individual limits, always at the SM and with ample simulation."
    table = ResultTable("Each channel alone", ["Coefficient", *alone], caption)
    for name in results["limits"] if len(results["channels"]) > 1 else ():
        table.rows.append([name, *(table.interval(found.get(name)) for found in alone.values())])
    return table


def bands(results: Content) -> ResultTable:
    header = ["Coefficient", "End", "Median", "68% of experiments", "95% of experiments"]
    table = ResultTable("Expected bands", header, "How the ends of the individual intervals scatter among toys.")
    for (name, found), end in product(results["bands"].items(), ("lower", "upper")):
        if found["valid"]:
            far_low, low, median, high, far_high = found[end]
            cells = [number(median), span_text(low, high), span_text(far_low, far_high)]
            table.rows.append([name * (end == "lower"), end, *cells])
    return table


def yields(results: Content) -> ResultTable:
    caption = "Pre-fit is the SM. Post-fit has all coefficients and nuisances at the joint best fit."
    table = ResultTable("Yields", ["Channel", "Process", "Pre-fit", "Post-fit"], caption)
    for channel, found in results["yields"].items():
        fits = found["prefit"], found["postfit"]
        processes = list(fits[0]["sums"]) if len(fits[0]["sums"]) > 1 else []
        rows = [[name, *(with_error(*fit["sums"][name]) for fit in fits)] for name in processes]
        rows.append(["Total", *(with_error(*fit["sum"]) for fit in fits)])
        rows += [["Data", *[f"{sum(found['data']):.0f}"] * 2]] * found["observed"]
        table.rows += [["" if k else channel, *cells] for k, cells in enumerate(rows)]
    return table


def fit(results: Content) -> ResultTable:
    table = ResultTable(
        f"All coefficients fitted to {_data(results)}", ["Coefficient", "Best fit", "Loss in these bins"]
    )
    if not (found := joint_fit(results)):
        return table
    for name, value in found["point"].items() if any(found["errors"].values()) else ():
        error, loss = found["errors"][name], results["joint_bins"].get(name)
        table.rows.append([name, with_error(value, error) if error else "-", f"{max(loss - 1, 0):.0%}" if loss else ""])
    table.caption = (
        "Parabolic errors from Minuit; where the quadratic terms matter, quote the intervals. One set of bins serves "
        "all coefficients here, and the loss is how much wider an individual interval is in them than in its own."
    )
    if results["best_fit"] and "goodness" in found:
        table.caption += (
            f" Goodness of fit: deviance {found['chi2']:.1f} for {found['degrees_of_freedom']} degrees of freedom, "
            f"p = {number(found['goodness'], 2)} from toys."
        )
    table.caption = table.marked(table.caption, found["problems"])
    return table


def nuisances(results: Content) -> ResultTable:
    caption = (
        "Values are from the joint fit, and a free normalisation is given as the factor on its process. An impact is "
        "the shift of a coefficient, fitted alone, when the nuisance is held one error down and up."
    )
    table = ResultTable(f"Nuisances fitted to {_data(results)}", ["Nuisance", "Value", "Largest impacts"], caption)
    found = nuisance_fit(results) or {"impacts": {}}
    for name, row in found["impacts"].items():
        largest = sorted(row, key=lambda c: -abs(row[c][1] - row[c][0]) / found["errors"][c])[:_MOST_IMPACTS]
        texts = [f"{c}: {number(row[c][0], 2)}, {number(row[c][1], 2)}" for c in largest]
        table.rows.append([name, nuisance_text(found, name), "\n".join(texts)])
    return table


def nuisance_text(found: Content, name: str) -> str:
    value, error = found["pulls"][name], found["pull_errors"][name]
    if name in found.get("free", ()):
        return f"factor {with_error(math.exp(value), error and error * math.exp(value))}"
    return f"{round(value, 2) + 0:.2f}" + (f" ± {error:.2f}" if error else "")


def _data(results: Content) -> str:
    return "the data" if results["observed"] else "the Asimov data"
