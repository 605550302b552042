"""From a pilot to a plan.

Each end of each limit allows its statistic S some Monte Carlo error dS, the smaller of two:

- The end moves by the share dS / (c . grad S), which must not exceed the goal's error.
- Noise adds to S on average, and a limit is withheld once that is half of it. In B bins with equal parts of S, the
  share of noise is B (dS / 2 S)^2. This is what makes profiled limits dear: they need more bins.

The slices and their shares of the events minimise the sum over the ends of the variance over the allowed one. The total
is the least with which no end exceeds its allowance.
"""

import math
from collections.abc import Sequence

import numpy as np

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.sample import EventSample
from eftlearn.inference.likelihood.noise import LEAST_NOT_NOISE
from eftlearn.planning.limits import THRESHOLD, End, Kind, expected_ends, influence_on
from eftlearn.planning.madgraph import CARD_CUTS
from eftlearn.planning.pilot import Pilot
from eftlearn.planning.records import Forecast, GeneratorRun, Goal, Need, Plan, rounded_up
from eftlearn.planning.slices import Slice, cheapest_slices, rounded

_LARGEST_PILOT = 200_000  # more events would slow a plan, and hardly change it
_CROSS_FITTED_NOISE = 2  # as in the likelihood. A plan for files is one for cross-fitting, in which all events count.
_NOISE_SHARE = (1 - LEAST_NOT_NOISE) / 2  # half of what withholds a limit, since the bins will not have equal parts
_BINS_PER_COEFFICIENT = 24  # about half of the likelihood's cells outlast their merging
_MOST_BINS = 320  # the likelihood has no more cells
_FEWEST_IN_A_RUN = 1000  # the networks must learn every slice, even one that adds no noise
_FEWEST_BEHIND_A_VARIANCE = 10  # effective pilot events; with fewer it is not known to a third
_TIMES_THE_LIMITS = (0, 1, 2, 4, 8, 16, 32)  # the generation points that are tried, with all coefficients at once


class NothingToPlan(EftlearnError):
    """The pilot allows no plan."""


def plan_simulation(pilot: Pilot, goal: Goal | None = None) -> Plan:
    """The generator runs that meet the `goal` with the fewest events. Systematics are left out.

    >>> from dataclasses import replace
    >>> from eftlearn import zw
    >>> events = zw.generate(5000)
    >>> plan = plan_simulation(Pilot(replace(events, exact=None), events.exact, luminosity=3000))
    >>> plan.n_events < plan.like_pilot.n_events
    True
    """
    goal = goal or Goal()
    pilot = pilot.at_most(_LARGEST_PILOT)
    ends = expected_ends(pilot, _kinds_that_exist(pilot.events, goal))
    if not ends:
        raise NothingToPlan("The learned ratio gives no limit, so there is none to plan for. Train on more events.")
    demands = _Demands(pilot, goal)
    of_all_ends = sum(map(demands.of, ends), start=np.zeros(len(pilot.events)))
    layout = _Layout(pilot.events, _generation_points(pilot), of_all_ends, goal)
    n_events = goal.n_events or max(np.sum(demands.of(end) / layout.draws(layout.shares)) for end in ends)
    sizes = _sizes_of_runs(n_events * layout.shares)
    forecasts = _by_worse_end([demands.forecast(end, layout.draws(sizes), sizes.sum()) for end in ends])
    wanted = [(name, kind) for kind in _kinds_that_exist(pilot.events, goal) for name in pilot.events.coefficients]
    return Plan(
        goal=goal,
        luminosity=pilot.luminosity,
        n_pilot=len(pilot.events),
        runs=layout.runs(sizes),
        forecasts=tuple(forecasts.values()),
        unplanned=tuple(limit for limit in wanted if limit not in forecasts),
    )


class _Demands:
    """What each end asks of the sample."""

    def __init__(self, pilot: Pilot, goal: Goal) -> None:
        self.pilot = pilot
        self.goal = goal
        self.weights = pilot.events.quiet_terms()
        self.is_simulated = _is_simulated(pilot.events)
        self.noise_factor = _CROSS_FITTED_NOISE if pilot.events.exact is None else 1

    def of(self, end: End) -> np.ndarray:
        """h, (n,): what each pilot event adds to the end's variance, in units of the variance that is allowed."""
        influence = influence_on(end, self.pilot, self.weights)
        variances = self.noise_factor * (influence.on_statistic / self._allowed_error(end)) ** 2
        if self.goal.finite_simulation:  # a limit widens as the root of the data's variance plus the prediction's
            variances += influence.on_sm_prediction**2 / ((1 + self.goal.error) ** 2 - 1)
        return np.where(self.is_simulated, variances, 0)

    def forecast(self, end: End, draws: np.ndarray, n_events: int) -> Forecast:
        """For a plan of `n_events` that `draws` m_i of them, (n,), for each of the pilot's."""
        g = influence_on(end, self.pilot, self.weights).on_statistic
        demand = self.of(end)
        return Forecast(
            coefficient=end.coefficient,
            kind=end.kind,
            limit=float(end.point[self.pilot.events.basis.index(end.coefficient)]),
            error=math.sqrt(self.noise_factor * np.sum(g**2 / draws)) / end.steepness,
            planned=_need(n_events, demand / draws, g.sum()),
            like_pilot=_need(len(demand), demand, g.sum()),
        )

    def _allowed_error(self, end: End) -> float:
        """dS."""
        n_fitted = len(end.point) if "profiled" in end.kind else 1
        n_bins = min(_BINS_PER_COEFFICIENT * n_fitted, _MOST_BINS)
        return min(self.goal.error * end.steepness, 2 * THRESHOLD * math.sqrt(_NOISE_SHARE / n_bins))


def _need(n_events: int, variances: np.ndarray, statistic: float) -> Need:
    """From each pilot event's part in the variance of a sample of `n_events`, (n,), and S by the pilot's weights."""
    doubt = None
    if statistic < LEAST_NOT_NOISE * THRESHOLD:
        doubt = "the pilot's weights show under half of the effect that was learned"
    elif variances.sum() ** 2 < _FEWEST_BEHIND_A_VARIANCE * (variances @ variances):
        doubt = f"fewer than {_FEWEST_BEHIND_A_VARIANCE} events of the pilot carry the variance"
    return Need(rounded_up(n_events * variances.sum()), doubt)


class _Layout:
    """The S slices of all processes, for the `variances` h, (n,), and P candidate `points`, (P, d).

    Attributes:
        shares: Of the events that each slice is to get, (S,).
    """

    def __init__(self, events: EventSample, points: np.ndarray, variances: np.ndarray, goal: Goal) -> None:
        self._events = events
        self._points = points
        self._densities = np.abs(events.terms @ events.basis.monomials(points).T)
        self._slices: list[Slice] = []
        self._members: list[np.ndarray] = []
        observables = _observables_to_slice(events, goal)
        processes = events.process_indices()
        for process in np.unique(processes[_is_simulated(events) & events.terms.any(axis=1)]):
            own = processes == process
            columns = {name: events.observables[name][own] for name in observables}
            slices = cheapest_slices(columns, self._densities[own], variances[own], goal.most_slices)
            self._slices += slices
            self._members += [np.flatnonzero(own & one.holds(events.observables)) for one in slices]
        costs = np.array([one.cost for one in self._slices])
        if not np.isfinite(costs).all():
            raise NothingToPlan(
                "Some events matter that have no weight at any generation point that can be tried, so there is no "
                "plan. Reweight the pilot to all quadratic terms."
            )
        self.shares = costs / costs.sum()

    def draws(self, sizes: np.ndarray) -> np.ndarray:
        """m, (n,), for these numbers of events, (S,). It is infinite for the events that have no weight to draw by."""
        draws = np.zeros(len(self._events))
        for one, rows, size in zip(self._slices, self._members, sizes, strict=True):
            density = self._densities[rows, one.point]
            draws[rows] = size * density / density.sum()
        return np.where(draws > 0, draws, np.inf)

    def runs(self, sizes: np.ndarray) -> tuple[GeneratorRun, ...]:
        return tuple(map(self._run, self._slices, self._members, sizes))

    def _run(self, one: Slice, rows: np.ndarray, size: int) -> GeneratorRun:
        events = self._events
        process = events.processes[events.process_indices()[rows[0]]]
        has_eft_terms = events.terms[rows, 1:].any()
        point = events.basis.point(self._points[one.point]) if has_eft_terms else {}
        return GeneratorRun(
            process, one.observable, one.low, one.high, point, int(size), len(rows), _efficiency(events)
        )


def _is_simulated(events: EventSample) -> np.ndarray:
    """(n,). No generator can add to a background that is estimated from data."""
    by_process = np.array([name not in events.metadata.get("from_data", {}) for name in events.processes])
    return by_process[events.process_indices()]


def _kinds_that_exist(events: EventSample, goal: Goal) -> tuple[Kind, ...]:
    """Nothing is profiled with one coefficient, or without the mixed terms."""
    can_profile = len(events.basis) > 1 and events.metadata.get("mixed_terms", True)
    return tuple(kind for kind in goal.kinds if can_profile or "profiled" not in kind)


def _generation_points(pilot: Pilot) -> np.ndarray:
    """The candidates, (P, d). Weights without their quadratic terms do not say what is drawn off the SM."""
    basis = pilot.events.basis
    if pilot.events.metadata.get("order") == "linear" or not pilot.events.metadata.get("mixed_terms", True):
        return np.zeros((1, len(basis)))
    upper_limits = np.zeros(len(basis))
    for end in expected_ends(pilot, ("individual",)):
        upper_limits = np.maximum(upper_limits, end.point)
    return np.vectorize(rounded)(np.outer(_TIMES_THE_LIMITS, upper_limits))


def _observables_to_slice(events: EventSample, goal: Goal) -> list[str]:
    if goal.observable is None:
        return [name for name in CARD_CUTS if name in events.observables] or list(events.observables)
    if goal.observable not in events.observables:
        raise EftlearnError(f"There is no observable {goal.observable!r}. Use one of: {first_few(events.observables)}.")
    return [goal.observable]


def _sizes_of_runs(wanted: np.ndarray) -> np.ndarray:
    return np.array([rounded_up(max(size, _FEWEST_IN_A_RUN)) for size in wanted])


def _by_worse_end(forecasts: Sequence[Forecast]) -> dict[tuple[str, Kind], Forecast]:
    """By coefficient and kind."""
    worse: dict[tuple[str, Kind], Forecast] = {}
    for forecast in forecasts:
        limit = (forecast.coefficient, forecast.kind)
        worse[limit] = max(worse.get(limit, forecast), forecast, key=lambda one: (one.planned.n_events, one.error))
    return worse


def _efficiency(events: EventSample) -> float:
    files = [file for file in events.metadata.get("files", ()) if file.get("passed")]
    n_generated = sum(file["events"] for file in files)
    n_passed = sum(min(file["passed"].values()) for file in files)
    return n_passed / n_generated if n_passed else 1.0
