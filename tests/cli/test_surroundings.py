"""The commands in a pipe that closes, in folders that they may not write to, and without a batch system."""

import errno
import importlib
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.commands import QUICK, ROOT
from tests.cli.forks import in_children, statuses


def closed_pipe():
    read_end, write_end = os.pipe()
    os.close(read_end)
    return write_end


def status_unheard(name, *arguments):
    """The exit status of a command whose output and errors go to a `head` that has left."""

    def job():
        sys.argv = [f"eftlearn-{name}", *arguments]
        with os.fdopen(closed_pipe(), "w", buffering=1) as sys.stdout, os.fdopen(closed_pipe(), "w") as sys.stderr:
            importlib.import_module(f"eftlearn.cli.{name}").main()

    (status,) = statuses(in_children(job))
    return status


def test_help_into_a_closed_pipe_is_silent_to_the_last_flush():
    with os.fdopen(closed_pipe(), "w") as pipe:
        ended = subprocess.run([sys.executable, ROOT / "train.py", "--help"], stdout=pipe, stderr=subprocess.PIPE)
    assert (ended.returncode, ended.stderr) == (0, b"")


@pytest.mark.parametrize("name", ["evaluate", "card", "apply", "export", "gather"])
def test_no_help_minds_a_closed_pipe(name):
    assert status_unheard(name, "--help") == 0


def test_work_goes_on_when_its_reader_has_left(command, on_file):
    importlib.import_module("eftlearn.runs.training")  # once, and not in each fork
    assert status_unheard("train", "-m", "run_dir=sweep", *on_file, "recipe.steps=2", "seed=0,1") == 0
    assert status_unheard("gather", "sweep") == 0
    assert len(Path("sweep/sweep.csv").read_text().splitlines()) == 3
    assert status_unheard("inspect", "events.h5") == 141
    assert status_unheard("train", "model.width=-1") == 1


@pytest.fixture
def make_read_only(monkeypatch):
    """Refuse to create anything in a folder. Permissions would not, if the tests run as root."""
    folders = []

    def refusing(function, creates):
        def guarded(path, *arguments, **options):
            inside = not isinstance(path, int) and any(Path(path).resolve().is_relative_to(one) for one in folders)
            if inside and creates(path, *arguments):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
            return function(path, *arguments, **options)

        return guarded

    monkeypatch.setattr(os, "mkdir", refusing(os.mkdir, lambda path, *_: not Path(path).exists()))
    monkeypatch.setattr(os, "open", refusing(os.open, lambda _, flags, *__: flags & (os.O_WRONLY | os.O_RDWR)))
    monkeypatch.setattr(io, "open", refusing(io.open, lambda _, mode="r", *__: not mode.startswith("r")))
    return lambda folder: folders.append(Path(folder).resolve())


def test_a_read_only_folder_is_named_as_the_cause(command, on_file, make_read_only):
    on_file = [*on_file, "recipe.steps=2"]
    command("train", "run_dir=shelf/run", *on_file)
    make_read_only("shelf")
    for arguments, setting in [
        (["train", "run_dir=shelf/new", *on_file], "run_dir"),
        (["train", "-m", "run_dir=shelf/new", *on_file], "run_dir"),
        (["train", "-m", "run_dir=shelf", *on_file], "run_dir"),
        (["evaluate", "run_dir=shelf/run"], "out_dir"),
        (["evaluate", "-m", "run_dir=shelf/run", "analysis.cl=0.68,0.95"], "out_dir"),
        (["gather", "shelf/run"], "--out"),
    ]:
        message = command(*arguments, fails=True).splitlines()[-1]
        assert "Permission denied" in message
        assert setting in message
        assert "space" not in message


def test_a_sweep_of_reports_writes_nothing_to_the_working_directory(command):
    assert "is not a run directory" in command("evaluate", "-m", "run_dir=run", "out_dir=out", *QUICK, fails=True)
    assert [path.name for path in Path().iterdir()] == ["out"]


def test_a_sweep_for_slurm_on_a_machine_without_it(command, monkeypatch):
    monkeypatch.setenv("PATH", "")
    (message,) = command("train", "-m", "run_dir=sweep", "hydra/launcher=slurm", fails=True).splitlines()
    assert "hydra/launcher=joblib" in message
