"""The commands of a reweight card, as they are written: `change`, `launch` and `set`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from eftlearn.errors import EftlearnError
from eftlearn.events.text import lines
from eftlearn.events.weights.madgraph.param_card import card_value
from eftlearn.events.weights.madgraph.scans import scan_values

WHOLE_BLOCK = " all"  # ends the name of a setting of every parameter of a block
_SCAN = re.compile(r"scan(?P<tag>\d*)\s*:\s*(?P<values>.*)", re.IGNORECASE)
_SCAN_START = re.compile(r"\bscan\d*\s*:", re.IGNORECASE)
# The name may stand in plain or typographic quotes.
_LAUNCH_NAME = re.compile(r"--rwgt_name[= ]\s*[\"'\u201c\u201d]?(?P<name>[^\s\"'\u201c\u201d]+)", re.IGNORECASE)
_ENDS_OF_A_LAUNCH = ("done", "0")
_MOST_QUOTED = 80  # characters of a command in a message


class SetCommand(NamedTuple):
    """The `parameter`, by name, as `<block>_<index>` or as `<block> all`, and the text of its `value`."""

    parameter: str
    value: str


class Setting(NamedTuple):
    """What a launch does to a parameter.

    Attributes:
        parameter: As it is spelt.
        values: One, those of a scan, or none for a width that is set to `auto`.
        scan_tag: The number in `scan1:`, which is empty for `scan:` and None without a scan.
    """

    parameter: str
    values: list[float]
    scan_tag: str | None = None


@dataclass
class LaunchCommand:
    """A `launch` with the `set` commands after it. With scans, it gives several weights.

    Attributes:
        changes: The `change` commands in force.
        settings: By the parameter in lower case, in the order in which they take effect.
        recomputed: The widths that it sets to `auto`.
    """

    name: str | None
    changes: tuple[str, ...]
    settings: dict[str, Setting] = field(default_factory=dict)
    recomputed: tuple[str, ...] = ()

    def add(self, setting: Setting) -> None:
        key = setting.parameter.lower()
        self.settings.pop(key, None)
        if setting.values:
            self.settings[key] = setting
        else:
            self.recomputed += (setting.parameter,)

    def loops(self, order: Sequence[str] = ()) -> list[list[str]]:
        """The scanned parameters of each loop, outermost first as in `order`. Scans with one tag move together."""
        ranks = {key: rank for rank, key in enumerate(order)}
        scanned = [key for key, setting in self.settings.items() if setting.scan_tag is not None]
        loops: dict[str, list[str]] = {}
        for key in sorted(scanned, key=lambda key: ranks.get(key, len(ranks))):
            loop = self.settings[key].scan_tag or f"of {key} alone"
            loops.setdefault(loop, []).append(key)
        return list(loops.values())


def read_commands(path: Path) -> list[LaunchCommand]:
    """The launches of a reweight card. A `set` before any `launch` starts one."""
    launches: list[LaunchCommand] = []
    changes: dict[str, str] = {}  # the last `change` of each subject, such as model or process
    for line_number, command in _commands(path):
        verb, *arguments = command.lower().split()
        if verb == "change":
            changes[arguments[0] if arguments else ""] = " ".join(command.split())
        elif verb == "launch":
            named = _LAUNCH_NAME.search(command)
            launches.append(LaunchCommand(named["name"] if named else None, tuple(changes.values())))
        elif verb == "set":
            if not launches:
                launches.append(LaunchCommand(None, tuple(changes.values())))
            try:
                launches[-1].add(_setting(command))
            except ValueError:
                raise EftlearnError(
                    f"{_quote(line_number, command)} does not set a parameter to a number or to a scan over a plain "
                    "list. Write the values out, with decimal points."
                ) from None
        elif verb not in _ENDS_OF_A_LAUNCH:
            raise EftlearnError(
                f"{_quote(line_number, command)} is not a launch, set or change command, so the point is not known. "
                "Write the point with set commands, or give the option points."
            )
    return launches


def parse_set(line: str) -> SetCommand:
    """Of `set [param_card] <parameter> <value>`. Anything else is a ValueError."""
    scan = _SCAN_START.search(line)
    end_of_words = scan.start() if scan else len(line)
    arguments = line[:end_of_words].replace("=", " ").split()[1:]
    words = [word for word in arguments if word.lower() != "param_card"]
    if scan:
        words.append(line[end_of_words:])
    *parameter, value = words
    return SetCommand(_parameter(parameter), value)


def _parameter(words: Sequence[str]) -> str:
    """Of `<name>`, `<block> <index>...`, `<block> <name>` or `<block> all`."""
    if len(words) == 1:
        return words[0]
    block, *rest = words
    block = block.lower()
    if all(word.lstrip("-").isdigit() for word in rest):
        return "_".join(["decay" if block == "width" else block, *rest])
    if len(rest) == 1 and rest[0].isidentifier():
        return block + WHOLE_BLOCK if rest[0].lower() == "all" else rest[0]
    raise ValueError(" ".join(words))


def _commands(path: Path) -> Iterator[tuple[int, str]]:
    """Each command without comments, after the number of its line."""
    for line_number, line in enumerate(lines(path), 1):
        for command in line.partition("#")[0].split(";"):
            if command.strip():
                yield line_number, command


@lru_cache(4096)  # a card for many coefficients repeats the same lines in every launch
def _setting(command: str) -> Setting:
    parameter, text = parse_set(command)
    scan = _SCAN.fullmatch(text.strip())
    if scan:
        return Setting(parameter, [card_value(repr(value)) for value in scan_values(scan["values"])], scan["tag"])
    if text.lower().startswith("auto"):
        return Setting(parameter, [])
    return Setting(parameter, [card_value(text)])


def _quote(line_number: int, command: str) -> str:
    return f"line {line_number}, {command.strip()[:_MOST_QUOTED]!r},"
