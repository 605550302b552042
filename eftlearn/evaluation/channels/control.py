"""A control region: events without a network, counted in fixed bins of some observables or all together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.likelihood.validity import energy_columns
from eftlearn.evaluation.observed import Columns, DataReader
from eftlearn.evaluation.options import Analysis
from eftlearn.evaluation.parameters import mapped_events
from eftlearn.evaluation.records import Region
from eftlearn.evaluation.request import Request
from eftlearn.evaluation.shifts.channel import ChannelShift, ShiftReader
from eftlearn.evaluation.shifts.readers import reader_without_network
from eftlearn.evaluation.systematics import Uncertainties
from eftlearn.events.observables.new_events import trusted_selection
from eftlearn.events.reading import read_events
from eftlearn.events.sample import EventSample
from eftlearn.inference import Data
from eftlearn.inference.baselines import rate_ratio
from eftlearn.runs.scoring import Scored


@dataclass(frozen=True, eq=False)
class ControlRegion:
    """Its simulated events, its bins and its data.

    Attributes:
        events: In the parameters of `analysis.map`, if there is one.
        coefficients: Their own, which a map replaces.
        edges: Those of the bins, by observable. Without any there is one bin.
        observed: The observables of the data, as `read_data` has read them.
        analysis, systematics: The groups as they hold in this channel.
        shift_reader, era, shifts: As for a `TrainedChannel`.
    """

    events: EventSample
    coefficients: tuple[str, ...]
    edges: dict[str, list[float]]
    read_data: DataReader
    observed: Columns | None
    analysis: Analysis
    systematics: Systematics
    shift_reader: Callable[[], ShiftReader]
    era: str
    shifts: Mapping[str, ChannelShift] = field(default_factory=dict)
    shares_main_network = False

    @classmethod
    def of(cls, name: str, request: Request, trust_function: bool) -> "ControlRegion":
        """Read the files of one entry of `channels`."""
        given = request.channels[name]
        analysis = request.analysis_in(name)
        options = _reading_options(given.events)
        origin = given.events if isinstance(given.events, EventSample) else {"paths": None, **options}
        sample = origin if isinstance(origin, EventSample) else read_events(**origin)
        edges = _edges(given.bins, sample)
        energy = energy_columns(request.validity, name, sample) if sample.coefficients else []

        # A function that the settings name is the user's own. One that only an event file names may be anyone's.
        trusted = trust_function or bool(options.get("function"))
        selection = partial(trusted_selection, sample.metadata, trusted)
        read_data = DataReader(list(edges), energy, options, selection, sample.metadata.get("typical_energy"))
        return cls(
            events=mapped_events(sample, analysis),
            coefficients=sample.coefficients,
            edges=edges if given.bins else {},
            read_data=read_data,
            observed=read_data(given.observed),
            analysis=analysis,
            systematics=request.systematics[name],
            shift_reader=partial(reader_without_network, origin, sample, trusted),
            era=request.era_of(name),
        )

    @property
    def events_for_choices(self) -> EventSample:
        """It has no others than those that fill its templates."""
        return self.events

    def region(self, uncertainties: Uncertainties) -> Region:
        """Its likelihood. The ratio of total cross sections stands in for a learned one, and chooses no bins."""
        events = self.events
        ratio = rate_ratio(events.terms)
        nuisances = uncertainties.nuisances(events, self._see_shifted)
        experiment = Scored(events, Data(ratio)).experiment(self.analysis.luminosity, nuisances)
        edges = _edges(self.edges, events)
        binned = {name: events.observables[name] for name in edges}
        likelihood = experiment.likelihood(observables=binned, edges=edges, spectators=events.observables)
        return Region(events, likelihood, self._as_data(self.observed), see=self._see)

    def _see_shifted(self, events: EventSample, folds: np.ndarray) -> tuple[np.ndarray, Data]:
        return mapped_events(events, self.analysis).terms, self._seen(events.observables)

    def _see(self, observed: Any) -> Data | None:
        return self._as_data(self.read_data(observed))

    def _as_data(self, columns: Columns | None) -> Data | None:
        return None if columns is None else self._seen(columns)

    def _seen(self, columns: Columns) -> Data:
        n_events = len(next(iter(columns.values())))
        ratio = np.broadcast_to(rate_ratio(self.events.terms)[0], (n_events, self.events.basis.n_terms))
        return Data(ratio, observables=columns, spectators=columns)


def _reading_options(events: Any) -> dict[str, Any]:
    if isinstance(events, EventSample):
        return {}
    return dict(events) if isinstance(events, Mapping) else {"paths": events}


def _edges(bins: Mapping[str, Sequence[float]] | None, sample: EventSample) -> dict[str, list[float]]:
    """Without `bins` there is one, which holds every value of the first observable."""
    if not bins:
        return {next(iter(sample.observables)): [-np.inf, np.inf]}
    for name in bins:
        if name not in sample.observables:
            raise EftlearnError(f"bins: the events lack {name}. Use some of: {', '.join(sample.observables)}.")
    return {name: list(edges) for name, edges in bins.items()}
