import pytest

from eftlearn import streaming


@pytest.fixture
def tighten(monkeypatch, tmp_path):
    """After a call, every array of more than a few kilobytes goes to a scratch file."""

    def call():
        monkeypatch.setenv("EFTLEARN_SCRATCH", str(tmp_path / "scratch"))
        monkeypatch.setattr(streaming, "available_memory", lambda: 0)
        monkeypatch.setattr(streaming, "_SMALLEST_ON_DISK", 4096)
        monkeypatch.setattr("eftlearn.machine.scratch._IN_MEMORY", ())  # the tests' folder may be a tmpfs

    return call
