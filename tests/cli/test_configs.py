from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import yaml

from eftlearn import EftlearnError
from eftlearn.common.config import Count, defaults, explanations, parse
from eftlearn.configs import schema
from eftlearn.evaluation.channel_options import Systematics
from eftlearn.evaluation.options import Analysis
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.training.settings import Settings

EXPERIMENT = "# @package _global_\ndefaults:\n  - override /data: files\ndata:\n  paths: µ.lhe\n  k_factor: 1.5\n"


@dataclass(frozen=True)
class Part:
    size: Count = 1
    """How many,
    at least one."""
    share: float = 0.5
    path: str | None = None
    anything: Any = None


@dataclass(frozen=True)
class Whole:
    part: Part | None = None
    names: dict[str, list[float]] | None = None
    flag: bool = False


def test_values_are_converted():
    thing = object()
    given = {"part": {"size": 3e6, "share": np.float32(2), "path": Path("a"), "anything": thing}, "names": {1: (2,)}}
    parsed = parse(Whole, given)
    assert parsed == Whole(Part(3_000_000, 2.0, "a", thing), {"1": [2.0]})
    assert type(parsed.part.size) is int
    assert parse(Part, {"size": np.int64(4)}).size == 4
    assert parse(Whole, {"part": Part(2)}).part == Part(2)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"part": {"size": 2.5}}, "my.part.size is 2.5. Give a whole number that is positive."),
        ({"part": {"size": 0}}, "my.part.size is 0."),
        ({"part": {"size": True}}, "my.part.size is True."),
        ({"part": {"share": "1"}}, "my.part.share is '1'. Give a number."),
        ({"part": {"share": float("nan")}}, "my.part.share is nan."),
        ({"part": {"sise": 1}}, "There is no setting my.part.sise. Use one of: size"),
        ({"part": 3}, "my.part is 3. Give a mapping with any of size, share"),
        ({"names": {"a": []}}, "my.names is {'a': []}."),
        ({"flag": "no"}, "my.flag is 'no'. Give true or false."),
    ],
)
def test_a_wrong_value_is_named(values, message):
    with pytest.raises(EftlearnError) as caught:
        parse(Whole, values, "my")
    assert str(caught.value).startswith(message)


def test_docstrings_explain_the_fields():
    assert explanations(Part) == {"size": "How many, at least one."}


@pytest.mark.parametrize(
    ("name", "overrides", "kinds"),
    [("train", ["data=files"], [ReadOptions, Selection]), ("evaluate", [], [Analysis, Systematics])],
)
def test_every_field_is_a_key_that_help_explains(command, name, overrides, kinds):
    lines = command(name, *overrides, "--help").splitlines()
    for entry in (entry for kind in kinds for entry in fields(kind)):
        assert any(line.startswith(f"    {entry.name}: ") and " # " in line for line in lines), entry.name


def test_the_base_configs_follow_the_dataclasses():
    assert schema.base_configs()["_train"]["recipe"] == defaults(Settings)["recipe"]


def test_a_mapping_replaces_a_text_or_null(command):
    given = ["recipe.optimiser={_target_: a.b, lr: 1}", "model.network={_target_: c.d}", "+model.network.width=3"]
    config = yaml.safe_load(command("train", *given, "--cfg", "job"))
    assert config["recipe"]["optimiser"] == {"_target_": "a.b", "lr": 1}
    assert config["model"]["network"] == {"_target_": "c.d", "width": 3}


def with_experiment(command, content, **options):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return command("train", "--config-dir", "mine", "experiment=own", "--cfg", "job", **options)


@pytest.mark.parametrize(
    "content",
    [
        *(EXPERIMENT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32")),
        EXPERIMENT.replace("\n", "\r\n"),
        f"---\n{EXPERIMENT}...\n",
        f"# A long note.{' More.' * 200}\n# @author me and you\n\n{EXPERIMENT}",
        EXPERIMENT.partition("\n")[2],
    ],
    ids=["utf-8", "bom", "utf-16", "utf-32", "crlf", "markers", "comments", "no package"],
)
def test_a_config_file_is_read_as_editors_write_it(command, content):
    data = yaml.safe_load(with_experiment(command, content))["data"]
    assert (data["paths"], data["k_factor"]) == ("µ.lhe", 1.5)


def test_the_package_line_is_found_after_a_marker(command):
    assert yaml.safe_load(with_experiment(command, "---\n# Mine.\n# @package model\nwidth: 7\n"))["model"]["width"] == 7


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (EXPERIMENT.encode("cp1252"), 5),
        (EXPERIMENT.replace("µ", "a").encode("utf-16-le"), 1),
        (EXPERIMENT.replace("  k_", "\tk_"), 6),
        (EXPERIMENT.replace("  k_", "   k_"), 6),
        (EXPERIMENT + "  cuts: [leptons[0].pt > 40]\n", 7),
        (EXPERIMENT + "  tree: 'open\nseed: 1\n", 7),
        (EXPERIMENT + "  k_factor: 2\n", 7),
        (EXPERIMENT + "  tree: ${open\n", 7),
        (EXPERIMENT + "---\nseed: 1\n", 7),
        (EXPERIMENT.replace("- override", "override"), 2),
        ("# A list\n- seed: 1\n", 2),
    ],
    ids=["cp1252", "no bom", "tab", "indent", "flow", "quote", "twice", "dollar", "documents", "defaults", "list"],
)
def test_a_faulty_config_file_is_refused_with_its_line(command, content, line):
    output = with_experiment(command, content, fails=True)
    assert f"own.yaml, line {line}: " in output
    assert len(output.splitlines()) == 1


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.paths=a", "Add data=files"),
        ("model.point={G_W: 1}", "Add model=simple"),
        ("+sed=1", "There is no setting sed. Use one of: seed"),
        ("+data.n_trian=1", "There is no setting data.n_trian. Use one of: n_train"),
        ("~data", "data.source is not set"),
    ],
)
def test_a_misplaced_key_is_refused(command, override, message):
    assert message in command("train", override, fails=True)
