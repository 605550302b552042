"""What to simulate where the sample cannot support a limit.

The numbers are those of `eftlearn-plan`. They follow from the test events, their ratio and the luminosity alone, and
not from which limits were asked for. So a training and its evaluation give the same.
"""

from collections.abc import Mapping

from eftlearn.events.sample import EventSample
from eftlearn.inference import Interval
from eftlearn.planning import Goal, Pilot, Plan, plan_simulation
from eftlearn.planning.madgraph import run_lines
from eftlearn.planning.plan import NothingToPlan
from eftlearn.planning.records import Need
from eftlearn.planning.text import THINNING, how_to_read

_WITH_SAMPLES_ERROR = "likelihood_finite_simulation"
_KINDS = {
    "likelihood": "the individual limits",
    "likelihood_profiled": "the profiled limits",
    "likelihood_linear": "the linear-order limits",
    _WITH_SAMPLES_ERROR: "the limits with the sample's Monte Carlo error",
}
_MOST_PROFILED = 6  # with more coefficients a plan for the profiled limits takes too long for a line of advice
_SEE_THE_PLAN = "eftlearn-plan RUN_DIR prints a plan for each limit."
USE_FOLDS = "With data.folds=5, and without data.n_train, n_validation and n_test, every event is a test event."
_FEWEST_FOR_FOLDS = 50  # test events: a fifth of the smallest sample that can be cross-fitted

LimitRows = Mapping[str, Mapping[str, Interval]]  # by coefficient, and then by kind


def advice(limits: LimitRows, test: EventSample, held_out: bool, pilot: Pilot | None = None) -> list[str]:
    """One paragraph for all the intervals that rest on Monte Carlo noise, or none.

    Args:
        held_out: Whether the test events are a part of a run's events, whose other parts only trained the model.
        pilot: The test events with their ratio, if their coefficients are those that a generator knows.
    """
    withheld = _withheld(limits)
    if not withheld:
        return []
    which = "; ".join(f"{_KINDS[kind]} on {', '.join(names)}" for kind, names in withheld.items())
    sentences = [
        f"In these {len(test):,} test events some effects cannot be told from Monte Carlo noise, so no number is "
        f"given for {which}."
    ]
    if folds_would_help(test, held_out):
        sentences.append(USE_FOLDS)
    if pilot:
        sentences += _what_to_simulate(pilot, set(withheld))
    return [" ".join([*sentences, _SEE_THE_PLAN])]


def folds_would_help(test: EventSample, held_out: bool) -> bool:
    """Whether cross-fitting is the way to more test events. A generator, which knows the ratio, makes more."""
    return held_out and test.exact is None and len(test) >= _FEWEST_FOR_FOLDS


def _withheld(limits: LimitRows) -> dict[str, list[str]]:
    """By kind of limit, the coefficients whose limit the sample cannot support."""
    found: dict[str, list[str]] = {kind: [] for kind in _KINDS}
    for name, row in limits.items():
        kinds = {kind for kind in _KINDS if kind in row and row[kind].shortfall > 1}
        if "likelihood" in kinds:  # without an individual limit, the lack of a linear one goes without saying
            kinds.discard("likelihood_linear")
        for kind in kinds:
            found[kind].append(name)
    return {kind: names for kind, names in found.items() if names}


def _what_to_simulate(pilot: Pilot, withheld: set[str]) -> list[str]:
    is_for_all = len(pilot.events.basis) <= _MOST_PROFILED
    goal = Goal() if is_for_all else Goal(kinds=("individual",))
    sentences = []
    try:
        if withheld != {_WITH_SAMPLES_ERROR}:
            sentences += _on_the_plan(plan_simulation(pilot, goal), pilot, "every" if is_for_all else "each individual")
        if _WITH_SAMPLES_ERROR in withheld:
            sentences.append(_on_the_samples_error(pilot))
    except NothingToPlan as nothing:
        sentences.append(str(nothing))
    return sentences


def _on_the_plan(plan: Plan, pilot: Pilot, which_limits: str) -> list[str]:
    if plan.like_pilot.n_events <= plan.n_pilot:
        doubt = plan.like_pilot.doubt or "it has no systematics, and finds no lack of events"
        return [f"A plan cannot say how many events would do, since {doubt}. Simulate several times as many."]
    need = (
        f"To know {which_limits} expected limit at {plan.luminosity:g} fb^-1 to {plan.goal.error:.0%}, without "
        f"systematics, takes {_in_words(plan.like_pilot)} if they are generated as these were."
    )
    if pilot.events.exact is not None or plan.n_events >= plan.like_pilot.n_events:  # a built-in generator has no cards
        return [need]
    runs = [
        f"({number}) {run.process}, {run.region}: {'; '.join(run_lines(run))}."
        for number, run in enumerate(plan.runs, 1)
    ]
    return [
        need,
        f"It takes {_in_words(plan.planned)} with these runs of MadGraph.",
        *runs,
        *how_to_read(plan),
        THINNING,
    ]


def _on_the_samples_error(pilot: Pilot) -> str:
    plan = plan_simulation(pilot, Goal(kinds=("individual",), finite_simulation=True))
    return (
        f"For the sample's own error to widen no individual limit by over {plan.goal.error:.0%}, the plan of "
        f"eftlearn-plan --finite-simulation --limits individual has {_in_words(plan.planned)}."
    )


def _in_words(need: Need) -> str:
    doubt = f" (a rough guess, since {need.doubt})" if need.doubt else ""
    return f"about {need.n_events:,} test events{doubt}"
