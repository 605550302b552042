"""A program written against a release keeps working. `fixtures/interface.json` lists what the releases offered."""

import importlib
import json
from pathlib import Path

import pytest

from tests import public_interface as current

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "interface.json").read_text())


def assert_accepts_the_same_calls(old, new):
    by_name = {name: rest for name, *rest in new}
    for position, (name, kind, *default) in enumerate(old):
        assert name in by_name
        assert by_name[name][0] == kind or (kind, by_name[name][0]) == ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD")
        if kind.startswith("POSITIONAL"):
            assert new[position][0] == name
        if default:
            assert by_name[name][1:] == default
    for name in by_name.keys() - {name for name, *_ in old}:
        kind, *default = by_name[name]
        assert default or kind.startswith("VAR"), f"{name} is new and required"


@pytest.mark.parametrize("module", RELEASED["exports"])
def test_exported_names(module):
    assert set(RELEASED["exports"][module]) <= set(importlib.import_module(module).__all__)


@pytest.mark.parametrize("name", RELEASED["objects"])
def test_signatures_and_members(name):
    old, new = RELEASED["objects"][name], current.describe(current.resolve(name))
    assert_accepts_the_same_calls(old.get("parameters", []), new.get("parameters", []))
    for member, described in old.get("members", {}).items():
        assert_accepts_the_same_calls(described.get("parameters", []), new["members"][member].get("parameters", []))


@pytest.mark.parametrize("command", RELEASED["config"])
def test_config_keys(command):
    name, *overrides = command.split()
    assert set(RELEASED["config"][command]) <= set(current.config_keys(name, overrides))


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands(command):
    assert set(RELEASED["commands"][command]) <= set(current.flags(command))


def test_fields_of_the_results():
    assert set(RELEASED["results"]) <= set(current.result_fields())


@pytest.mark.parametrize("name", ["cache_directory", "cached", "available_memory", "require_memory"])
def test_names_that_have_left_storage_are_still_found_there(name):
    assert callable(getattr(importlib.import_module("eftlearn.storage"), name))
