"""Our files, where they meet other programs and the system's refusals."""

import errno
import os
from pathlib import Path

import h5py
import pytest

from eftlearn import EftlearnError
from eftlearn.common import storage
from eftlearn.machine import cache
from tests.cli.forks import in_children, statuses


@pytest.fixture
def stored(tmp_path):
    path = tmp_path / "test.h5"
    with storage.create_hdf5(path, "test", 1) as file:
        file["x"] = [1, 2]
    return path


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_the_user_has_open_is_read(stored, mode, locking):
    with h5py.File(stored, mode, locking=locking) as users:
        with storage.open_hdf5(stored, "test", 1) as file:
            assert list(file["x"]) == [1, 2]
        assert list(users["x"]) == [1, 2]


def test_a_file_whose_writer_was_killed_is_not_called_corrupt(stored):
    def die_with_it_open():
        with h5py.File(stored, "r+"):
            os._exit(0)

    assert statuses(in_children(die_with_it_open)) == [0]
    with pytest.raises(EftlearnError, match="open for writing in another program"), storage.read_hdf5(stored):
        pass


@pytest.mark.parametrize(
    ("number", "remedy"),
    [(errno.EACCES, "permissions"), (errno.EROFS, "Mount"), (errno.ENOSPC, "Free some space"), (errno.EDQUOT, "quota")],
)
def test_the_remedy_fits_the_cause(tmp_path, monkeypatch, number, remedy):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(EftlearnError, match=remedy):
        storage.write_text(tmp_path / "a", "")
    with pytest.raises(EftlearnError, match=f"{tmp_path.name}: cannot be written to .*{remedy}.* out_dir"):
        storage.require_writable(tmp_path)


def test_a_name_that_has_left_warns_its_user():
    with pytest.warns(DeprecationWarning, match=r"Use eftlearn\.machine\.cache\.cached") as caught:
        from eftlearn.storage import cached
    assert cached is cache.cached
    assert caught[0].filename == __file__
    assert not hasattr(storage, "never_there")
