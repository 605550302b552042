import importlib
import sys

import pytest

from tests.cli.commands import TINY
from tests.training.problem import events


@pytest.fixture
def command(capfd, monkeypatch, tmp_path):
    """Run a console script in this process, from an empty directory, and give all that it printed."""
    monkeypatch.chdir(tmp_path)

    def command(name, *arguments, fails=False):
        monkeypatch.setattr(sys, "argv", [f"eftlearn-{name}", *map(str, arguments)])
        try:
            importlib.import_module(f"eftlearn.cli.{name}").main()
            status = 0
        except SystemExit as stop:
            status = stop.code
        output = "".join(capfd.readouterr())
        assert bool(status) == fails, output
        return output

    return command


@pytest.fixture
def on_file(tmp_path):
    """The overrides that train briefly on a small event file."""
    events(6000).save(tmp_path / "events.h5")
    return ["data=files", f"data.paths={tmp_path / 'events.h5'}", *TINY]
