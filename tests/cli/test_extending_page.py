"""The examples of docs/extending.md, as they are printed."""

import sys
from pathlib import Path

import pytest

import eftlearn
from tests.cli.test_manual import blocks, run_page

PAGE = "docs/extending.md"
SHORT = ["recipe.steps=3", "model.members=2"]


@pytest.fixture
def programs(command, tmp_path):
    """Write the page's `mine.py`, and give its other Python blocks."""
    python = blocks(PAGE, "python")
    Path("mine.py").write_text("".join(block for block in python if block.startswith("# mine.py")))
    yield [block for block in python if not block.startswith("# mine.py")]
    sys.modules.pop("mine", None)


def test_the_python_examples(programs, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("examples_of_the_page.py").write_text("".join(programs).replace('{"steps": 20}', '{"steps": 3}'))
    page = __import__("examples_of_the_page")
    assert type(page.model).__name__ == "Polynomial"
    assert "validation_loss" in next(Path("logs").rglob("metrics.csv")).read_text()


def test_the_commands(programs, command, on_file):
    data = [override for override in on_file if override.startswith("data")]
    run_page(command, PAGE, {"train": [*data, *SHORT]})
    assert Path("network.onnx").exists()
    assert "validation_loss" in next(Path("logs").rglob("metrics.csv")).read_text()
    assert "--trust-function" in command("export", "runs/network", "refused.onnx", fails=True)
    assert eftlearn.load_model("runs/network", trust=True).networks.copies[1][0].out_features == 64
    assert eftlearn.load_model("runs/polynomial", trust=True).spec["scale"] == 0.05
