"""Particles and numbers that a file stores as records, and columns that are easily lost."""

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events.observables.new_events import read_observables
from tests.events import made
from tests.events.made_root import PT, TERMS, particles, save

X = np.sin(PT)
JETS = ak.concatenate([particles(eta=X, mass=5), particles(pt=PT / 2, eta=np.cos(PT), phi=3 * X, mass=5)], axis=1)


def stored(kind, path, **fields):
    fields["weight"] = TERMS[:, 0].copy()
    table = ak.zip(fields, depth_limit=1)
    if kind == "tree":
        return save(path, Events=fields)
    if kind == "rntuple":
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", table)
    elif kind == "awkward parquet":
        ak.to_parquet(table, path)
    else:
        pq.write_table(pa.Table.from_pylist(table.to_list()), path, row_group_size=15)
    return path


RECORDS = ["rntuple", "awkward parquet", "plain parquet"]


@pytest.mark.parametrize("kind", RECORDS)
def test_records_read_as_the_branches_of_a_tree(kind, tmp_path):
    fields = {"Jet": JETS, "x": X, "met": ak.zip({"pt": PT[::-1].copy(), "phi": 2 * X[::-1]})}
    expected = read_events(stored("tree", tmp_path / "tree", **fields))
    found = read_events(stored(kind, tmp_path / "records", **fields))
    assert {"pt_j1", "pt_j2", "met", "x"} <= found.observables.keys() == expected.observables.keys()
    np.testing.assert_allclose(found.observables["pt_j2"], PT / 2)
    for name, values in expected.observables.items():
        np.testing.assert_allclose(found.observables[name], values, atol=1e-9)
    assert "x" in " ".join(found.metadata["features"])


@pytest.mark.parametrize("kind", RECORDS)
def test_nested_records_and_cartesian_momenta(kind, tmp_path):
    vector = ak.zip({"fCoordinates": ak.zip({"fPt": JETS.pt, "fEta": JETS.eta, "fPhi": JETS.phi, "fM": JETS.mass})})
    tracks = ak.zip({"px": JETS.pt, "py": 0 * JETS.pt, "pz": JETS.pt, "mass": JETS.mass})
    path = stored(kind, tmp_path / "a", good_jets=vector, tracks=tracks, truth=ak.zip({"x": X}))
    sample = read_events(path, observables=["good_jets[1].pt", "tracks[0].mass", "truth_x"])
    np.testing.assert_allclose(list(sample.observables.values()), [PT / 2, 5 * PT**0, X])
    with pytest.warns(EftlearnWarning, match="particles .*good_jets.* not among the default observables"):
        assert list(read_events(path).observables) == ["truth_x"]


def test_a_number_called_met_and_a_weight_beside_particles(tmp_path):
    weights = made.point_columns()
    del weights["pt"]
    leak = weights["w[cW=1]"] / weights["w[]"]
    path = stored("plain parquet", tmp_path / "a", Jet=JETS, met=PT[::-1].copy(), z=X, boost=leak, **weights)
    with pytest.warns(EftlearnWarning, match="boost"):
        sample = read_events(path)
    assert {"pt_j1", "met", "z"} <= sample.observables.keys()
    assert "boost" not in [*sample.observables, *sample.metadata["features"]]
    np.testing.assert_allclose(sample.observables["met"], PT[::-1])


def test_a_structured_array(tmp_path):
    np.savez(tmp_path / "a.npz", weight=TERMS[:, 0], jet=np.rec.fromarrays([PT, X], names="pt,eta"))
    assert list(read_events(tmp_path / "a.npz").observables) == ["jet_pt", "jet_eta"]


@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_column_that_begins_late(blank, write):
    rows = [f"{k % 7};{blank if k < 300 else f'{k},5'};;1e-3" for k in range(400)]
    path = write("\n".join(["x;late;never;weight", *rows]))
    with pytest.raises(EftlearnError, match=r"late is missing.* event 1\." if blank == "" else "column late: 'NA'"):
        read_events(path)
    if blank == "":
        sample = read_events(path, missing=0)
        assert list(sample.observables) == ["x", "late"]
        assert sample.observables["late"][299:301].tolist() == [0, 300.5]


@pytest.mark.parametrize("text", ["pt,eta\n", "x;y", "x\n", "# no event passed\nx,y\n", "# pt eta\n", "x\ty\r\n"])
def test_a_table_without_events(text, write):
    with pytest.warns(EftlearnWarning, match="holds no events"):
        assert list(read_observables(write(text), {}, ["x"])) == []


def test_other_files_without_events(tmp_path, write):
    pq.write_table(pa.table({"x": PT[:0]}), tmp_path / "a.parquet")
    np.savez(tmp_path / "a.npz", x=PT[:0])
    tree = save(tmp_path / "a.root", slice(0), Events={"x": PT})
    for path in (
        tmp_path / "a.parquet",
        tmp_path / "a.npz",
        tree,
        write(made.lhe().partition("<event>")[0] + "</LesHouchesEvents>"),
    ):
        with pytest.warns(EftlearnWarning, match="holds no events"):
            assert list(read_observables(path, {}, ["x"])) == []


def test_a_sentence_is_no_table_without_events(write):
    with pytest.raises(EftlearnError, match="not a known format"):
        list(read_observables(write("the job was killed\n"), {}, ["x"]))
