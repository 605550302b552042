import h5py
import numpy as np
import pytest

from eftlearn import read_events
from tests.events import made


@pytest.fixture
def two_slices(write, tmp_path):
    slices = [write(made.csv(made.point_columns(seed=seed)), f"slice{seed}.csv") for seed in (0, 1)]
    sample = read_events(slices, combine="add")
    sample.save(tmp_path / "events.h5")
    return sample, tmp_path / "events.h5"


def test_events_keep_their_slices_under_further_cuts(two_slices):
    sample, path = two_slices
    passes = sample.observables["pt"] > 60
    np.testing.assert_array_equal(read_events(path, cuts=["pt > 60"]).stratum, np.repeat([0, 1], 40)[passes])


def test_a_file_that_is_open_in_h5py_is_read(two_slices):
    sample, path = two_slices
    with h5py.File(path, "r"):
        assert len(read_events(path, k_factor=2)) == len(sample)
