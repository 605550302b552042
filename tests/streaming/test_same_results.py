"""Events on the disk give what resident ones give, in memory that hardly grows with their number."""

import tracemalloc
import warnings

import numpy as np
import pytest

import eftlearn
from eftlearn import read_events, streaming, synthetic
from eftlearn.common.streaming import is_on_disk
from eftlearn.events import many_files
from eftlearn.events.formats import open_source
from eftlearn.events.formats.tables import npz, parquet
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.inference import Data
from eftlearn.inference.likelihood import filling
from eftlearn.inference.likelihood.channel import Channel
from eftlearn.inference.likelihood.processes import fill_processes
from eftlearn.inference.likelihood.target import Target
from eftlearn.inference.simulation import Simulation
from eftlearn.training import data
from eftlearn.training.dataset import shuffled
from eftlearn.training.monitor import Monitor
from eftlearn.training.preparing import prepare
from eftlearn.training.settings import Settings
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
    selection = Selection(observables={f"pt_{k}": f"{k} * leptons[0].pt" for k in (1, 2)})
    arrived = many_files.read_files([(path, ReadOptions(workers=2)) for path in paths], selection)
    streamed = read_events(paths, workers=2)
    assert [is_on_disk(sample.terms) for sample in (*arrived, streamed)] == [True] * 3
    np.testing.assert_equal(made.content(streamed), made.content(resident))


@pytest.mark.parametrize("n_terms", [6, 28])
def test_templates_filled_in_many_blocks_have_the_sums_and_the_covariance(monkeypatch, n_terms):
    rng, n = np.random.default_rng(0), 600
    weights, factors = rng.normal(1, 1, (n, n_terms)), np.vstack([np.ones(n), rng.normal(0, 1, (2, n))])
    labels, members = rng.integers(3, size=n), rng.random(n) < 0.7
    monkeypatch.setattr(filling, "_BLOCK_NUMBERS", 50 * n_terms)
    monkeypatch.setattr(filling, "_SKETCH", 2000)  # which knows a covariance to 3% of the diagonal
    sums, roots = filling.sums_and_roots(weights, factors, labels, members, rng)
    for b, root in enumerate(roots):
        rows = members & (labels == b)
        np.testing.assert_allclose(sums[:, b], factors[:, rows] @ weights[rows])
        v = weights[rows]
        np.testing.assert_allclose(root.T @ root, v.T @ v, atol=(1e-9 if n_terms == 6 else 0.15) * (v.T @ v).max())
        np.testing.assert_allclose(root[0] * root[0, 0], v[:, 0] @ v, atol=1e-9)
        np.testing.assert_allclose(root[1:, 0], 0, atol=1e-9)


def test_the_peak_allocation_grows_by_a_few_columns_and_not_by_the_terms(tmp_path, tighten, monkeypatch):
    """From the event file to the training tensors and templates. tracemalloc sees NumPy's arrays, but no map."""
    tighten()
    monkeypatch.setattr(streaming, "_BLOCK_NUMBERS", 2**16)
    monkeypatch.setattr(filling, "_BLOCK_NUMBERS", 2**19)
    sizes, peaks = (20_000, 40_000), []
    for n in sizes:
        tracemalloc.start()
        synthetic.generate(n, 16).save(path := tmp_path / f"{n}.h5")
        events = shuffled(read_events(path), 0).part(slice(1, None))
        model = prepare(events, Settings())[0]
        Monitor(model, events, data.Shard(events, model).rows, 300, None)
        channel = Channel(Simulation(events.basis, events.quiet_terms(), events.exact, 300), Data(events.exact))
        target = Target({name: {name: 1.0} for name in events.coefficients}, np.empty(0), linear=True)
        fill_processes(channel, target, np.zeros(len(events), int), 0, [])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.diff(peaks) / np.diff(sizes) < 8 * 20  # of the 314 numbers of an event


@pytest.mark.parametrize("kind", ["parquet", "npz"])
def test_a_table_saved_in_one_piece_is_read_in_many(tmp_path, tighten, monkeypatch, kind):
    columns, path = made.point_columns(1500), tmp_path / f"events.{kind}"
    if kind == "npz":
        np.savez_compressed(path, **columns, unused=np.asfortranarray(table := np.arange(4500).reshape(-1, 3)))
    else:
        pytest.importorskip("pyarrow.parquet").write_table(pytest.importorskip("pyarrow").table(columns), path)
    tighten()
    monkeypatch.setattr(npz if kind == "npz" else parquet, "CHUNK_EVENTS", 40)
    monkeypatch.setattr(streaming, "_BLOCK_NUMBERS", 1024)
    made.assert_known(read_events(path), n=1500)
    source = open_source(path, ReadOptions())
    if kind == "npz":
        assert is_on_disk(source.arrays["unused"])
        np.testing.assert_array_equal(source.arrays["unused"], table)
    else:
        tables = list(source.tables())
        assert [n for n, _ in tables] == [400, 400, 400, 300]
        np.testing.assert_array_equal(np.concatenate([table["pt"] for _, table in tables[::-1]][::-1]), columns["pt"])
