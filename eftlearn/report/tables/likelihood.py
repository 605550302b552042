"""The tables of the likelihood's limits, and of how they were found."""

from itertools import zip_longest

from eftlearn.report.content import (
    DATA_SETS,
    ENDS,
    KINDS,
    Content,
    kinds_in,
    level,
    luminosity_text,
    open_channels,
    relative_error,
    unsupported,
)
from eftlearn.report.labels import Labels
from eftlearn.report.tables.table import ResultTable, number, point_text, rounded, span_text

_THRESHOLDS = {"wilks": "Wilks", "toys": "toys"}
_DETECTORS = {
    "none": "There is no detector: limits at generator level are optimistic. data.detector=lhc adds a rough one.",
    "parametrised": "The detector is a parametrisation.",
}
# The columns of a table of intervals, by the ending of their kind.
_COLUMNS = {
    "_68": "Individual, 68%\nlinear + quadratic",
    "": "Individual, {cl}\nlinear + quadratic",
    "_finite_simulation": "Individual, {cl}\nwith this sample's MC error",
    "_linear": "Individual, {cl}\nlinear",
    "_profiled": "Profiled, {cl}\nlinear + quadratic",
    "_linear_profiled": "Profiled, {cl}\nlinear",
}
_MOST_NAMED = 8  # nuisances, in a caption


def headline(results: Content) -> ResultTable:
    """The one table that an analysis quotes."""
    observed = results.get("observed")
    what = "Observed and expected" if observed else "Expected"
    title = f"{what} {level(results)} CL limits at {luminosity_text(results)} fb^-1"
    table = interval_table(title, "Coefficient", results["limits"], level(results))
    if observed:
        table.header += ["Best fit", "p of the SM"]
        for cells in table.rows:
            cells += _best_fit_cells(observed.get(cells[0]))
    if "provenance" in results:
        _add_units(table, Labels(results))
    table.caption = _conditions(results)
    table.advice = results.get("advice", [])
    return table


def interval_table(title: str, subject: str, rows: Content, cl: str) -> ResultTable:
    """Individual and profiled intervals, each at linear order too. With data, a name has two rows."""
    data_sets = kinds_in(rows.values(), DATA_SETS)
    endings = [ending for ending in _COLUMNS if kinds_in(rows.values(), [data + ending for data in data_sets])]
    has_both = len(data_sets) > 1
    header = [subject, ""] if has_both else [subject]
    table = ResultTable(title, header + [_COLUMNS[ending].format(cl=cl) for ending in endings])

    def cells(row: Content, data: str) -> list[str]:
        intervals = [table.interval(_quotable(row, data + ending)) for ending in endings]
        return [KINDS[data], *intervals] if has_both else intervals

    for name, row in rows.items():
        table.add_group(name, [cells(row, data) for data in kinds_in([row], data_sets)])
    return table


def _quotable(row: Content, kind: str) -> Content | None:
    """An interval at 68% is withheld with that at 95%."""
    wider = row.get(kind.removesuffix("_68"))
    return wider if wider and unsupported(wider) else row.get(kind)


def _best_fit_cells(observed: Content | None) -> list[str]:
    if not observed or unsupported(observed["interval"]):
        return ["", ""]
    return [number(observed["best_fit"]), number(observed["p_sm"], 2)]


def _add_units(table: ResultTable, labels: Labels) -> None:
    for cells in table.rows:
        unit = labels.plain_unit(cells[0])
        if unit:
            cells[0] += f" [{unit}]"


def _conditions(results: Content) -> str:
    """The caption of the limits."""
    truth = point_text(results.get("injected") or {}) or "the SM"
    if open_channels(results):
        truth += f", with the nuisances fitted to the data of {', '.join(open_channels(results))}, which are used too"
    sentences = [f"Binned likelihood. Expected: on Asimov data of {truth}. Individual: the other coefficients are 0."]
    if kinds_in(results["limits"].values(), ["likelihood_profiled"]):
        sentences.append("Profiled: they are free.")
    if results.get("map"):
        sentences.append("The coefficients are those of analysis.map.")
    if results.get("channels"):
        sentences.append(f"Channels: {', '.join(results['channels'])}.")
    sentences.append(_on_systematics(results.get("nuisances") or []))
    if results.get("observed"):
        data = next(iter(results["observed"].values()))
        sentences.append(f"The data have {data['n_observed']:,.0f} events; the SM expects {data['n_expected']:,.1f}.")
    sentences.append(_on_simulation(results))
    sentences.append(_DETECTORS.get(results.get("detector", ""), ""))
    return " ".join(sentence for sentence in sentences if sentence)


def _on_systematics(nuisances: list[str]) -> str:
    if not nuisances:
        return "There are no systematics."
    named = ", ".join(nuisances[:_MOST_NAMED])
    n_more = len(nuisances) - _MOST_NAMED
    return f"Systematics: {named} and {n_more} more." if n_more > 0 else f"Systematics: {named}."


def _on_simulation(results: Content) -> str:
    if results.get("finite_simulation"):
        return "The predictions carry the Monte Carlo error of this sample."
    sentences = ["Expected limits assume ample simulation."]
    sample = results.get("sample")
    if results.get("observed"):
        sentences.append("The observed ones carry the Monte Carlo error of this sample.")
    elif sample and sample["expected_events"] > sample["effective_events"]:
        times = sample["expected_events"] / sample["effective_events"]
        factor = f"{times:.1f}" if times < 10 else f"{times:,.0f}"
        sentences.append(f"The data will have {factor} times the test sample's events.")
    if kinds_in(results["limits"].values(), ["likelihood_finite_simulation"]):
        sentences.append(
            "Where this sample's Monte Carlo error widens an individual limit much, that is given too; a dash there "
            "means that with this error the sample supports no limit."
        )
    sentences.append("analysis.finite_simulation=true gives every expected result this sample's error.")
    return " ".join(sentences)


def directions(results: Content) -> ResultTable:
    return interval_table("Limits on t along further lines", "Line", results["directions"], level(results))


def contours(results: Content) -> ResultTable:
    caption = "A pair is not drawn if Monte Carlo noise decides its contour."
    table = ResultTable("The pairs", ["Pair", "Correlation", "Thresholds"], caption)
    for pair, correlation in zip_longest(results["contours"], results["contour_correlations"]):
        found = [pair[kind] for kind in kinds_in([pair], DATA_SETS)]
        if not found:
            continue
        thresholds = dict.fromkeys(_THRESHOLDS[contour["thresholds"]] for contour in found if contour["curves"])
        problems = [problem for contour in found for problem in contour["problems"]]
        table.rows.append(
            [
                ", ".join(found[0]["names"]),
                "-" if correlation is None else number(rounded(correlation, 2)),
                table.marked(" and ".join(thresholds) or "not drawn", problems),
            ]
        )
    return table


def methods(results: Content) -> ResultTable:
    header = ["Coefficient", "", "Profiled, 68%", "Thresholds", "Profiled\nthresholds", "MC error", "Bins"]
    caption = "The Monte Carlo error and the bins are those of the individual limit."
    table = ResultTable("How the limits were found", header, caption)
    for name, row in results["limits"].items():
        quoted = [data for data in kinds_in([row], DATA_SETS) if not unsupported(row[data]) and row[data].get("bins")]
        table.add_group(name, [_method_cells(table, row, data) for data in quoted])
    return table


def _method_cells(table: ResultTable, row: Content, data: str) -> list[str]:
    individual = row[data]
    profiled = row.get(f"{data}_profiled")
    error = relative_error(individual)
    return [
        KINDS[data],
        table.interval(_quotable(row, f"{data}_profiled_68")),
        _THRESHOLDS[individual["thresholds"]],
        _THRESHOLDS[profiled["thresholds"]] if profiled and not unsupported(profiled) else "",
        "" if error is None else f"{error:.1%}",
        "rate" if individual["bins"] == 1 else f"{individual['bins']} {individual['binning']}",
    ]


def channels(results: Content) -> ResultTable:
    with_limits = {channel: limits for channel, limits in results["channels"].items() if limits}
    caption = "Expected individual limits, always at the SM and with ample simulation."
    table = ResultTable("Each channel alone", ["Coefficient", *with_limits], caption)
    if len(results["channels"]) > 1:
        for name in results["limits"]:
            table.rows.append([name, *(table.interval(limits.get(name)) for limits in with_limits.values())])
    return table


def bands(results: Content) -> ResultTable:
    header = ["Coefficient", "End", "Median", "68% of experiments", "95% of experiments"]
    table = ResultTable("Expected bands", header, "How the ends of the individual intervals scatter among toys.")
    for name, band in results["bands"].items():
        if band["valid"]:
            table.add_group(name, [[end, *_band_cells(band[end])] for end in ENDS])
    return table


def _band_cells(quantiles: list[float | None]) -> list[str]:
    far_low, low, median, high, far_high = quantiles
    return [number(median), span_text(low, high), span_text(far_low, far_high)]
