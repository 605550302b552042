"""The examples in docstrings, and the notebook."""

import doctest
import importlib
from pathlib import Path

import nbclient
import nbformat
import pytest

import eftlearn

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "eftlearn").rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_doctests(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", ["train", "evaluate", "load_model"])
def test_the_main_functions_have_an_example(name):
    assert ">>> " in getattr(eftlearn, name).__doc__


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples/quickstart.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("Expected 95% CL limits at 300 fb⁻¹" in data.get("text/html", "") for data in shown)
    assert sum("image/png" in data for data in shown) == 2
    assert (tmp_path / "report" / "report.html").exists()
