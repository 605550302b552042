"""A plan in words."""

from collections.abc import Sequence

from eftlearn.planning.madgraph import launch_lines
from eftlearn.planning.records import Need, Plan

THINNING = "If the shower or the detector is the cost, generate more and let eftlearn-thin choose among them."
_HEADINGS = ("Limit", "Near", "MC error", "Needs", "Needs, like the pilot")


def describe(plan: Plan) -> str:
    """The whole plan: what it promises for each limit, and the lines for MadGraph."""
    doubts = _doubts(plan)
    paragraphs = [
        f"A plan for {plan.n_events:,} events at {plan.luminosity:g} fb^-1, from a pilot of {plan.n_pilot:,}. "
        "All count test events that pass the cuts; with cross-fitting every event is one.",
        _table([_HEADINGS, *_rows(plan, doubts)]),
        _legend(plan, doubts),
        "Give these lines to MadGraph, one launch for each run and in this order, with the pilot's cards and a new "
        "seed. nevents allows for the pilot's mean loss to the cuts.",
        "\n".join(launch_lines(plan.runs)),
        " ".join([*how_to_read(plan), THINNING]),
    ]
    return "\n\n".join(paragraphs)


def how_to_read(plan: Plan) -> list[str]:
    """Sentences on what the runs need, in the reweighting and in `train.py`."""
    sentences = []
    if any(any(run.point.values()) for run in plan.runs):
        sentences.append("Each point of the reweight card must set every coefficient, as those of eftlearn-card do.")
    if any(run.observable for run in plan.runs):
        sentences.append("Read the slices of a process with data.combine=add, and without the pilot.")
    return sentences


def _doubts(plan: Plan) -> list[str]:
    needs = [need for forecast in plan.forecasts for need in (forecast.planned, forecast.like_pilot)]
    return list(dict.fromkeys(need.doubt for need in needs if need.doubt))


def _rows(plan: Plan, doubts: list[str]) -> list[Sequence[str]]:
    def cell(need: Need) -> str:
        return f"{need.n_events:,} ({doubts.index(need.doubt) + 1})" if need.doubt else f"{need.n_events:,}"

    return [
        (
            f"{forecast.coefficient}, {forecast.kind}",
            f"{forecast.limit:.2g}",
            f"{forecast.error:.1%}",
            cell(forecast.planned),
            cell(forecast.like_pilot),
        )
        for forecast in plan.forecasts
    ]


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _legend(plan: Plan, doubts: list[str]) -> str:
    goal = plan.goal
    on_data = ", and the error of the SM prediction widens it by no more" if goal.finite_simulation else ""
    lines = [
        "Each row is the more demanding end of a 95% interval without systematics. MC error: with this plan. Needs: "
        f"the events with which its Monte Carlo error is at most {goal.error:.0%}, noise is a small part of its "
        f"statistic{on_data}; first if they are generated as below, then if as the pilot was."
    ]
    lines += [f"({number}) The pilot is too thin to know: {doubt}." for number, doubt in enumerate(doubts, 1)]
    if plan.like_pilot.n_events < plan.n_events and goal.n_events is None:
        lines.append(f"The pilot's own design does better than these runs: {plan.like_pilot.n_events:,} such events.")
    if plan.unplanned:
        limits = "; ".join(f"{name}, {kind}" for name, kind in plan.unplanned)
        lines.append(f"The learned ratio has no such limits, so they are not planned for: {limits}.")
    return "\n".join(lines)
