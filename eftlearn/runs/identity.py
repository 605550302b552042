"""Whether a command is the one that started a run.

An unfinished run goes on only with the very same settings and events, on any hardware. A finished one is recognised by
what the user chose, so that it outlives a release that changes a default or the reading of files.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eftlearn.common.overrides import override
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

    def provenance() -> dict[str, Any]:
        return {
            "origin": vars(origin),
            "files": inputs.digests(config["data"]),
            "start": inputs.starting_model_digest(config["model"]),
        }

    _refuse_changed_defaults(directory, config, origin)
    claim.claim(directory, config, sample, by_default, provenance)
    _require_same_start(directory, config)


def _require_same_start(directory: Path, config: Mapping[str, Any]) -> None:
    """A finished run does not need its starting model any more, but another one in its place makes another run."""
    digest = inputs.starting_model_digest(config["model"])
    if digest and digest != read_json(directory / claim.CLAIM_FILE, claim.VERSION).get("start"):
        raise claim.refusal(directory, f"another starting model: {config['model']['start_from']} has changed")


def _refuse_changed_defaults(directory: Path, config: Mapping[str, Any], origin: Origin) -> None:
    """If only settings that the command leaves open differ, say what to add to it."""
    if not (directory / claim.CLAIM_FILE).exists():
        return
    old = claim.dotted(read_json(directory / claim.CLAIM_FILE, claim.VERSION, ["config"])["config"])
    new = _as_recorded(config)
    keys = claim.changed_keys(old, {key: new.get(key) for key in old})

    def can_be_added(key: str) -> bool:
        """A mapping on the command line would be merged with the default, and not replace it."""
        return key in new and not origin.gave(key) and not isinstance(old[key], dict)

    if keys and all(map(can_be_added, keys)):
        overrides = " ".join(override(key, old[key]) for key in keys)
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
    old = claim.dotted(record["config"])
    new = _as_recorded(config)
    for key in _left_to_defaults(record, [*old, *new], origin):
        if not origin.gave(key):
            old.pop(key, None)
            new.pop(key, None)
    claim.require_same_settings(directory, old, new)
    _require_same_start(directory, config)
    if config["data"]["source"] == "files":  # a generator's events follow from its settings
        change = inputs.change_in(directory, record, config["data"])
        if change:
            raise claim.refusal(directory, f"other events: {change}")


def _as_recorded(config: Mapping[str, Any]) -> dict[str, Any]:
    """The dotted settings as they would come back from `run.json`."""
    return claim.dotted(json.loads(json.dumps(config)))


def _left_to_defaults(record: Mapping[str, Any], keys: list[str], origin: Origin) -> list[str]:
    """The keys that the run took from the built-in configs that the command names; none if it used others."""
    if "origin" not in record:
        return _left_to_first_defaults(record, keys, origin)
    recorded = Origin(**record["origin"])
    configs_in_one_only = set(recorded.built_in) ^ set(origin.built_in)
    if any(not name.startswith("trainer/") for name in configs_in_one_only):
        return []
    return [key for key in keys if not recorded.gave(key)]


def _left_to_first_defaults(record: Mapping[str, Any], keys: list[str], origin: Origin) -> list[str]:
    """For a run of release 0.1: the keys whose value is what that release's configs gave."""
    configs = json.loads(_FIRST_DEFAULTS.read_text(encoding="utf-8"))
    if not set(origin.built_in) <= configs.keys():
        return []
    defaults = dict(configs[""])
    for name in origin.built_in:
        defaults |= configs[name]
    old = claim.dotted(record["config"])
    return [key for key in keys if old.get(key) == defaults.get(key)]
