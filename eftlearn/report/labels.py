"""The words on the figures. A label that the user sets may hold LaTeX; a name from a file is always plain text."""

import re
from collections.abc import Mapping
from typing import Any

from eftlearn.common.config import parse
from eftlearn.errors import EftlearnError
from eftlearn.report.content import Content, level, luminosity_text, setting
from eftlearn.report.options import Appearance

# The built-in generators' own symbols and units, by `data.source`.
_BUILT_IN = {
    "zw": Appearance({"G_phi": r"$G_\varphi$", "G_W": "$G_W$"}, "TeV$^{-2}$", energy=14),
    "drell_yan": Appearance(units="TeV$^{-2}$", energy=14),
}
# What a table leaves out of a unit: commands for fonts, commands for spaces, and the signs of LaTeX's syntax.
_MARKUP = re.compile(r"\\(math[a-z]+|text|rm)\b|\\[,;!]|[${}\\]")


def checked_appearance(settings: Mapping[str, Any] | None) -> Appearance:
    """The group `report`, refused if matplotlib could not draw one of its texts."""
    given = parse(Appearance, settings or {}, "report")
    for key, text in _texts_in(given).items():
        fault = _fault_in(text)
        if fault:
            raise EftlearnError(f"report.{key} is {text!r}, which {fault}")
    return given


def _texts_in(appearance: Appearance) -> dict[str, str]:
    """By their keys in the config."""
    texts = {f"labels.{name}": text for name, text in (appearance.labels or {}).items()}
    if isinstance(appearance.units, str):
        texts["units"] = appearance.units
    else:
        texts |= {f"units.{name}": text for name, text in (appearance.units or {}).items()}
    return texts | {"experiment": appearance.experiment or "", "status": appearance.status or ""}


def _fault_in(text: str) -> str | None:
    if not text.isprintable():
        return r"holds a control character. In YAML, put LaTeX such as \tau between single quotes."
    dollars = text.count("$") - text.count(r"\$")
    if not dollars:
        return None
    if dollars % 2:
        return r"has a $ without its partner. Close it, or write \$ for the sign itself."
    # Reading a config need not wait for matplotlib.
    from matplotlib.mathtext import MathTextParser

    from eftlearn.report.style import styled

    try:
        with styled():
            MathTextParser("path").parse(text)
    except (ValueError, RecursionError) as error:
        cause = str(error).strip().splitlines()[-1]
        return f"matplotlib cannot typeset ({cause}). Use only the LaTeX of its mathtext, without macros of your own."
    return None


class Labels:
    """The labels and units that some results were asked for with. Names match in any letter case."""

    def __init__(self, results: Content) -> None:
        given = parse(Appearance, setting(results, "evaluation", "report") or {}, "report")
        built_in = _built_in(results)
        self._labels: dict[str, str] = {}
        self._units: dict[str, str] = {}
        for appearance in (built_in, given):
            units = appearance.units
            if isinstance(units, str):
                units = dict.fromkeys(results["coefficients"], units)
            self._labels |= _in_lower_case(appearance.labels)
            self._units |= _in_lower_case(units)
        self.experiment = given.experiment or ""
        self.status = given.status or ""
        self.level = level(results)
        energy = given.energy or built_in.energy
        self.energy = f"{energy:g} TeV" if energy else ""
        self.conditions = f"{luminosity_text(results)} fb$^{{-1}}$"
        if energy:
            self.conditions += f" ({self.energy})"

    def name(self, name: str, most: int = 32) -> str:
        return self._labels.get(name.lower()) or literal(name, most)

    def unit(self, name: str) -> str:
        return self._units.get(name.lower(), "")

    def axis(self, name: str, unit: str | None = None) -> str:
        """The label with its unit, or with `unit` if the numbers are known to be in that."""
        unit = unit or self.unit(name)
        return f"{self.name(name)} [{unit}]" if unit else self.name(name)

    def point(self, point: Mapping[str, float], most: int = 3) -> str:
        parts = [f"{self.name(name, 16)} = {value:.3g}" for name, value in point.items()]
        if len(parts) > most:
            parts = [*parts[:most], "…"]
        return ", ".join(parts)

    def plain_unit(self, name: str) -> str:
        """For a table: TeV$^{-2}$ becomes TeV^-2."""
        return _MARKUP.sub("", self.unit(name))


def literal(words: str, most: int = 48) -> str:
    """A user's words for a figure: never read as mathematics, and not endless."""
    if len(words) > most:
        words = words[: most - 1] + "…"
    return words.replace("$", r"\$")


def _built_in(results: Content) -> Appearance:
    """That of the generator, unless a map has replaced its coefficients."""
    if results.get("map"):
        return Appearance()
    return _BUILT_IN.get(setting(results, "training", "data", "source"), Appearance())


def _in_lower_case(texts: Mapping[str, str] | None) -> dict[str, str]:
    return {name.lower(): text for name, text in (texts or {}).items()}
