"""An energy scale whose effect is known, from files through both commands. The benchmark has more events."""

import pytest
import yaml

from benchmarks import energy_scale
from benchmarks.energy_scale import ANALYSIS, TRAINING, closed_form, columns, half_width, write
from eftlearn.evaluation.channels.together import combined_limits
from tests.cli.commands import read

N_EVENTS = 150_000
SCALE = 0.15  # so large that independent samples of this size measure its effect to 2%


def test_copies_and_independent_samples_give_the_closed_form(command, tmp_path, monkeypatch):
    monkeypatch.setattr(energy_scale, "SCALE", SCALE)
    nominal = write("nominal.npz", columns(N_EVENTS, 0))
    sizes = ["data.n_train=10000", "data.n_validation=10000", "model.members=1", "model.width=12", "recipe.steps=200"]
    command("train", *TRAINING, *sizes, f"data.paths={nominal}", "run_dir=run")
    assert closed_form(with_scale=False) < 0.8 * closed_form() < 0.6 * closed_form(with_mass=False)
    shifts = energy_scale.shifts(tmp_path, N_EVENTS)

    command("evaluate", "run_dir=run", *ANALYSIS, f"systematics.shifts={{jes: {shifts['shifted copies']}}}")
    results = read("run/results.json")
    assert results["nuisances"] == ["jes"]
    assert not [text for text in results["warnings"] if "jes" in text]
    assert half_width(results) == pytest.approx(closed_form(), rel=0.05)

    systematics = {"shifts": {"jes": yaml.safe_load(shifts["independent samples"])}}
    interval = combined_limits("run", systematics=systematics).full.wilks().interval("c")
    assert (interval.upper - interval.lower) / 2 == pytest.approx(closed_form(), rel=0.05)
