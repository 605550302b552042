"""MadGraph's reweight cards, as the list of the weights that they make."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path

from eftlearn.common.storage import PathLike
from eftlearn.errors import EftlearnError
from eftlearn.events.weights.madgraph.commands import LaunchCommand, read_commands
from eftlearn.events.weights.madgraph.param_card import ParamCard
from eftlearn.events.weights.madgraph.scans import MAX_LAUNCHES

# The names from whose highest number MadGraph counts on for a launch without a name.
_NUMBERED_NAME = re.compile(r"(?:rwgt_)?(?P<number>[0-9]+)")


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


class ReweightCard:
    """A card that has been read, but whose scans can be spelt out only once their nesting is known."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            raise EftlearnError(f"{path}: no such reweight card. Check the path.")
        try:
            self._commands = read_commands(self.path)
        except EftlearnError as error:
            raise EftlearnError(f"{path}: {error}") from None
        if not any(command.settings for command in self._commands):
            raise EftlearnError(f"{path}: no launch sets a parameter. Give the reweight card that made the weights.")

    def nested(self) -> list[str]:
        """The parameters of nested scans, in lower case. MadGraph nests them in the order of the parameter card."""
        parameters = []
        for command in self._commands:
            loops = command.loops()
            if len(loops) > 1:
                parameters += [key for loop in loops for key in loop]
        return list(dict.fromkeys(parameters))

    def launches(self, order: Sequence[str] = ()) -> list[Launch]:
        """All of them, with scans spelt out and nested as in `order`. A repeated name replaces the earlier launch."""
        launches: dict[str, Launch] = {}
        n_points = 0
        highest_number = 0
        for command in self._commands:
            loops = command.loops(order)
            lengths = [self._length(command, loop) for loop in loops]
            n_points += prod(lengths)
            if n_points > MAX_LAUNCHES:
                raise EftlearnError(f"{self.path}: has over {MAX_LAUNCHES} points. Use a smaller scan.")
            for index, values in enumerate(_scanned_values(command, loops, lengths)):
                if command.name:
                    name = f"{command.name}_{index}" if loops else command.name
                else:
                    name = f"rwgt_{highest_number + 1}"
                highest_number = max(highest_number, _number_in(name))
                launches.pop(name, None)
                launches[name] = Launch(name, values, command.changes, command.recomputed)
        return list(launches.values())

    def _length(self, command: LaunchCommand, loop: Sequence[str]) -> int:
        lengths = {len(command.settings[key].values) for key in loop}
        if len(lengths) > 1:
            raise EftlearnError(f"{self.path}: two scans with one tag differ in length. Give them as many values.")
        return lengths.pop()


def read_card(path: PathLike) -> list[Launch]:
    """The launches of a reweight card, with scans nested as they are written."""
    return ReweightCard(path).launches()


def _scanned_values(
    command: LaunchCommand, loops: Sequence[Sequence[str]], lengths: Sequence[int]
) -> Iterator[dict[str, float]]:
    """What `command` sets in each pass through its loops. Without loops there is one pass."""
    for counters in product(*map(range, lengths)):
        positions = {key: counter for loop, counter in zip(loops, counters, strict=True) for key in loop}
        yield {setting.parameter: setting.values[positions.get(key, 0)] for key, setting in command.settings.items()}


def _number_in(name: str) -> int:
    numbered = _NUMBERED_NAME.fullmatch(name)
    return int(numbered["number"]) if numbered else 0
