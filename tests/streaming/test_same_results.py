"""Events on the disk give what resident ones give, in memory that hardly grows with their number."""

import warnings

import numpy as np

import eftlearn
from eftlearn import read_events, synthetic
from eftlearn.events import parallel
from eftlearn.streaming import is_on_disk
from eftlearn.training import data
from tests.events import made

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


def test_files_that_workers_read_arrive_on_the_disk_unchanged(tmp_path, tighten, monkeypatch):
    paths = [tmp_path / f"run_{seed}.lhe" for seed in range(2)]
    for seed, path in enumerate(paths):
        path.write_text(made.lhe(300, seed))
    resident = read_events(paths, workers=1)
    tighten()
    arrived, receive = [], parallel._received
    monkeypatch.setattr(parallel, "_received", lambda result: arrived.append(receive(result)) or arrived[-1])
    streamed = read_events(paths, workers=2)
    assert [is_on_disk(sample.terms) for sample in (*arrived, streamed)] == [True] * 3
    np.testing.assert_equal(made.content(streamed), made.content(resident))
