"""What the name of a weight says of it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from eftlearn.errors import EftlearnError

_NUMBER = r"(?:m|min|minus|-)?\d+(?:[p.]\d*)?(?:e[m-]?\d+)?"
_SPELT = re.compile(rf"([A-Za-z][A-Za-z0-9]*)_({_NUMBER})(?:_|$)", re.IGNORECASE)
_SYSTEMATIC = re.compile(
    r"mu[rf]?|mur?muf|(ren|fac|qcd)?scales?|(lha|nn)?pdf(set|var|id)?|member|replica|eig(en)?|alpha_?s|[if]sr|ps|hdamp"
    r"|pileup|pu|je[scr]|btag|sf|lepsf|prefir(e|ing)|sys(t|tematic)?|var(iation)?|up|down|nominal"
    r"|toppt|trig(ger)?|shower|tune|merging|x?qcut|tms|ewk?|qcd|q2|as|dyn|mem|var3c|(ren|fac)scfact|alpsfact"
    r"|[if]sr\w+|lhe(scale|pdf)\w*|psweight|(nnpdf|pdf4lhc|cteq|mmht|msht)\w*|ct1[048]\w*|m(t|top|w|z|h)",
    re.IGNORECASE,
)


def spelt_point(text: str) -> dict[str, float] | None:
    """The point in a text like `ctG_1.0_ctW_m0p5` or `sm`."""
    if text.lower() in ("sm", "sm_point"):
        return {}
    if not text or _SPELT.sub("", text):
        return None
    numbers = {
        name: re.sub("minus|min|m", "-", value.lower()).replace("p", ".") for name, value in _SPELT.findall(text)
    }
    return {name: float(value) for name, value in numbers.items()}


def labelled_point(label: str) -> dict[str, float] | None:
    """The point in a weight's id, such as `EFTrwgt3_ctG_1.0_ctW_m0p5`."""
    match = re.fullmatch(r"EFTrwgt\d*_(.*?)(?:_nlo)?", label, re.IGNORECASE)
    return spelt_point(match[1]) if match else None


def term_names(text: str) -> list[str]:
    """The coefficients that a term such as `1`, `cW`, `cW^2` or `cW*cB` multiplies."""
    text = text.replace(" ", "")
    if text.lower() in ("1", "sm"):
        return []
    square = re.fullmatch(r"(\w+)(?:\^|\*\*)2", text)
    names = [square[1]] * 2 if square else text.split("*")
    if len(names) > 2 or not all(name.isidentifier() for name in names):
        raise EftlearnError(f"{text!r} is not a term of a quadratic. Write it as 1, cW, cW^2 or cW*cB.")
    return names


def plain_label(label: str) -> str:
    """Without letter case, and without the `_nlo` that MadGraph adds at NLO."""
    return label.strip().lower().removesuffix("_nlo")


def halved_and_doubled(points: Iterable[Mapping[str, float]]) -> list[str]:
    """The names that have the values of a scale variation, 0.5 and 2, and no others but 0 and 1."""
    values: dict[str, set[float]] = {}
    for point in points:
        for name, value in point.items():
            values.setdefault(name, set()).add(value)
    return [name for name, own in values.items() if own - {0, 1} == {0.5, 2}]


def variation_of(point: dict[str, float], coefficients: list[str] | None) -> dict[str, Any] | None:
    """What is known of a weight whose name spells `point`, if that is a variation such as `muR_2` and no EFT point."""
    asked = {name.lower() for name in coefficients or ()}
    values = {name.lower(): value for name, value in point.items()}
    if not values or not all(_SYSTEMATIC.fullmatch(name) and name not in asked for name in values):
        return None
    if values.keys() <= {"mur", "muf"}:
        return {"kind": "scale", "mur": values.get("mur", 1.0), "muf": values.get("muf", 1.0)}
    return {"kind": "other"}
