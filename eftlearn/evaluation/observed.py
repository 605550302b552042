"""Observed events, read with a channel's own observables and cuts."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.observables.new_events import read_observables
from eftlearn.events.paths import expand
from eftlearn.events.sample import EventSample
from eftlearn.models.ratio import as_columns

_OF_THE_FORMAT = ("tree", "delimiter", "decimal", "encoding", "energy_unit")

Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class DataReader:
    """It reads data as the channel's simulated events were read.

    Attributes:
        needed: The observables that the bins use.
        energy: Those of the energy that is cut. Data may lack them, and the scan then says so.
        config: The options for the simulated files, of which those of the format hold for the data too.
        selection: Gives the options for observables and cuts. It may import code, and is called only to read files.
        simulated_energy: The typical energy of the simulated events, by which the unit of the data is checked.
    """

    needed: Sequence[str]
    energy: Sequence[str]
    config: Mapping[str, Any]
    selection: Callable[[], dict[str, Any]]
    simulated_energy: float | None = None

    def __call__(self, observed: Any) -> Columns | None:
        """The observables, (m,) each, of the argument `observed` of `evaluate`; None if it names no data."""
        columns = self._read(observed, self.needed)
        further = [name for name in self.energy if name not in self.needed]
        if columns is not None and further:
            with suppress(EftlearnError):
                columns |= self._read(observed, further) or {}
        return columns

    def _read(self, observed: Any, names: Sequence[str]) -> Columns | None:
        if observed is None or isinstance(observed, str | os.PathLike | list | tuple):
            return self._read_files({"paths": observed}, names)
        is_config_group = isinstance(observed, Mapping) and ("paths" in observed or not observed)
        if is_config_group:
            return self._read_files(observed, names)
        table = observed.observables if isinstance(observed, EventSample) else observed
        return {name: x.numpy() for name, x in as_columns(table, names).items()}

    def _read_files(self, group: Mapping[str, Any], names: Sequence[str]) -> Columns | None:
        options = {key: self.config.get(key) for key in _OF_THE_FORMAT} | dict(group)
        paths = options.pop("paths", None)
        if paths is None:
            return None
        if self.config.get("replace") and "replace" not in group:
            text = (
                f"{paths}: is read without the option replace of the simulation. Give the observed data their own "
                "replace, or {} to confirm."
            )
            warnings.warn(text, EftlearnWarning, stacklevel=2)
        selection = self.selection()
        chunks = [{name: np.empty(0) for name in names}]  # so that no events give empty columns
        for path in expand(paths):
            passing = read_observables(path, selection, names, self.simulated_energy, **options)
            chunks += [columns for _, columns in passing]
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}
