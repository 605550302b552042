"""The events of a run with `model.start_from`: they get its observables, and must be new to it."""

import warnings
from collections.abc import Mapping
from typing import Any

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.sample import EventSample
from eftlearn.runs.sources import RunEvents, open_data
from eftlearn.training.settings import Settings
from eftlearn.training.trace import Trace, warn_of_possible_overlap
from eftlearn.training.tuning import StartingModel


def open_data_for(settings: Settings, config: dict[str, Any]) -> RunEvents:
    """The events of the group `data`, with what the starting model needs of them, if there is one."""
    start = StartingModel.open(settings)
    data = open_data(config)
    if start is None:
        return data
    if config["source"] != "files":
        if len(data.dataset.folds) > 1:  # only the test stream is sure to be new to it
            raise EftlearnError("model.start_from may have seen a generator's training events. Set data.folds=null.")
        return data
    data = _with_observables_of(start, data, config)
    start.require_fit(data.example)
    _require_unseen(data.example, start)
    return data


def _with_observables_of(start: StartingModel, data: RunEvents, config: dict[str, Any]) -> RunEvents:
    """Default observables follow the events, so another detector may have others. Then the model's are taken."""
    theirs = start.whole.metadata.get("events", {}).get("selection", {})
    ours = data.example.metadata.get("selection", {})
    if not (_expressions(theirs) and _expressions(ours)) or _expressions(theirs) == _expressions(ours):
        return data
    if config.get("observables") or config.get("function") or theirs.get("function"):
        _warn_of_other_meanings(start, theirs, ours)
        return data
    objects = {**(theirs.get("objects") or {}), **(config.get("objects") or {})}
    try:
        return open_data({**config, "objects": objects or None, "observables": theirs["observables"]})
    except EftlearnError as error:
        raise EftlearnError(f"model.start_from: the observables of {start.path} do not apply. {error}") from None


def _expressions(selection: Mapping[str, Any]) -> dict[str, str]:
    """Of the observables and objects by name, or none if the observables have no names of their own."""
    observables = selection.get("observables")
    return {**(selection.get("objects") or {}), **observables} if isinstance(observables, dict) else {}


def _warn_of_other_meanings(start: StartingModel, theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> None:
    then = _expressions(theirs)
    now = _expressions(ours)
    changed = [
        name for name in start.classifier.observables if name in then and now.get(name, then[name]) != then[name]
    ]
    if changed:
        text = (
            f"model.start_from: {start.path} had other expressions for {', '.join(changed)}. Unless they mean the "
            "same, it is a poor start."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _require_unseen(sample: EventSample, start: StartingModel) -> None:
    """Any event may become a test event."""
    trace = Trace.of_model(start.whole)
    if trace is None:
        warn_of_possible_overlap(sample)
    elif any(earlier.generated_events_found_in(sample) for earlier in trace.lineage()):
        raise EftlearnError(
            f"{sample.metadata.get('source', 'The sample')}: some of its generated events have trained {start.path}, "
            "with this detector or another, which would make the limits too tight. Train the starting model without "
            "the generator's files that these events come from."
        )
