"""The observables and network inputs of events whose user names none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from eftlearn.events.observables.defaults import laboratory
from eftlearn.events.observables.defaults.draft import Draft
from eftlearn.events.observables.defaults.features import FeaturePlan
from eftlearn.events.observables.defaults.rest_frames import RestFrames
from eftlearn.events.observables.defaults.topology import Topology, find_topology
from eftlearn.events.observables.options import Selection
from eftlearn.events.observables.seen import SeenObjects
from eftlearn.events.observables.user_function import load_function
from eftlearn.events.raw import Chunk, Source
from eftlearn.events.sample import EventSample

_BEAM_SIGN = "beam_sign"
_DETECTORS = ("none", "unknown", "parametrised", "file")  # a mixed sample counts as its least realistic file


@dataclass(frozen=True)
class Choice:
    """A selection that names its observables, and what the networks should see of them, if not all."""

    selection: Selection
    inputs: FeaturePlan | None = None

    def metadata(self, sample: EventSample, detectors: Sequence[str]) -> dict[str, Any]:
        """`detector` and `features` of a sample. `detectors` holds the `Selector.detector` of each of its files."""
        metadata: dict[str, Any] = {"detector": min(detectors, key=_DETECTORS.index)}
        features = self._features(sample)
        if features:
            metadata["features"] = list(features)
        return metadata

    def _features(self, sample: EventSample) -> Sequence[str] | None:
        """Those of the plan, or those that the user's function recommends for its observables."""
        if self.inputs:
            return self.inputs.features(sample)
        if self.selection.function and not self.selection.observables:
            return getattr(load_function(self.selection.function), "features", None)
        return None


def choose_defaults(selection: Selection, peeked: Sequence[tuple[Source, Chunk]]) -> Choice:
    """Complete `selection` from the first events of some files with particles."""
    only_counting = Choice(replace(selection, observables={"one": "1"}))
    if not peeked:
        return only_counting
    draft = Draft([(SeenObjects(selection, source)(chunk), chunk.n) for source, chunk in peeked])
    described = laboratory.observe_laboratory(draft)
    collections = laboratory.multiplicities(draft)  # before an object of the user's takes a name such as `z`
    draft.follow(selection)

    identical_beams = {source.identical_beams for source, _ in peeked}  # None where a file does not say
    topology = find_topology(draft, collections, fold=False not in identical_beams)
    plan = RestFrames(draft, topology).observe()
    is_folded = bool(draft.observe(_BEAM_SIGN, topology.beam))
    if is_folded and None in identical_beams:  # should the beams differ, the networks can undo the folding
        plan.observables.append(_BEAM_SIGN)
    for name in _not_covered(described, topology):
        _add_laboratory_input(plan, name, is_folded)
    if not draft.observables:
        return only_counting
    return Choice(replace(selection, objects=draft.objects or None, observables=draft.observables), plan)


def _not_covered(described: Mapping[str, set[str]], topology: Topology) -> list[str]:
    """The laboratory observables that describe nothing which the candidates account for."""
    covered = set(topology.covered)
    if covered >= topology.counts.keys():
        covered.add(laboratory.ALL_VISIBLE)
    if topology.decays:
        covered.add(laboratory.REDUNDANT_PAIR)
    return [name for name, collections in described.items() if covered.isdisjoint(collections)]


def _add_laboratory_input(plan: FeaturePlan, name: str, is_folded: bool) -> None:
    """Turning an event end for end changes the signs of its rapidities and azimuths."""
    if is_folded and name.startswith(("eta_", "y_")):
        plan.expressions.append(f"{name} * {_BEAM_SIGN}")
    elif is_folded and name.startswith("dphi_") and name.endswith("_met"):
        plan.expressions += [f"sin({name}) * {_BEAM_SIGN}", f"cos({name})"]
    else:
        plan.observables.append(name)
