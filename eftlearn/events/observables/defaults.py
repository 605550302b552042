"""The observables and network inputs of events whose user names none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eftlearn.events.observables.objects import default_observables
from eftlearn.events.observables.options import Selection
from eftlearn.events.observables.selection import load_function
from eftlearn.events.raw import Chunk, Source


@dataclass(frozen=True)
class Choice:
    """A selection that names its observables, and those of them that the networks should see, if not all."""

    selection: Selection
    inputs: Sequence[str] | None = None

    def metadata(self, observables: Mapping[str, np.ndarray], detectors: Sequence[str]) -> dict[str, Any]:
        """`detector` and `features` of a sample. `detectors` holds the `Selector.detector` of each of its files."""
        found: dict[str, Any] = {"detector": min(detectors, key=("none", "unknown", "parametrised", "file").index)}
        function = None if self.selection.observables else self.selection.function
        if function and (features := getattr(load_function(function), "features", None)):
            found["features"] = list(features)
        return found


def choose_defaults(selection: Selection, peeked: Sequence[tuple[Source, Chunk]]) -> Choice:
    """Complete `selection` from the first events of some files with particles."""
    observables = default_observables([(chunk.names, chunk.n) for _, chunk in peeked]) if peeked else {}
    return Choice(replace(selection, observables=observables or {"one": "1"}))
