"""The reader of a channel's shifts, which must know what has trained the channel's network."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from eftlearn.evaluation.samples import Samples
from eftlearn.evaluation.shifts.channel import ShiftReader
from eftlearn.evaluation.shifts.checks import Matcher
from eftlearn.evaluation.shifts.following import Split
from eftlearn.evaluation.shifts.learning import Learner
from eftlearn.evaluation.shifts.origins import origin_of
from eftlearn.events.sample import EventSample
from eftlearn.runs.scoring import ALL_ROWS, rows_of


def reader_with_network(samples: Samples, learned_from: Sequence[str] | None, trust_function: bool) -> ShiftReader:
    """For `samples` in the model's own coefficients. Responses are `learned_from` those observables, or not at all."""
    train = [fold.train for fold in samples.folds]
    learns = bool(learned_from is not None and train)
    is_one_sample = samples.train_origin is samples.test_origin
    split = Split(samples.test, rows_of(samples.folds), keeps_some_to_learn=learns and is_one_sample)
    matcher = Matcher(
        origin_of(samples.test_origin, samples.test, trust_function),
        trained_on_origin=is_one_sample,
        other_training=train[0] if train and not is_one_sample else None,
        has_network=True,
    )
    if not learns:
        return ShiftReader(split, matcher)
    other_origin = None if is_one_sample else partial(origin_of, samples.train_origin, train[0], trust_function)
    return ShiftReader(split, matcher, Learner(split, train, learned_from or (), other_origin))


def reader_without_network(
    source: EventSample | Mapping[str, Any], events: EventSample, trust_function: bool
) -> ShiftReader:
    """For the `events` of a control region, which are a sample or were read with the arguments `source`."""
    split = Split(events, [ALL_ROWS], keeps_some_to_learn=False)
    return ShiftReader(split, Matcher(origin_of(source, events, trust_function)))
