import csv
from dataclasses import asdict
from pathlib import Path

import hydra
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from eftlearn import EventSample, load_model, synthetic
from eftlearn.configs.launch import config_directory, plain
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.runs.settings import training_settings
from eftlearn.training.settings import Settings
from tests.cli.commands import TINY, finish, learned_terms, read, start
from tests.events import made
from tests.training.problem import events

SMALL_ZW = ["data.n_train=2e4", "data.n_validation=5e3", "data.n_test=2e4", *TINY]


def compose(*overrides):
    with hydra.initialize_config_dir(str(config_directory()), version_base="1.3"):
        return plain(hydra.compose("train", list(overrides)))


def test_the_configs_have_the_defaults_of_the_python_interface():
    config = compose("data=files", "data.paths=a")
    assert training_settings(config) == Settings()
    assert (asdict(ReadOptions()) | asdict(Selection())).items() <= config["data"].items()


def test_every_shipped_config_is_valid():
    for path in config_directory().glob("*/[!_]*.yaml"):
        if path.parent.name != "hydra":
            needs_files = path.stem in ("files", "zw_nlo")
            settings = training_settings(compose(f"{path.parent.name}={path.stem}", *["data.paths=a"] * needs_files))
            assert settings.luminosity > 0


@pytest.mark.parametrize("launcher", ["slurm", "slurm_gpu"])
def test_the_batch_launchers_are_submitits(command, launcher):
    output = command("train", f"hydra/launcher={launcher}", "--cfg", "hydra", "-p", "hydra.launcher")
    assert "SlurmLauncher" in output
    assert "max_num_timeout: 10" in output


def test_a_point_replaces_the_problems_own():
    assert training_settings(compose("analysis.point={G_phi: 0.003}")).point == {"G_phi": 0.003}


def test_the_built_in_problem(command):
    output = command("train", "run_dir=run", *SMALL_ZW)
    limits = read("run/metrics.json")["limits"]["G_phi"]
    assert limits["exact"]["upper"] == pytest.approx(0.0036, rel=0.1)
    assert limits["exact"]["upper"] < limits["learned"]["upper"] < limits["rate_only"]["upper"]
    assert f"{limits['learned']['upper']:.3g}]" in output
    board = EventAccumulator("run/tensorboard").Reload()
    assert {"train_loss", "validation_loss", "p_value", "optimal_p_value", "learning_rate"} <= set(
        board.Tags()["scalars"]
    )
    assert board.PluginTagToContent("hparams")


def test_the_papers_recipe(command):
    command("train", "run_dir=run", "recipe=paper", *SMALL_ZW[:3], "recipe.steps=5")
    model = load_model("run")
    assert [tuple(layer.shape) for layer in model.networks.layers] == [(5, 24, 11), (5, 24, 25), (5, 1, 25)]
    assert model.metadata["training"]["units"] == {"G_phi": 0.025, "G_W": 0.05}
    assert model.metadata["training"]["plan"]["batch_size"] is None


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data=files", "data.paths=nothing.lhe"], "nothing.lhe: no such file"),
        (["data=files"], "data.paths is not set"),
        (["data=files", "data.paths=background.lhe"], "background.lhe: has no EFT weights"),
        (["data=files", "data.paths=signal.lhe", "data.coefficients=[cX]"], "Use one of: cW, cB"),
        (["data=files", "data.paths=nan.csv"], "nan.csv: the observable x is missing, NaN"),
        (["model.widht=3"], "Did you mean model.width"),
        (["model.width=-3"], "model.width is -3"),
        (["recipe=papr"], "Use one of: default, paper"),
        (["seed=1,2"], "add -m"),
        (["trainer=ddp_cpu", "overwrite=true", *SMALL_ZW], "Choose a new run_dir"),
        (["data.n_train=1e12"], "GB of memory"),
    ],
)
def test_a_fault_gets_one_message(command, overrides, message):
    Path("signal.lhe").write_text(made.lhe(400))
    Path("background.lhe").write_text(made.lhe(400, points=[]))
    Path("nan.csv").write_text("x,weight\n1.5,2\nnan,1\n")
    output = command("train", "run_dir=run", *overrides, fails=True)
    assert message in output
    assert len(output.splitlines()) == 1
    assert not Path("run").exists()


def test_a_finished_run_is_never_overwritten_unasked(command, on_file):
    on_file = [*on_file, "recipe.steps=2"]
    command("train", "run_dir=run", *on_file)
    before = Path("run/model.h5").read_bytes()
    assert "already finished" in command("train", "run_dir=run", *on_file)
    assert "seed was 0 and is 1" in command("train", "run_dir=run", *on_file, "seed=1", fails=True)
    events(6000, seed=1).save("events.h5")
    assert "other events: the observable x has other values" in command("train", "run_dir=run", *on_file, fails=True)
    assert Path("run/model.h5").read_bytes() == before
    command("train", "run_dir=run", *on_file, "overwrite=true")
    assert Path("run/model.h5").read_bytes() != before


def test_a_sweep_is_gathered(command, on_file):
    command("train", "-m", "run_dir=sweep", *on_file, "recipe.steps=3", "wilson.scale=0.5,2", "data.n_train=1e3,3e3")
    output = command("gather", "sweep")
    assert "data.n_train=3000, wilson.scale=2" in output
    assert (
        f"{read('sweep/3/metrics.json')['p_value']['ratio']:.3f}" in Path("sweep/sweep.csv").read_text().splitlines()[4]
    )
    assert Path("sweep/sweep.pdf").read_bytes().startswith(b"%PDF")


def test_a_sweeps_table_holds_no_formula(command):
    sample = events(2000)
    EventSample(sample.observables, sample.terms, ["=1+2", "@b"]).save("events.h5")
    command("train", "run_dir=+run", "data=files", "data.paths=events.h5", *TINY, "recipe.steps=5")
    command("gather", "+run")
    header, row = csv.reader(Path("+run/sweep.csv").read_text().splitlines(keepends=True))
    assert {"'=1+2", "'@b", "'+run"} <= {*header, *row}
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in header + row)


def test_a_coefficient_is_added_without_training_the_others(command):
    sample = synthetic.generate(4000, 3)
    EventSample(sample.observables, sample.terms, "abc").save("events.h5")
    common = ["data=files", "data.paths=events.h5", "recipe=staged", "stages_dir=stages", *TINY, "recipe.steps=4"]
    command("train", "run_dir=two", *common, "data.coefficients=[b,a]")
    times = {path: path.stat().st_mtime_ns for path in Path("stages").glob("*/model.h5")}
    command("train", "run_dir=three", *common)
    assert (len(times), len(list(Path("stages").glob("*/model.h5")))) == (3, 6)
    assert all(path.stat().st_mtime_ns == time for path, time in times.items())
    command("train", "run_dir=positive", *common, "recipe.positive=true")
    assert read("positive/metrics.json")["negative_ratio"]["anywhere"] == 0


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_share_the_stages_of_one_run(command, on_file, launcher):
    staged = ["recipe=staged", *on_file, "recipe.steps=10"]
    command("train", "run_dir=alone", *staged)
    finish(start("-m", "run_dir=shared", *staged, "worker=range(2)", f"hydra/launcher={launcher}"))
    np.testing.assert_allclose(learned_terms("shared"), learned_terms("alone"), atol=1e-6)
