"""A program written against a release keeps working. Each release's `interface.json` lists what it offered."""

import importlib
import json
from functools import cache
from pathlib import Path

import pytest

from tests import public_interface as current

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = {
    "0.1": json.loads((FIXTURES / "interface.json").read_text()),
    "0.2": json.loads((FIXTURES / "v2" / "interface.json").read_text()),
}


def each(section):
    """Run a test on every entry of that section, in every release: with its `name`, and what was `released`."""
    cases = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, interface in RELEASES.items()
        for name, released in interface[section].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


@cache
def config_keys(command):
    name, *overrides = command.split()
    return current.config_keys(name, overrides)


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


@each("exports")
def test_exported_names(name, released):
    assert set(released) <= set(importlib.import_module(name).__all__)


@each("objects")
def test_signatures_and_members(name, released):
    new = current.describe(current.resolve(name))
    assert_accepts_the_same_calls(released.get("parameters", []), new.get("parameters", []))
    for member, described in released.get("members", {}).items():
        assert_accepts_the_same_calls(described.get("parameters", []), new["members"][member].get("parameters", []))


@each("config")
def test_config_keys(name, released):
    assert set(released) <= set(config_keys(name))


@each("commands")
def test_commands(name, released):
    assert set(released) <= set(current.flags(name))


@pytest.mark.parametrize("release", RELEASES)
def test_fields_of_the_results(release):
    assert set(RELEASES[release]["results"]) <= set(current.result_fields())


@pytest.mark.parametrize("name", ["cache_directory", "cached", "available_memory", "require_memory"])
def test_names_that_have_left_storage_are_still_found_there(name):
    assert callable(getattr(importlib.import_module("eftlearn.storage"), name))
