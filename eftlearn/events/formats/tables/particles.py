"""Tables whose columns may also make lists of particles: flat trees and Parquet files."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

from eftlearn.events.formats.records import column_name
from eftlearn.events.formats.root.objects import collections, common_names, fields_of_collections
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.particles import Lazy

_PREFIXES = {
    "leptons": ("lep", "lepton", "leptons"),
    "electrons": ("el", "ele", "electron", "electrons"),
    "muons": ("mu", "muon", "muons"),
    "photons": ("ph", "photon", "photons"),
    "jets": ("jet", "jets"),
}


class TableWithParticles(Table):
    """Columns such as `jet_pt` and `jet_phi`, or `Jet.pt` and `Jet.phi`, make the particles `jet` or `Jet`."""

    @cached_property
    def _column_of_field(self) -> dict[str, str]:
        """Each column by its name without dots."""
        return {column_name(name.split(".")): name for name in self.names}

    @cached_property
    def particle_lists(self) -> list[str]:
        numeric = set(self.numeric)
        lists = [field for field, column in self._column_of_field.items() if column not in numeric]
        return list(fields_of_collections(lists, "_"))

    @cached_property
    def _own_names(self) -> dict[str, str]:
        """What the table calls the common collections that it has, such as {"electrons": "el"} for `el_pt`."""
        own_names = {}
        for name, prefixes in _PREFIXES.items():
            for prefix in self.particle_lists:
                if prefix.lower() in prefixes:
                    own_names[name] = prefix
        return own_names

    @property
    def has_common_particles(self) -> bool:
        return bool(self._own_names)

    def columns(self) -> list[str] | None:
        """A table that has particles, and no single number to learn from, is treated as any file with particles."""
        counters: set[str] = set()
        for prefix in map(str.lower, self._own_names.values()):
            counters |= {f"n{prefix}", f"n_{prefix}", f"{prefix}_n"}
        columns = super().columns() or []
        only_counters = all(name.lower() in counters for name in columns)
        return None if self._own_names and only_counters else columns

    def with_objects(self, names: Mapping[str, Any]) -> Lazy:
        fields = Lazy({field: partial(names.__getitem__, column) for field, column in self._column_of_field.items()})
        stored = collections(fields, "_")
        # A tree also has a branch for the whole of a list of objects, which is no column.
        is_whole = set(self.particle_lists) - set(self.numeric)
        columns = {name: partial(names.__getitem__, name) for name in self.names if name not in is_whole}
        return Lazy({**common_names(stored, self._own_names), **stored.makers, **columns})
