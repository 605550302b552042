"""Events on the disk give what resident ones give, in memory that hardly grows with their number."""

import tracemalloc
import warnings

import numpy as np
import pytest

import eftlearn
from eftlearn import EventSample, read_events, synthetic
from eftlearn.streaming import is_on_disk
from eftlearn.training import data

QUICK = {"contours": None, "directions": None, "profiled": False, "n_toys": 100}


def analysed(path):
    events, test = read_events(path).split([4000, 2000])
    model = eftlearn.train(events, model={"members": 1, "width": 8}, recipe={"steps": 12}, progress=False)
    with warnings.catch_warnings(action="ignore"):
        limits = eftlearn.evaluate(model, test, analysis=QUICK, train=events, progress=False)["limits"]
    return events, model, limits


def test_the_model_and_the_limits_are_those_of_resident_events(tmp_path, tighten, monkeypatch):
    synthetic.generate(6000, 2).save(path := tmp_path / "events.h5")
    events, model, limits = analysed(path)
    assert not is_on_disk(events.terms)
    assert model.metadata["training"]["plan"]["importance_sampling"]

    tighten()
    taken, take = [], data.EventTensors.take
    monkeypatch.setattr(data.EventTensors, "take", lambda self, rows: taken.append(len(rows)) or take(self, rows))
    size = model.metadata["training"]["plan"]["batch_size"]
    monkeypatch.setattr(data, "_MOST_READ_AHEAD", 5 * size * 4 * (len(synthetic.FEATURES) + 6))
    streamed_events, streamed, streamed_limits = analysed(path)
    assert is_on_disk(streamed_events.terms)
    assert taken == [5 * size, 5 * size, 2 * size]  # three passes over the disk for twelve steps
    np.testing.assert_array_equal(streamed.terms(events.observables), model.terms(events.observables))
    assert streamed_limits == limits
