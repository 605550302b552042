"""The observables and network inputs of events whose user names none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eftlearn.events.observables.defaults.draft import Draft
from eftlearn.events.observables.defaults.laboratory import SPARE, multiplicities, observe_laboratory
from eftlearn.events.observables.defaults.rest_frames import Inputs, RestFrames
from eftlearn.events.observables.defaults.topology import find_topology
from eftlearn.events.observables.inputs import choose_features
from eftlearn.events.observables.options import Selection
from eftlearn.events.observables.seen import SeenObjects
from eftlearn.events.observables.selection import load_function
from eftlearn.events.raw import Chunk, Source
from eftlearn.events.sample import EventSample

_MOST_EVENTS = 100_000
_BEAM = "beam_sign"


@dataclass(frozen=True)
class Choice:
    """A selection that names its observables, and what the networks should see of them, if not all."""

    selection: Selection
    inputs: Inputs | None = None

    def metadata(self, sample: EventSample, detectors: Sequence[str]) -> dict[str, Any]:
        """`detector` and `features` of a sample. `detectors` holds the `Selector.detector` of each of its files."""
        found: dict[str, Any] = {"detector": min(detectors, key=("none", "unknown", "parametrised", "file").index)}
        function = None if self.selection.observables else self.selection.function
        if function and (features := getattr(load_function(function), "features", None)):
            found["features"] = list(features)
        if self.inputs:
            found["features"] = _features(self.inputs, sample)
        return found


def choose_defaults(selection: Selection, peeked: Sequence[tuple[Source, Chunk]]) -> Choice:
    """Complete `selection` from the first events of some files with particles."""
    nothing = Choice(replace(selection, observables={"one": "1"}))
    if not peeked:
        return nothing
    draft = Draft([(SeenObjects(selection, source)(chunk), chunk.n) for source, chunk in peeked])
    described = observe_laboratory(draft)
    present = multiplicities(draft)  # before an object of the user's takes a name such as `z`
    draft.follow(selection)
    identical = {source.identical_beams for source, _ in peeked}
    topology = find_topology(draft, present, fold=False not in identical)
    inputs = RestFrames(draft, topology).observe()
    folded = bool(draft.observe(_BEAM, topology.beam))
    if folded and None in identical:  # should the beams differ, the networks can undo the folding
        inputs.plain.append(_BEAM)
    covered = topology.covered | ({"all"} if topology.covered >= topology.counts.keys() else set())
    if any(body.daughters for body in topology.bodies):
        covered.add(SPARE)
    for name in (name for name, collections in described.items() if not collections & covered):
        if folded and name.startswith(("eta_", "y_")):
            inputs.written.append(f"{name} * {_BEAM}")
        elif folded and name.startswith("dphi_") and name.endswith("_met"):
            inputs.written += [f"sin({name}) * {_BEAM}", f"cos({name})"]
        else:
            inputs.plain.append(name)
    if not draft.observables:
        return nothing
    return Choice(replace(selection, objects=draft.objects or None, observables=draft.observables), inputs)


def _features(inputs: Inputs, sample: EventSample) -> list[str]:
    rows = slice(None, None, 1 + len(sample) // _MOST_EVENTS)
    distinct: dict[str, np.ndarray] = {}
    for name in inputs.plain:
        values = sample.observables[name][rows]
        if not any(
            np.allclose(values[:100], other[:100]) and np.allclose(values, other) for other in distinct.values()
        ):
            distinct[name] = values
    return [text for text in choose_features(distinct, sample.terms[rows]) if text != "0"] + inputs.written or ["0"]
