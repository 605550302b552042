"""MadGraph's reweight cards."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from math import prod
from pathlib import Path

from eftlearn.common.storage import PathLike
from eftlearn.errors import EftlearnError
from eftlearn.events.text import lines
from eftlearn.events.weights.madgraph.param_card import ParamCard, card_value
from eftlearn.events.weights.madgraph.scans import MAX_LAUNCHES, scan_values

WHOLE_BLOCK = " all"
_SCAN = re.compile(r"scan(\d*)\s*:\s*(.*)", re.IGNORECASE)
_SCAN_START = re.compile(r"\bscan\d*\s*:", re.IGNORECASE)
_NAME = re.compile(r"--rwgt_name[= ]\s*[\"'\u201c\u201d]?([^\s\"'\u201c\u201d]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Launch:
    """One weight.

    Attributes:
        values: What it sets, in order: by name, as `<block>_<index>` or as `<block> all`.
        changes: The `change` commands in force.
        recomputed: The widths that it sets to `auto`.
        card: All parameters, if they are those of another model.
    """

    name: str
    values: dict[str, float]
    changes: tuple[str, ...] = ()
    recomputed: tuple[str, ...] = ()
    card: ParamCard | None = None


@dataclass
class _Draft:
    """A launch command. Its `settings` are the name as spelt, the tag of a scan, and the values."""

    name: str | None
    changes: tuple[str, ...]
    settings: dict[str, tuple[str, str | None, list[float]]] = field(default_factory=dict)
    recomputed: tuple[str, ...] = ()

    def axes(self, order: Sequence[str]) -> list[list[str]]:
        """The scanned parameters of each loop, outermost first. Scans with one tag move together."""
        ranks = {key: rank for rank, key in enumerate(order)}
        scanned = [key for key, (_, tag, _) in self.settings.items() if tag is not None]
        axes: dict[str, list[str]] = {}
        for key in sorted(scanned, key=lambda key: ranks.get(key, len(ranks))):
            axes.setdefault(self.settings[key][1] or f" {key}", []).append(key)
        return list(axes.values())


class ReweightCard:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            raise EftlearnError(f"{path}: no such reweight card. Check the path.")
        try:
            self._drafts = _drafts(self.path)
        except EftlearnError as error:
            raise EftlearnError(f"{path}: {error}") from None
        if not any(draft.settings for draft in self._drafts):
            raise EftlearnError(f"{path}: no launch sets a parameter. Give the reweight card that made the weights.")

    def nested(self) -> list[str]:
        """The parameters of nested scans, in lower case. MadGraph nests them in the order of the parameter card."""
        loops = [axes for draft in self._drafts if len(axes := draft.axes(())) > 1]
        return list(dict.fromkeys(key for axes in loops for axis in axes for key in axis))

    def launches(self, order: Sequence[str] = ()) -> list[Launch]:
        """All of them, with scans spelt out and nested as in `order`."""
        launches: dict[str, Launch] = {}
        count = last_number = 0
        for draft in self._drafts:
            axes = draft.axes(order)
            lengths = [{len(draft.settings[key][2]) for key in axis} for axis in axes]
            if any(len(length) > 1 for length in lengths):
                raise EftlearnError(f"{self.path}: two scans with one tag differ in length. Give them as many values.")
            if (count := count + prod(map(min, lengths))) > MAX_LAUNCHES:
                raise EftlearnError(f"{self.path}: has over {MAX_LAUNCHES} points. Use a smaller scan.")
            for number, steps in enumerate(product(*(range(min(length)) for length in lengths))):
                step = {key: i for axis, i in zip(axes, steps, strict=True) for key in axis}
                values = {spelt: values[step.get(key, 0)] for key, (spelt, _, values) in draft.settings.items()}
                name = f"rwgt_{last_number + 1}" if not draft.name else f"{draft.name}_{number}" if axes else draft.name
                if numbered := re.fullmatch(r"(?:rwgt_)?([0-9]+)", name):
                    last_number = max(last_number, int(numbered[1]))
                launches.pop(name, None)
                launches[name] = Launch(name, values, draft.changes, draft.recomputed)
        return list(launches.values())


def read_card(path: PathLike) -> list[Launch]:
    """The launches of a reweight card, with scans nested as they are written."""
    return ReweightCard(path).launches()


def parse_set(line: str) -> tuple[str, str]:
    """The parameter and the value's text of `set [param_card] [<block>] <name> | <block> <index>... | all <value>`."""
    scan = _SCAN_START.search(line)
    start = scan.start() if scan else len(line)
    words = [word for word in line[:start].replace("=", " ").split()[1:] if word.lower() != "param_card"]
    *parameter, value = [*words, line[start:]] if scan else words
    if len(parameter) == 1:
        return parameter[0], value
    if parameter and all(word.lstrip("-").isdigit() for word in parameter[1:]):
        return "_".join(["decay" if parameter[0].lower() == "width" else parameter[0], *parameter[1:]]).lower(), value
    if len(parameter) == 2 and parameter[1].isidentifier():
        return parameter[0].lower() + WHOLE_BLOCK if parameter[1].lower() == "all" else parameter[1], value
    raise ValueError(line)


def _drafts(path: Path) -> list[_Draft]:
    drafts: list[_Draft] = []
    changes: dict[str, str] = {}
    for number, full in enumerate(lines(path), 1):
        for line in full.partition("#")[0].split(";"):
            command = (line.lower().split() or ["done"])[0]
            if command == "change":
                changes["".join(line.lower().split()[1:2])] = " ".join(line.split())
            elif command == "launch":
                name = _NAME.search(line)
                drafts.append(_Draft(name[1] if name else None, tuple(changes.values())))
            elif command == "set":
                drafts = drafts or [_Draft(None, tuple(changes.values()))]
                try:
                    _set(drafts[-1], line)
                except ValueError:
                    raise EftlearnError(
                        f"line {number}, {line.strip()[:80]!r}, does not set a parameter to a number or to a scan "
                        "over a plain list. Write the values out, with decimal points."
                    ) from None
            elif command not in ("done", "0"):
                raise EftlearnError(
                    f"line {number}, {line.strip()[:80]!r}, is not a launch, set or change command, so the point is "
                    "not known. Write the point with set commands, or give the option points."
                )
    return drafts


def _set(draft: _Draft, line: str) -> None:
    key, setting = _setting(line)
    draft.settings.pop(key, None)
    if setting[2]:
        draft.settings[key] = setting
    else:
        draft.recomputed += (setting[0],)


@lru_cache(4096)  # a card for many coefficients repeats the same lines in every launch
def _setting(line: str) -> tuple[str, tuple[str, str | None, list[float]]]:
    parameter, text = parse_set(line)
    if scan := _SCAN.fullmatch(text.strip()):
        return parameter.lower(), (parameter, scan[1], [card_value(repr(c)) for c in scan_values(scan[2])])
    return parameter.lower(), (parameter, None, [] if text.lower().startswith("auto") else [card_value(text)])
