"""An energy scale whose effect is known, from files through both commands. The benchmark has more events."""

import pytest

from benchmarks import energy_scale
from benchmarks.energy_scale import ANALYSIS, TRAINING, closed_form, half_width
from tests.cli.commands import read

N_EVENTS = 200_000


def test_copies_and_independent_samples_give_the_closed_form(command, tmp_path):
    nominal = energy_scale.write(tmp_path / "nominal.npz", energy_scale.columns(N_EVENTS, 0))
    sizes = ["data.n_train=15000", "data.n_validation=15000", "model.members=1", "model.width=12", "recipe.steps=200"]
    command("train", *TRAINING, *sizes, f"data.paths={nominal}", "run_dir=run")
    assert closed_form(with_scale=False) < 0.8 * closed_form() < 0.6 * closed_form(with_mass=False)
    shifts = energy_scale.shifts(tmp_path, N_EVENTS)
    for label in ("shifted copies", "independent samples"):
        command("evaluate", "run_dir=run", *ANALYSIS, f"systematics.shifts={{jes: {shifts[label]}}}")
        results = read("run/results.json")
        assert results["nuisances"] == ["jes"]
        assert not [text for text in results["warnings"] if "jes" in text]
        assert half_width(results) == pytest.approx(closed_form(), rel=0.05), label
