import numpy as np
import pytest

from eftlearn import EftlearnError, EventSample, read_events
from tests.events import made


@pytest.fixture
def mixed(write):
    def background(seed, name):
        return write(made.csv({"pt": made.truth(10, seed)[0], "weight": np.full(10, seed / 10)}), name)

    add = [
        background(1, "ttbar.csv"),
        {"paths": background(2, "a.csv"), "process": "diboson"},
        {"paths": background(3, "b.csv"), "process": "diboson"},
        background(4, "ttbar.txt"),
    ]
    return read_events(write(made.csv(made.point_columns())), add=add)


def test_each_entry_of_add_is_a_process(mixed):
    assert mixed.process_cross_sections() == pytest.approx({"signal": 2, "ttbar": 1, "diboson": 5, "ttbar_2": 4})


def test_processes_follow_their_events(mixed, tmp_path):
    part = mixed.restrict(["cW"]).split([50, 30])[0]
    part.save(tmp_path / "part.h5")
    process_of = dict(zip(mixed.observables["pt"], mixed.process, strict=True))
    for sample in (part, read_events(tmp_path / "part.h5"), read_events(tmp_path / "part.h5", cuts="pt > 50")):
        assert sample.processes == mixed.processes
        assert list(sample.process) == [process_of[pt] for pt in sample.observables["pt"]]
    whole = read_events(tmp_path / "part.h5", process="all")
    assert (whole.process, whole.processes) == (None, ("all",))


@pytest.mark.parametrize("process", [[0, 2], [0.0, 1.0], [0], [-1, 0]])
def test_a_process_is_a_position_among_the_names(process):
    with pytest.raises(EftlearnError, match="from 0 to 1"):
        EventSample({}, np.ones((2, 1)), (), process=process, processes=("a", "b"))
