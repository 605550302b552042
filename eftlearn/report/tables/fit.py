"""The tables of the joint fit: the yields, the coefficients and the nuisances."""

import math

from eftlearn.errors import first_few
from eftlearn.report.content import Content, joint_fit, nuisance_fit, open_channels, ranked_nuisances
from eftlearn.report.tables.table import ResultTable, number, point_text, rounded, with_error

_MOST_IMPACTS = 3  # for each nuisance
_MOST_NUISANCES = 20  # in the table that the terminal prints
_LARGE_PULL = 2  # standard deviations of the constraint
_CHANCE_OF_LARGE_PULL = 0.0455  # at most, since a nuisance that the data hardly measure stays near 0
_MOST_NAMED = 8


def yields(results: Content) -> ResultTable:
    caption = "Pre-fit is the SM. Post-fit has all coefficients and nuisances at the joint best fit."
    if not results["observed"] and not results["finite_simulation"]:
        caption += " Only the pre-fit errors include the Monte Carlo error, since the fit assumes ample simulation."
    table = ResultTable("Yields", ["Channel", "Process", "Pre-fit", "Post-fit"], caption)
    for name, channel in results["yields"].items():
        table.add_group(name, _yield_rows(channel))
    return table


def _yield_rows(channel: Content) -> list[list[str]]:
    prefit = channel["prefit"]
    postfit = channel["postfit"]
    rows = []
    if len(prefit["sums"]) > 1:
        for process in prefit["sums"]:
            rows.append([process, with_error(*prefit["sums"][process]), with_error(*postfit["sums"][process])])
    rows.append(["Total", with_error(*prefit["sum"]), with_error(*postfit["sum"])])
    if channel["observed"]:
        n_observed = f"{sum(channel['data']):.0f}"
        rows.append(["Data", n_observed, n_observed])
    return rows


def data_plots(results: Content) -> ResultTable:
    caption = (
        "The chi-squared is that of the data against the SM before the fit, with the Poisson, systematic and Monte "
        "Carlo errors, and with free normalisations at 1. Its p-value needs several events in each bin."
    )
    header = ["Observable", "Channel", "Data", "Pre-fit", "Post-fit", "Chi-squared / bins", "p"]
    table = ResultTable("Data against prediction", header, caption)
    for plot in results["data_plots"]:
        record = plot["yields"]
        predictions = [with_error(*record[stage]["sum"]) for stage in ("prefit", "postfit")]
        if record["observed"]:
            test = [f"{plot['chi2']:.1f} / {len(record['data'])}", number(plot["p_value"], 2)]
            table.rows.append([plot["observable"], plot["channel"], f"{sum(record['data']):.0f}", *predictions, *test])
        else:
            table.rows.append([plot["observable"], plot["channel"], "blind", *predictions, "", ""])
    return table


def coefficients(results: Content) -> ResultTable:
    title = f"All coefficients fitted to {_fitted_data(results)}"
    table = ResultTable(title, ["Coefficient", "Best fit", "Loss in these bins"])
    fit = joint_fit(results)
    if not fit or not any(fit["errors"].values()):
        return table
    for name, value in fit["point"].items():
        error = fit["errors"][name]
        widening = results["joint_bins"].get(name)
        loss = f"{max(widening - 1, 0):.0%}" if widening else ""
        table.rows.append([name, with_error(value, error) if error else "-", loss])
    caption = (
        "Parabolic errors from Minuit; where the quadratic terms matter, quote the intervals. One set of bins serves "
        "all coefficients here, and the loss is how much wider an individual interval is in them than in its own."
    )
    if results["best_fit"] and "goodness" in fit:
        caption += (
            f" Goodness of fit: deviance {fit['chi2']:.1f} for {fit['degrees_of_freedom']} degrees of freedom, "
            f"p = {number(fit['goodness'], 2)} from toys."
        )
    table.caption = table.marked(caption, fit["problems"])
    return table


def rivals(results: Content) -> ResultTable:
    caption = (
        "The data do not exclude these minima either. The errors of the best fit describe only its own, so quote the "
        "intervals."
    )
    header = ["Coefficients", "Nuisances", "-2 log L above the best fit"]
    table = ResultTable(f"Other minima of the fit to {_fitted_data(results)}", header, caption)
    fit = joint_fit(results) or {}
    for rival in fit.get("rivals", ()):
        table.rows.append([point_text(rival["point"]), _moved_nuisances(fit, rival), f"{rival['rise']:.2f}"])
    return table


def _moved_nuisances(fit: Content, rival: Content) -> str:
    """Those that are over one error from their best fit. A rival may differ from it in nothing else."""
    lines = []
    for name, value in rival["pulls"].items():
        if abs(value - fit["pulls"][name]) > (fit["pull_errors"].get(name) or 0):
            text = f"factor {number(math.exp(value))}" if name in fit["free"] else f"{rounded(value, 2):.2f}"
            lines.append(f"{name}: {text}")
    return "\n".join(lines)


def nuisances(results: Content) -> ResultTable:
    """Those with the largest impacts."""
    caption = (
        "Values are from the joint fit, and a free normalisation is given as the factor on its process. An impact is "
        "the shift of a coefficient, fitted alone, when the nuisance is held one error down and up. The largest come "
        "first."
    )
    table = _nuisance_table(results, f"Nuisances fitted to {_fitted_data(results)}", slice(_MOST_NUISANCES))
    fit = nuisance_fit(results)
    if fit and len(fit["pulls"]) > _MOST_NUISANCES:
        caption += f" These are {_MOST_NUISANCES} of {len(fit['pulls'])}; the page has the others."
    if fit and (results["observed"] or open_channels(results)):
        caption += _on_large_pulls(fit)
    table.caption = caption
    return table


def further_nuisances(results: Content) -> ResultTable:
    return _nuisance_table(results, "The other nuisances", slice(_MOST_NUISANCES, None))


def _nuisance_table(results: Content, title: str, ranks: slice) -> ResultTable:
    table = ResultTable(title, ["Nuisance", "Value", "Largest impacts"])
    fit = nuisance_fit(results)
    if fit:
        names = ranked_nuisances(fit)[ranks]
        table.rows = [[name, nuisance_text(fit, name), _largest_impacts(fit, name)] for name in names]
    return table


def _on_large_pulls(fit: Content) -> str:
    pulls = {name: pull for name, pull in fit["pulls"].items() if name not in fit["free"]}
    large = sorted((name for name in pulls if abs(pulls[name]) > _LARGE_PULL), key=lambda name: -abs(pulls[name]))
    if not large:
        return f" No pull is beyond {_LARGE_PULL}." if pulls else ""
    listed = first_few([f"{name} ({pulls[name]:+.1f})" for name in large], _MOST_NAMED)
    by_chance = _CHANCE_OF_LARGE_PULL * len(pulls)
    return f" Pulled beyond {_LARGE_PULL}: {listed}. Chance would do that to at most {by_chance:.2g} on average."


def nuisance_text(fit: Content, name: str) -> str:
    """A pull with its error. The parameter of a free normalisation is the logarithm of its factor."""
    value = fit["pulls"][name]
    error = fit["pull_errors"][name]
    if name in fit.get("free", ()):
        factor = math.exp(value)
        return f"factor {with_error(factor, error * factor if error else None)}"
    pull = f"{rounded(value, 2):.2f}"
    return f"{pull} ± {error:.2f}" if error else pull


def _largest_impacts(fit: Content, nuisance: str) -> str:
    impacts = fit["impacts"][nuisance]

    def against_error(coefficient: str) -> float:
        down, up = impacts[coefficient]
        return abs(up - down) / fit["errors"][coefficient]

    lines = []
    for coefficient in sorted(impacts, key=against_error, reverse=True)[:_MOST_IMPACTS]:
        down, up = impacts[coefficient]
        lines.append(f"{coefficient}: {number(down, 2)}, {number(up, 2)}")
    return "\n".join(lines)


def _fitted_data(results: Content) -> str:
    if open_channels(results):
        return f"the data of {', '.join(open_channels(results))}, and Asimov data elsewhere"
    return "the data" if results["observed"] else "the Asimov data"
