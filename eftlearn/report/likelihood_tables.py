"""The tables of the likelihood: expected and observed limits, bands, channels, the joint fit, pulls and impacts."""

from collections.abc import Mapping

from eftlearn.report.result_table import Results, ResultTable, number, point_text, span_text, unsupported

_THRESHOLDS = {"wilks": "Wilks", "toys": "toys"}
_DETECTORS = {
    "none": "There is no detector: limits at generator level flatter. data.detector=lhc adds a rough one.",
    "parametrised": "The detector is a parametrisation.",
}
_MOST_IMPACTS = 3


def headline_tables(results: Results) -> list[ResultTable]:
    level = f"{100 * results.get('cl', 0.95):g}%"
    where = f"{level} CL limits at {results['luminosity']:g} fb^-1"
    return [_observed(results, f"Observed {where}", level), _expected(results, f"Expected {where}", level)]


def further_tables(results: Results) -> list[ResultTable]:
    return [_channels(results), _bands(results), *fit_tables(results)]


def fit_tables(results: Results) -> list[ResultTable]:
    fit = results["best_fit"] or results["expected_fit"]
    data = "the data" if results["best_fit"] else "the Asimov data"
    return [_fit(results, fit, data), _pulls(fit, data)] if fit else []


def _intervals(results: Results, title: str, columns: Mapping[str, str], main: str) -> ResultTable:
    rows = {name: row for name, row in {**results["limits"], **results.get("directions", {})}.items() if main in row}
    kinds = [kind for kind in columns if any(kind in row for row in rows.values())]
    table = ResultTable(title, ["Coefficient", *(columns[kind] for kind in kinds), "Thresholds"])
    for name, row in rows.items():
        # An interval at 68% is of little use without that at 95%.
        row = row | {kind: row[kind[:-3]] for kind in row if kind.endswith("_68") and unsupported(row[kind[:-3]])}
        shown = [kind for kind in kinds if kind in row and not unsupported(row[kind])]
        used = list(dict.fromkeys(_THRESHOLDS[row[kind]["thresholds"]] for kind in shown))
        cells = [table.interval(row.get(kind)) for kind in kinds]
        if len(used) > 1:
            toys = [kind in shown and row[kind]["thresholds"] == "toys" for kind in kinds]
            cells, used = [cell + "*" * star for cell, star in zip(cells, toys, strict=True)], ["Wilks, * toys"]
        table.rows.append([name, *cells, "".join(used)])
    return table


def _columns(kind: str, level: str) -> dict[str, str]:
    return {
        kind: f"Individual, {level}",
        f"{kind}_68": "68%",
        f"{kind}_profiled": f"Profiled, {level}",
        f"{kind}_profiled_68": "68%",
        f"{kind}_linear": f"Linear order, {level}",
    }


def _expected(results: Results, title: str, level: str) -> ResultTable:
    table = _intervals(results, title, _columns("likelihood", level), "likelihood")
    table.header += ["MC error", "Bins"]
    for cells in table.rows:
        found = {**results["limits"], **results.get("directions", {})}[cells[0]]["likelihood"]
        ends = [end for end in ("lower", "upper") if found[end] is not None and found["shortfall"] == 1]
        errors = [found[f"{end}_error"] / abs(found[end] - found["best_fit"]) for end in ends]
        bins = "rate" if found["bins"] == 1 else f"{found['bins']} {found['binning']}"
        cells += [f"{max(errors):.1%}", bins] if errors else ["", ""]
    sample, truth = results.get("sample"), point_text(results.get("injected") or {}) or "the SM"
    sentences = [f"Binned likelihood, on Asimov data of {truth}. Individual: the other coefficients are 0."]
    if results.get("channels"):
        sentences.append(f"Channels: {', '.join(results['channels'])}.")
    nuisances = results.get("nuisances")
    sentences.append(f"Systematics: {', '.join(nuisances)}." if nuisances else "There are no systematics.")
    if results.get("finite_simulation"):
        sentences.append("The predictions carry the Monte Carlo error of this sample.")
    elif sample and (times := sample["expected_events"] / sample["effective_events"]) > 1:
        sentences.append(
            f"The data will have {times:,.{int(times < 10)}f} times the test sample's events: an analysis needs more "
            "simulation than this to reach these limits. analysis.finite_simulation=true shows what this much gives."
        )
    table.caption = " ".join(filter(None, [*sentences, _DETECTORS.get(results.get("detector", ""))]))
    table.advice = results.get("advice", [])
    return table


def _observed(results: Results, title: str, level: str) -> ResultTable:
    columns = _columns("observed", level) | {"expected_for_data": f"Expected, {level}"}
    table = _intervals(results, title, columns, "observed")
    table.header += ["Best fit", "p of the SM"]
    for cells in table.rows:
        found = results["observed"].get(cells[0])
        known = found and found["interval"]["shortfall"] == 1
        cells += [number(found["best_fit"]), number(found["p_sm"])] if known else ["", ""]
    for found in list(results.get("observed", {}).values())[:1]:
        table.caption = (
            f"{found['n_observed']:,.0f} events, where the SM expects {found['n_expected']:,.1f}. Binned likelihood, "
            "with the systematics and with the Monte Carlo error of the predicted yields, as is the expected interval "
            "here. The best fit and p-value have the other coefficients at 0."
        )
    return table


def _channels(results: Results) -> ResultTable:
    channels = {name: found for name, found in results["channels"].items() if found}
    table = ResultTable("Each channel alone", ["Coefficient", *channels], "Expected individual limits.")
    for name in results["limits"] if len(results["channels"]) > 1 else ():
        table.rows.append([name, *(table.interval(found.get(name)) for found in channels.values())])
    return table


def _bands(results: Results) -> ResultTable:
    header = ["Coefficient", "End", "Median", "68% of experiments", "95% of experiments"]
    table = ResultTable("Expected bands", header, "How the ends of the individual intervals scatter among toys.")
    for name, bands in results.get("bands", {}).items():
        for end in ("lower", "upper") if bands["valid"] else ():
            far_low, low, median, high, far_high = bands[end]
            table.rows.append([name, end, number(median), span_text(low, high), span_text(far_low, far_high)])
    return table


def _fit(results: Results, fit: Results, data: str) -> ResultTable:
    table = ResultTable(
        f"All coefficients fitted to {data}", ["Coefficient", "Best fit", "Error", "Loss in these bins"]
    )
    for name, value in fit["point"].items() if any(fit["errors"].values()) else ():
        error, loss = fit["errors"][name], results["joint_bins"].get(name)
        cells = [number(round(value / error, 3) * error + 0), number(error)] if error else ["-", "-"]
        table.rows.append([name, *cells, f"{max(loss - 1, 0):.0%}" if loss else ""])
    table.caption = (
        "Parabolic errors from Minuit; where the quadratic terms matter, quote the intervals. One set of bins serves "
        "all coefficients here, and the loss is how much wider an individual interval is in them than in its own."
    )
    if results.get("best_fit"):
        table.caption += (
            f" Goodness of fit: deviance {fit['chi2']:.1f} for {fit['degrees_of_freedom']} degrees of freedom, "
            f"p = {number(fit['goodness'], 2)} from toys."
        )
    table.caption = table.marked(table.caption, fit["problems"])
    return table


def _pulls(fit: Results, data: str) -> ResultTable:
    caption = (
        "An impact is the shift of a coefficient when the nuisance is held one error down and up. A free "
        "normalisation is the factor exp(value)."
    )
    table = ResultTable(f"Nuisances fitted to {data}", ["Nuisance", "Value", "Error", "Largest impacts"], caption)
    for name, pull in fit["pulls"].items():
        impacts = [(c, shifts) for c, shifts in fit["impacts"].get(name, {}).items() if None not in shifts]
        impacts.sort(key=lambda entry: -abs(entry[1][1] - entry[1][0]) / fit["errors"][entry[0]])
        texts = [f"{c}: {number(down, 2)}, {number(up, 2)}" for c, (down, up) in impacts[:_MOST_IMPACTS]]
        table.rows.append([name, f"{round(pull, 2) + 0:.2f}", number(fit["pull_errors"][name], 2), "\n".join(texts)])
    return table
