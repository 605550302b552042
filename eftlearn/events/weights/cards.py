"""MadGraph's reweight and parameter cards."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import product
from math import isfinite, prod
from pathlib import Path

from eftlearn.errors import EftlearnError
from eftlearn.events.text import fortran_number, lines
from eftlearn.storage import PathLike

MAX_LAUNCHES = 100_000
_SCAN = re.compile(r"scan(\d*)\s*:\s*(.*)", re.IGNORECASE)
_NAME = re.compile(r"--rwgt_name[= ]\s*[\"'\u201c\u201d]?([^\s\"'\u201c\u201d]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Launch:
    """One weight: what it sets, by name or as `<block>_<index>`, and the `change` commands in force."""

    name: str
    values: dict[str, float]
    changes: tuple[str, ...] = ()


@dataclass
class _Draft:
    name: str | None
    changes: tuple[str, ...]
    values: dict[str, float | tuple[str, list[float]]] = field(default_factory=dict)


def card_value(text: str) -> float:
    """MadGraph writes 1e-99 for 0 and 9.999999e-01 for 1, to keep a parameter alive in a restricted model."""
    value = fortran_number(text)
    if not isfinite(value):
        raise ValueError(text)
    return 0.0 if abs(value) < 1e-90 else 1.0 if value == 0.9999999 else value


def parse_set(line: str) -> tuple[str, str]:
    """The parameter and the value's text of `set [param_card] <name> | <block> <index>... <value>`."""
    line, scan = re.split(r"(?i)(?=\bscan\d*\s*:)|$", line.replace("=", " ").strip(), maxsplit=1)
    words = [word for word in line.split()[1:] if word.lower() != "param_card"] + ([scan] if scan else [])
    if len(words) < 2 or not all(word.lstrip("-").isdigit() for word in words[1:-1]):
        raise ValueError(line)
    return (words[0] if len(words) == 2 else "_".join(words[:-1]).lower()), words[-1]


def read_card(path: PathLike) -> list[Launch]:
    """The launches of a reweight card in order, with scans spelt out."""
    if not Path(path).is_file():
        raise EftlearnError(f"{path}: no such reweight card. Check the path.")
    try:
        launches = _launches(_drafts(Path(path)))
    except EftlearnError as error:
        raise EftlearnError(f"{path}: {error}") from None
    if not any(launch.values for launch in launches):
        raise EftlearnError(f"{path}: no launch sets a parameter. Give the reweight card that made the weights.")
    return launches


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
                    key, text = parse_set(line)
                    key = next((old for old in drafts[-1].values if old.lower() == key.lower()), key)
                    drafts[-1].values[key] = _value(text)
                except ValueError:
                    if not line.lower().rstrip().endswith("auto"):  # a width that MadGraph computes
                        raise EftlearnError(
                            f"line {number}, {line.strip()[:80]!r}, does not set a parameter to a number or to a scan "
                            "over a plain list. Write the values out, with decimal points."
                        ) from None
            elif command not in ("done", "0"):
                raise EftlearnError(
                    f"line {number}, {line.strip()[:80]!r}, is not a launch, set or change command, "
                    "so the point is not "
                    "known. Write the point with set commands, or give the option points."
                )
    return drafts


def _value(text: str) -> float | tuple[str, list[float]]:
    if not (scan := _SCAN.fullmatch(text.strip())):
        return card_value(text)
    if not (items := re.fullmatch(r"[\[(](.+?),?\s*[\])]", scan[2].strip())):
        raise ValueError(text)
    return scan[1], [card_value(item) for item in items[1].split(",")]


def _launches(drafts: list[_Draft]) -> list[Launch]:
    launches: dict[str, Launch] = {}
    count = 0
    for draft in drafts:
        # Scans with one tag move together; each untagged one is an axis of its own.
        axes: dict[str, dict[str, list[float]]] = {}
        for key, value in draft.values.items():
            if isinstance(value, tuple):
                axes.setdefault(value[0] or f" {key}", {})[key] = value[1]
        lengths = [{len(values) for values in axis.values()} for axis in axes.values()]
        if any(len(length) > 1 for length in lengths):
            raise EftlearnError("two scans with the same tag differ in length. Give them the same number of values.")
        if count + prod(min(length) for length in lengths) > MAX_LAUNCHES:
            raise EftlearnError(f"has over {MAX_LAUNCHES} points. Use a smaller scan.")
        for number, steps in enumerate(product(*(range(min(length)) for length in lengths))):
            count += 1
            scanned = {
                key: values[i] for axis, i in zip(axes.values(), steps, strict=True) for key, values in axis.items()
            }
            name = f"rwgt_{count}" if draft.name is None else f"{draft.name}_{number}" if axes else draft.name
            launches.pop(name, None)
            launches[name] = Launch(name, {**draft.values, **scanned}, draft.changes)  # type: ignore[dict-item]
    return list(launches.values())


@dataclass(frozen=True)
class ParamCard:
    """The generation point. Parameters are keyed `<block>_<index>`; `names` holds those with a name of their own."""

    values: dict[str, float]
    names: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "ParamCard":
        values, comments, block = {}, {}, ""
        for line in text.splitlines():
            content, _, comment = line.partition("#")
            words = content.lower().split()
            if words[:1] == ["block"] and len(words) > 1:
                block = words[1]
            elif len(words) > 1:
                if words[0] == "decay":
                    block = ""
                elif not block:
                    continue
                key = "_".join([block, *words[:-1]] if block else words[:-1])
                try:
                    values[key] = card_value(words[-1])
                except ValueError:
                    continue
                comments[key] = (comment.split() or [""])[0]
        uses = Counter(name.lower() for name in comments.values())
        names = {key: name for key, name in comments.items() if name.isidentifier() and uses[name.lower()] == 1}
        return cls(values, {key: name for key, name in names.items() if name.lower() != "madminer"})

    def key(self, parameter: str) -> str | None:
        """The key of a parameter given by name or by key."""
        if parameter.lower() in self.values:
            return parameter.lower()
        return next((key for key, name in self.names.items() if name.lower() == parameter.lower()), None)
