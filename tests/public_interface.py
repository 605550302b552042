"""Describe the public interface as plain data, for comparison with that of a release."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import sys
import tomllib
from pathlib import Path
from unittest import mock

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

ROOT = Path(__file__).parents[1]


def resolve(dotted):
    """The object of a dotted name, found as `from module import name` finds it."""
    module, _, name = dotted.rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    """The name, kind and default of each parameter. A required one has no default."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(thing):
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    if not inspect.isclass(thing) or issubclass(thing, BaseException):
        return {}
    members = {field.name: {} for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else {}
    for owner in reversed(thing.__mro__):
        if owner.__module__.startswith("eftlearn"):
            for name in vars(owner):
                if not name.startswith("_"):
                    member = getattr(thing, name)
                    is_method = inspect.isfunction(member) or inspect.ismethod(member)
                    members[name] = {"parameters": parameters(member)} if is_method else {}
    return {"parameters": parameters(thing), "members": members}


def config_keys(name, overrides):
    importlib.import_module(f"eftlearn.cli.{name}")
    with initialize_config_dir(str(ROOT / "conf"), version_base="1.3"):
        config = OmegaConf.to_container(compose(name, overrides))
    nested = {f"{group}.{key}" for group, keys in config.items() if isinstance(keys, dict) for key in keys}
    return sorted({*config, *nested})


def commands():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]


def flags(command):
    main = resolve(commands()[command].replace(":", "."))
    asking_for_help = mock.patch.object(sys, "argv", [command, "--help"])
    with asking_for_help, contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main()
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text.getvalue().partition("options:")[2])))


def result_fields():
    """Every field that the schema of results.json names, as a path."""
    schema = json.loads((ROOT / "eftlearn/report/results.schema.json").read_text())

    def walk(node, path):
        if isinstance(node, list):
            for item in node:
                yield from walk(item, path)
        elif isinstance(node, dict):
            if "$ref" in node:
                yield from walk(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
            for name in [*node.get("properties", {}), *node.get("required", ())]:
                yield f"{path}/{name}"
                yield from walk(node.get("properties", {}).get(name), f"{path}/{name}")
            for key in ("items", "additionalProperties"):
                yield from walk(node.get(key), f"{path}/*")
            yield from walk([node.get(key) for key in ("allOf", "anyOf", "oneOf")], path)

    return sorted(set(walk(schema, "")))
