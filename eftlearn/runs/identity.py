"""Whether a command is the one that started a run.

An unfinished run goes on only with the very same settings and events, on any hardware. A finished one is recognised by
what the user chose, so that it outlives a release that changes a default or the reading of files.
"""

import json
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eftlearn.common.storage import read_json, write_text
from eftlearn.events.sample import EventSample
from eftlearn.runs import inputs
from eftlearn.runs.settings import Origin
from eftlearn.training.resuming import claim

# Release 0.1 did not record a run's origin. These are the dotted settings of each of its built-in configs.
_FIRST_DEFAULTS = Path(__file__).with_name("defaults_0.1.json")


def claim_run(directory: Path, config: Mapping[str, Any], origin: Origin, sample: EventSample) -> None:
    """Record a new run, or refuse to go on with an unfinished one under other settings or events."""
    by_default = {key: value for key, value in claim.dotted(config).items() if not origin.gave(key)}

    def more() -> dict[str, Any]:
        return {"origin": vars(origin), "files": inputs.digests(config["data"])}

    _refuse_changed_defaults(directory, config, origin)
    claim.claim(directory, config, sample, by_default, more)


def _refuse_changed_defaults(directory: Path, config: Mapping[str, Any], origin: Origin) -> None:
    """If only settings that the command leaves open differ, say what to add to it."""
    if not (directory / claim.CLAIM_FILE).exists():
        return
    old = claim.dotted(read_json(directory / claim.CLAIM_FILE, claim.VERSION, ["config"])["config"])
    new = claim.dotted(json.loads(json.dumps(config)))
    keys = claim.changed_keys(old, {key: new.get(key) for key in old})
    if keys and all(key in new and not origin.gave(key) and not isinstance(old[key], dict) for key in keys):
        overrides = shlex.join(f"{key}={json.dumps(old[key], separators=(',', ':'))}" for key in keys)
        raise claim.refusal(directory, claim.other_settings(keys, old, new), f"Add {overrides} to continue it")


def record_trainer(directory: Path, config: Mapping[str, Any]) -> None:
    """Keep the trainer that a run is resumed with, since its evaluation follows that one."""
    record = read_json(directory / claim.CLAIM_FILE, claim.VERSION, ["config"])
    if record["config"].get("trainer") != config["trainer"]:
        record["config"]["trainer"] = config["trainer"]
        write_text(directory / claim.CLAIM_FILE, json.dumps(record))


def recognise(directory: Path, config: Mapping[str, Any], origin: Origin) -> None:
    """Refuse unless the finished run differs from the command only in what the user never chose."""
    record = read_json(directory / claim.CLAIM_FILE, claim.VERSION, ("config", "data"))
    old, new = claim.dotted(record["config"]), claim.dotted(json.loads(json.dumps(config)))
    free = {key for key in _left_to_defaults(record, {**old, **new}, origin) if not origin.gave(key)}
    claim.require_same_settings(directory, *({k: v for k, v in one.items() if k not in free} for one in (old, new)))
    # A generator's events follow from its settings.
    if config["data"]["source"] == "files" and (change := inputs.change_in(directory, record, config["data"])):
        raise claim.refusal(directory, f"other events: {change}")


def _left_to_defaults(record: Mapping[str, Any], keys: Mapping[str, Any], origin: Origin) -> list[str]:
    """The keys that the run took from the built-in configs that the command names; none if it used others."""
    if "origin" in record:
        then = Origin(**record["origin"])
        others = [name for name in {*then.built_in} ^ {*origin.built_in} if not name.startswith("trainer/")]
        return [] if others else [key for key in keys if not then.gave(key)]
    configs = json.loads(_FIRST_DEFAULTS.read_text(encoding="utf-8"))
    if not set(origin.built_in) <= configs.keys():
        return []
    defaults = {key: value for name in ("", *origin.built_in) for key, value in configs[name].items()}
    old = claim.dotted(record["config"])
    return [key for key in keys if old.get(key) == defaults.get(key)]
