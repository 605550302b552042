"""The worked analysis, by the commands of its page."""

import math
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from eftlearn.report.results import Results
from tests.cli.commands import ROOT, read
from tests.cli.test_manual import blocks

SMALL = {
    "simulate": ["--events=30000"],
    "train": [
        *("data.coefficients=[G_phi]", "data.n_train=3000", "data.n_validation=3000"),
        *("model.members=1", "model.width=12", "model.depth=2", "recipe.steps=60"),
    ],
    "evaluate": [
        *("analysis.thresholds=wilks", "analysis.n_toys=100", "analysis.distributions=null"),
        *("analysis.luminosities=[300]", "validity.upper=[1500]", "systematics.learned=null", "figures=false"),
    ],
}


def run_the_page(command, monkeypatch):
    """The variables of the script that simulates, and what each command has printed."""
    Path("examples").symlink_to(ROOT / "examples")
    printed = {}
    for line in "".join(blocks("docs/analysis.md", "sh")).splitlines():
        _, script, *arguments = shlex.split(line)
        if (name := Path(script).stem) == "simulate":
            monkeypatch.setattr(sys, "argv", [script, *arguments, *SMALL[name]])
            truth = runpy.run_path(script, run_name="__main__")
        else:
            printed[name] = printed.get(name, "") + command(name, *arguments, *SMALL[name])
    return truth, printed


def test_the_injected_signal_is_recovered(command, monkeypatch):
    truth, printed = run_the_page(command, monkeypatch)
    results = read("combination/results.json")
    signal = truth["SIGNAL"]["G_phi"]
    observed = results["limits"]["G_phi"]["observed"]
    fit = results["best_fit"]
    assert 0.01 < observed["lower"] < signal < observed["upper"] < 0.05
    assert observed["valid"]
    assert results["observed"]["G_phi"]["p_sm"] < 1e-3
    assert "energy_scale" in results["nuisances"]
    assert (results["blinding"]["restored"], results["blinding"]["changes"]) == (True, [])
    blind, _ = printed["evaluate"].split("Observed and expected")
    assert "Blind in main, minus" in blind and results["blinding"]["fingerprint"] in blind
    assert results["limits"]["G_phi"]["likelihood"]["upper"] < signal
    assert math.exp(fit["pulls"]["top_norm"]) == pytest.approx(truth["TOP_FACTOR"], abs=0.13)
    data = np.genfromtxt("data.csv", delimiter=",", names=True)
    counted = sum(sum(one["data"]) for one in results["yields"].values())
    assert counted == np.sum((data["m_wz"] < 3000) | (data["n_b"] > 0))
    assert list(results["yields"]) == ["main", "minus", "control"]
    assert "rateParam" in Path("combination/export/combine/card.txt").read_text()
    assert Path("combination/export/hs3/workspace.json").exists()
    check_the_report(printed["evaluate"].removeprefix(blind))


def check_the_report(printed):
    titles = [
        "Observed and expected",
        "Yields",
        "Nuisances fitted",
        "upper cut on m_wz",
        "against luminosity",
        "Neyman-Pearson",
    ]
    for text in (printed, Path("combination/report.html").read_text().partition("<body>")[2]):
        assert sorted(titles, key=text.index) == titles
    figures = Results.load("combination").figures
    for name in ("yields", "data_plots", "impacts", "energy_cut", "lambda", "luminosity"):
        texts = [text.get_text() for text in figures[name].findobj(lambda artist: hasattr(artist, "get_text"))]
        assert any(r"$G_\varphi$" in text for text in texts), name
