"""Paths and names stay as they are typed, and the commands that we print run as printed."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import example, given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from eftlearn.cli.console import reading_options
from eftlearn.common.overrides import override, path_override
from eftlearn.common.storage import user_path
from eftlearn.configs.command_line import as_typed
from tests.cli.commands import QUICK


def value_of(word, in_sweep=False):
    """What the job gets for an argument of the command."""
    parsed = OverridesParser.create().parse_override(as_typed(word, in_sweep))
    if parsed.is_sweep_override():
        return [value_of(f"{parsed.key_or_group}={choice}") for choice in parsed.sweep_string_iterator()]
    return OmegaConf.to_container(OmegaConf.create({"value": parsed.value()}), resolve=True)["value"]


@pytest.mark.parametrize(
    "text", ["2024_06", "1.10", "1e3", "+1", "inf", "True", "~/run", "a=1", "a,b", "it's", "run (1)", "[a]", "läuft"]
)
@pytest.mark.parametrize("key", ["run_dir", "out_dir", "stages_dir", "data.card", "+channels.top.run_dir"])
def test_a_path_is_taken_as_typed(key, text):
    assert value_of(f"{key}={text}") == text


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("data.paths=run [a]/*.lhe", "run [a]/*.lhe"),
        ("data.paths=[2024_06, 1.10]", ["2024_06", "1.10"]),
        (
            "data.add=[{paths: 1.10, process: 2_0, k_factor: 1.10}]",
            [{"paths": "1.10", "process": "2_0", "k_factor": 1.1}],
        ),
        ("channels={a: {run_dir: 1.10, luminosity: 1_0}}", {"a": {"run_dir": "1.10", "luminosity": 10}}),
        ("systematics.shapes={jes: [1001,1002]}", {"jes": ["1001", "1002"]}),
        ("report.status=1.10", "1.10"),
        ("experiment=2024_06", "2024_06"),
        ("data.cuts=leptons[0].pt > 25", "leptons[0].pt > 25"),
        ("run_dir='a,b'", "a,b"),
        ("out_dir=null", None),
        ("data.variations=false", False),
        ("data.terms={w: 1}", {"w": 1}),
        ("data.n_train=1e3", 1000),
        ("wilson.sizes={tree: 0.1}", {"tree": 0.1}),
        ("+channels.a.systematics.normalisation={process: 0.1}", {"process": 0.1}),
        ("recipe.loss={_target_: a.b, paths: 3}", {"_target_": "a.b", "paths": 3}),
    ],
)
def test_only_texts_are_kept_as_texts(word, expected):
    assert value_of(word) == expected


@pytest.mark.parametrize("choices", ["1.10,2024_06", "choice(1.10,2024_06)"])
def test_a_sweep_keeps_each_choice(choices):
    assert value_of(f"run_dir={choices}", in_sweep=True) == ["1.10", "2024_06"]


def test_a_name_that_cannot_be_quoted_is_refused(command):
    assert "read as the number 202406" in command("evaluate", "channels={2024_06: {run_dir: a}}", fails=True)


def test_config_files_and_options_keep_their_texts(command):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/1.10.yaml").write_text(
        "defaults:\n  - override /data: files\nrun_dir: 2024_06\nstages_dir: no\n"
        "data: {paths: [1e3, 010], k_factor: 1e3, rename: {1_0: cW}}\n"
    )
    config = yaml.safe_load(command("train", "--config-dir", "mine", "experiment=1.10", "--cfg", "job"))
    assert (config["run_dir"], config["stages_dir"]) == ("2024_06", "no")
    assert {"paths": ["1e3", "010"], "k_factor": 1000, "rename": {"1_0": "cW"}}.items() <= config["data"].items()
    assert reading_options(["tree=1.10", "k_factor=1.10", "card="]) == {"tree": "1.10", "k_factor": 1.1, "card": None}


@given(st.text("""a1._,=~ '"\\${}[]():#µ""", min_size=1, max_size=8))
@example("null")
@example("~")
@example('a\\"\\')
@example("\\${seed}")
def test_a_printed_path_comes_back_through_the_shell(name):
    path = user_path(f"./{name}")
    word = subprocess.check_output(["sh", "-c", f"printf %s {path_override('run_dir', path)}"], text=True)
    assert user_path(value_of(word)).absolute() == Path(name).absolute()


def test_printed_settings_come_back():
    value = [{"cW": 1e-07, "name": 'µ "a"'}, None, True]
    assert value_of(*shlex.split(override("a.b", value))) == value


def test_an_awkward_run_is_resumed_and_evaluated_as_printed(command, on_file):
    name = """it's "b", a=1"""
    on_file = [*on_file, "recipe.steps=2"]
    paused = command("train", f"run_dir={name}", *on_file, "+trainer.max_time=00:00:00:00", fails=True)
    output = command("train", *on_file, *shlex.split(re.search(r"repeat the command with (.*)\.", paused)[1]))
    assert Path(name, "metrics.json").exists()
    program, *arguments = shlex.split(re.search("the report: (.*)", output)[1])
    command(program.removeprefix("eftlearn-"), *arguments, *QUICK)
    assert Path(name, "report.html").exists()


def test_a_sweep_goes_to_the_home_directory(command, on_file, monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").resolve()))
    command("train", "-m", "run_dir='~/1.10'", *on_file, "recipe.steps=1")
    command("gather", "~/1.10")
    assert {"0", "multirun.yaml", "sweep.csv"} <= {path.name for path in Path("home/1.10").iterdir()}
    assert not Path("~").exists()
