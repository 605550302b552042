"""MadGraph's parameter card, and which of its entries may be Wilson coefficients."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from eftlearn.errors import EftlearnError
from eftlearn.events.text import fortran_number, lines

LEAST_CUT_OFF = 100  # GeV; no coefficient that is called lambda is as large
# MadGraph writes 1e-99 for 0 and 9.999999e-01 for 1, to keep a parameter alive in a restricted model.
_STANDS_FOR_ZERO_BELOW = 1e-90
_STANDS_FOR_ONE = 0.9999999

# How the keys begin in the blocks that hold no coefficients.
_SM_BLOCKS = ("mass_", "decay_", "width_", "sminputs_", "yukawa_", "loop_", "renor_", "smeftcutoff_")
# Masses, widths, Yukawa masses, couplings and scales.
_SM_NAME = re.compile(r"m[tbczwh]|mta|w[tzwh]|wta|ym[tbc]|ymtau|aewm1|gf|as|mu_r|mueft")
# Parts of the names that EFT models give to their blocks.
EFT_BLOCK = re.compile(r"eft|dim[5-8]|wilson|anoinputs|newcoup|a[tq]gc|fcnc|^[^_]*cpv")
# Such as cW but not cabi, ckm, cos, colour or charge; or fS0, fM1 and fT2 of dimension eight.
EFT_NAME = re.compile(r"c(?!abi|km|os|olou?r|harge)[a-z]\w*|f[smt]\d")
_INDEX = re.compile(r"_(-?\d+)")
_TRAILING_INDICES = re.compile(r"(_-?\d+)+$")
_END_OF_CARD = re.compile("</slha|<init>")  # in a banner or an LHE file


def card_value(text: str) -> float:
    """The finite number that `text` stands for, or a ValueError."""
    value = fortran_number(text)
    if not isfinite(value):
        raise ValueError(text)
    if abs(value) < _STANDS_FOR_ZERO_BELOW:
        return 0.0
    return 1.0 if value == _STANDS_FOR_ONE else value


@dataclass(frozen=True)
class ParamCard:
    """The generation point. Parameters are keyed `<block>_<index>`; `names` holds those with a name of their own."""

    values: dict[str, float]
    names: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "ParamCard":
        entries = list(_entries(text))
        values = {entry.key: entry.value for entry in entries}
        comments = {entry.key: entry.first_word_of_comment for entry in entries}
        return cls(values, _usable_names(comments))

    @classmethod
    def read(cls, path: Path) -> "ParamCard":
        """A card, or the one in a banner or an LHE file."""
        if not path.is_file():
            raise EftlearnError(f"{path}: no such parameter card. Check the path.")
        text = "".join(takewhile(lambda line: not _END_OF_CARD.search(line), lines(path)))
        card = cls.parse(text.rpartition("<slha>")[2])
        if not card.values:
            raise EftlearnError(f"{path}: holds no block of parameters. Give the param_card.dat of the generation.")
        return card

    @cached_property
    def _keys(self) -> dict[str, str]:
        by_name = {name.lower(): key for key, name in self.names.items()}
        return by_name | {key: key for key in self.values}

    def key(self, parameter: str) -> str | None:
        """The key of a parameter given by name or by key."""
        return self._keys.get(parameter.lower())

    def coefficients(self, blocks: set[str]) -> list[str]:
        """The keys of the Wilson coefficients in `blocks`, and of those with a block or a name as EFT models use."""
        keys = []
        for key, value in self.values.items():
            name = self.names.get(key, "").lower()
            block = block_of(key)
            is_of_eft = block in blocks or EFT_BLOCK.search(block) or EFT_NAME.fullmatch(name)
            is_of_sm = key.startswith(_SM_BLOCKS) or _SM_NAME.fullmatch(name)
            is_cut_off = "lambda" in name and value >= 1  # in TeV or GeV
            if is_of_eft and not (is_of_sm or is_cut_off):
                keys.append(key)
        return keys


class _Entry(NamedTuple):
    key: str
    value: float
    first_word_of_comment: str


def _entries(text: str) -> Iterator[_Entry]:
    """The numbers in the blocks of a card, and the widths. The branching ratios below a width are skipped."""
    block = None
    for line in text.splitlines():
        content, _, comment = line.partition("#")
        words = content.lower().split()
        if len(words) < 2:
            continue
        if words[0] == "block":
            block = words[1]
            continue
        if words[0] == "decay":
            block = None
            key = "_".join(words[:-1])
        elif block:
            key = "_".join([block, *words[:-1]])
        else:
            continue
        try:
            value = card_value(words[-1])
        except ValueError:
            continue  # such as a width of `auto`
        yield _Entry(key, value, next(iter(comment.split()), ""))


def _usable_names(comments: Mapping[str, str]) -> dict[str, str]:
    """The comments that name one parameter. MadMiner writes its own name on each line that it sets."""
    uses = Counter(name.lower() for name in comments.values())
    return {
        key: name
        for key, name in comments.items()
        if name.isidentifier() and uses[name.lower()] == 1 and name.lower() != "madminer"
    }


def block_of(key: str) -> str:
    return _TRAILING_INDICES.sub("", key)


def indices_of(key: str) -> list[int]:
    return [int(index) for index in _INDEX.findall(key)]


def is_coefficient(key: str, name: str, values: set[float]) -> bool:
    """Whether a parameter that takes `values` is neither of the SM nor the cut-off. Those are never 0 or negative."""
    if key.startswith(_SM_BLOCKS):
        return False
    if "lambda" in name.lower():  # also a name of triple gauge couplings
        return min(values) < LEAST_CUT_OFF
    return not (_SM_NAME.fullmatch(name.lower()) and min(values) > 0)
