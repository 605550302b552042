"""MadGraph's parameter card, and which of its entries may be Wilson coefficients."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from math import isfinite
from pathlib import Path

from eftlearn.errors import EftlearnError
from eftlearn.events.text import fortran_number, lines

LEAST_CUT_OFF = 100  # GeV
_SM_BLOCKS = ("mass_", "decay_", "width_", "sminputs_", "yukawa_", "loop_", "renor_", "smeftcutoff_")
_SM_NAMES = re.compile(r"m[tbczwh]|mta|w[tzwh]|wta|ym[tbc]|ymtau|aewm1|gf|as|mu_r|mueft")
_EFT_BLOCK = re.compile(r"eft|dim[5-8]|wilson|anoinputs|newcoup|a[tq]gc|fcnc|^[^_]*cpv")
_EFT_NAME = re.compile(r"c(?!abi|km|os|olou?r|harge)[a-z]\w*|f[smt]\d")


def card_value(text: str) -> float:
    """MadGraph writes 1e-99 for 0 and 9.999999e-01 for 1, to keep a parameter alive in a restricted model."""
    value = fortran_number(text)
    if not isfinite(value):
        raise ValueError(text)
    return 0.0 if abs(value) < 1e-90 else 1.0 if value == 0.9999999 else value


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

    @classmethod
    def read(cls, path: Path) -> "ParamCard":
        """A card, or the one in a banner or an LHE file."""
        if not path.is_file():
            raise EftlearnError(f"{path}: no such parameter card. Check the path.")
        text = "".join(takewhile(lambda line: not re.search("</slha|<init>", line), lines(path)))
        if not (card := cls.parse(text.rpartition("<slha>")[2])).values:
            raise EftlearnError(f"{path}: holds no block of parameters. Give the param_card.dat of the generation.")
        return card

    @cached_property
    def _keys(self) -> dict[str, str]:
        return {**{name.lower(): key for key, name in self.names.items()}, **{key: key for key in self.values}}

    def key(self, parameter: str) -> str | None:
        """The key of a parameter given by name or by key."""
        return self._keys.get(parameter.lower())

    def coefficients(self, blocks: set[str]) -> list[str]:
        """The keys of the Wilson coefficients in `blocks`, and of those with a block or a name as EFT models use."""
        return [
            key
            for key, value in self.values.items()
            for name in [self.names.get(key, "").lower()]
            if (block_of(key) in blocks or _EFT_BLOCK.search(block_of(key)) or _EFT_NAME.fullmatch(name))
            and not (key.startswith(_SM_BLOCKS) or _SM_NAMES.fullmatch(name) or (value >= 1 and "lambda" in name))
        ]


def block_of(key: str) -> str:
    return re.sub(r"(_-?\d+)+$", "", key)


def is_coefficient(key: str, name: str, values: set[float]) -> bool:
    """Whether a parameter that takes `values` is neither of the SM nor the cut-off. Those are never 0 or negative."""
    if key.startswith(_SM_BLOCKS):
        return False
    if "lambda" in name.lower():  # also a name of triple gauge couplings
        return min(values) < LEAST_CUT_OFF
    return not (_SM_NAMES.fullmatch(name.lower()) and min(values) > 0)
