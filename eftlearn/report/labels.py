"""The words on the figures. A label that the user sets may hold LaTeX; a name from a file is always plain text."""

import re
from collections.abc import Mapping
from typing import Any

from eftlearn.common.config import parse
from eftlearn.errors import EftlearnError
from eftlearn.report.content import Content, level, luminosity_text
from eftlearn.report.options import Appearance

# The built-in generators' own symbols and units, by `data.source`.
_BUILT_IN = {
    "zw": Appearance({"G_phi": r"$G_\varphi$", "G_W": "$G_W$"}, "TeV$^{-2}$", energy=14),
    "drell_yan": Appearance(units="TeV$^{-2}$", energy=14),
}


def checked_appearance(settings: Mapping[str, Any] | None) -> Appearance:
    """The group `report`, refused if matplotlib could not draw one of its texts."""
    given = parse(Appearance, settings or {}, "report")
    texts = {f"labels.{name}": text for name, text in (given.labels or {}).items()}
    units = given.units or {}
    texts |= {"units": units} if isinstance(units, str) else {f"units.{name}": text for name, text in units.items()}
    for key, text in (texts | {"experiment": given.experiment or "", "status": given.status or ""}).items():
        if fault := _fault_in(text):
            raise EftlearnError(f"report.{key} is {text!r}, which {fault}")
    return given


def _fault_in(text: str) -> str | None:
    if not text.isprintable():
        return r"holds a control character. In YAML, put LaTeX such as \tau between single quotes."
    if not (dollars := text.count("$") - text.count(r"\$")):
        return None
    if dollars % 2:
        return r"has a $ without its partner. Close it, or write \$ for the sign itself."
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
        provenance = results.get("provenance", {})
        given = parse(Appearance, (provenance.get("evaluation") or {}).get("report") or {}, "report")
        source = ((provenance.get("training") or {}).get("data") or {}).get("source")
        known = _BUILT_IN.get(source or "", Appearance()) if not results.get("map") else Appearance()
        self._labels: dict[str, str] = {}
        self._units: dict[str, str] = {}
        for one in (known, given):
            units = dict.fromkeys(results["coefficients"], one.units) if isinstance(one.units, str) else one.units
            self._labels |= {name.lower(): text for name, text in (one.labels or {}).items()}
            self._units |= {name.lower(): text for name, text in (units or {}).items()}
        energy = given.energy or known.energy
        self.experiment, self.status, self.level = given.experiment, given.status, level(results)
        self.energy = f"{energy:g} TeV" if energy else ""
        self.conditions = f"{luminosity_text(results)} fb$^{{-1}}$" + (f" ({self.energy})" if energy else "")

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
        return ", ".join(parts[:most]) + ", …" * (len(parts) > most)

    def plain_unit(self, name: str) -> str:
        """For a table: TeV$^{-2}$ becomes TeV^-2."""
        return re.sub(r"\\(math[a-z]+|text|rm)\b|\\[,;!]|[${}\\]", "", self.unit(name))


def literal(words: str, most: int = 48) -> str:
    """A user's words for a figure: never read as mathematics, and not endless."""
    return (words if len(words) <= most else words[: most - 1] + "…").replace("$", r"\$")
