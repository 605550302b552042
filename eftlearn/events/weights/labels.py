"""What the name of a weight says of it."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from eftlearn.errors import EftlearnError

# A number as a name can hold it, such as `1.0`, `m0p5` or `1em3`.
_NUMBER = r"(?:m|min|minus|-)?\d+(?:[p.]\d*)?(?:e[m-]?\d+)?"
_SPELT_MINUS = re.compile("minus|min|m")
_NAME_AND_VALUE = re.compile(rf"([A-Za-z][A-Za-z0-9]*)_({_NUMBER})(?:_|$)", re.IGNORECASE)
# The ids of CMS, to which MadGraph adds `_nlo` at NLO.
_EFT_LABEL = re.compile(r"EFTrwgt\d*_(?P<point>.*?)(?:_nlo)?", re.IGNORECASE)
_SQUARE = re.compile(r"(?P<name>\w+)(?:\^|\*\*)2")
_COUPLING_MODIFIER = re.compile(
    r"kappa_?(?!.*(til|odd))\w*|k_?([tbcvfwzlg]|2v|tau|mu|top|lambda|sm|h(tt|bb|cc|ll|gg|aa|za))|c(hhh|2v|v)|g1z",
    re.IGNORECASE,
)
_PDF_MEMBER = re.compile(r"(lha)?pdf(id)?|lhepdf|member|replica")
# What generators and experiments call their variations, which would otherwise pass for coefficients.
_SYSTEMATIC = re.compile(
    r"""
    # scales and couplings
    mu[rf]? | mur?muf | (ren|fac|qcd|running)?scales? | (ren|fac)scfact | alpsfact | dyn | q2
    | alpha_?s | as | qcd | ewk?
    # parton densities
    | (lha|nn)?pdf(set|var|id|\d)? | member(id)? | mem | replica | eig(en)? | lhe(scale|pdf)\w*
    | (nnpdf|pdf4lhc|cteq|mmht|msht)\w* | ct1[048]\w*
    # showers and merging
    | [if]sr\w* | ps | psweight | hdamp | shower | tune | var3c | merging | x?qcut | tms
    # the detector and other corrections
    | pileup | pu | je[scr] | btag | sf | lepsf | prefir(e|ing) | trig(ger)? | toppt
    # masses
    | m(t|top|w|z|h) | (q|t|top|b|c|w|z|h)_?(mass|width)
    # any variation
    | sys(t|tematic)? | var(iation)? | up | down | nominal
    """,
    re.IGNORECASE | re.VERBOSE,
)


def is_name_of_sm(label: str) -> bool:
    return label.lower() in ("sm", "sm_point")


def is_systematic(name: str) -> bool:
    """Whether a parameter is a scale, a PDF or the like, and no coefficient."""
    return bool(_SYSTEMATIC.fullmatch(name))


def is_coupling_modifier(name: str) -> bool:
    """Whether it is the usual name of a factor on a coupling of the SM, where it is 1.

    >>> [is_coupling_modifier(name) for name in ("kHtt", "kappa_t", "C2V", "kAtt", "dkappa", "kappa_tilde", "ctG")]
    [True, True, True, False, False, False, False]
    """
    return bool(_COUPLING_MODIFIER.fullmatch(name))


def spelt_point(text: str) -> dict[str, float] | None:
    """The point in a text like `ctG_1.0_ctW_m0p5` or `sm`."""
    if is_name_of_sm(text):
        return {}
    left_over = _NAME_AND_VALUE.sub("", text)
    if left_over or not text:
        return None
    return {name: _spelt_number(value) for name, value in _NAME_AND_VALUE.findall(text)}


def _spelt_number(text: str) -> float:
    return float(_SPELT_MINUS.sub("-", text.lower()).replace("p", "."))


def labelled_point(label: str) -> dict[str, float] | None:
    """The point in a weight's id, such as `EFTrwgt3_ctG_1.0_ctW_m0p5`."""
    match = _EFT_LABEL.fullmatch(label)
    return spelt_point(match["point"]) if match else None


def term_names(text: str) -> list[str]:
    """The coefficients that a term such as `1`, `cW`, `cW^2` or `cW*cB` multiplies."""
    text = text.replace(" ", "")
    if text.lower() in ("1", "sm"):
        return []
    square = _SQUARE.fullmatch(text)
    names = [square["name"], square["name"]] if square else text.split("*")
    if len(names) > 2 or not all(name.isidentifier() for name in names):
        raise EftlearnError(f"{text!r} is not a term of a quadratic. Write it as 1, cW, cW^2 or cW*cB.")
    return names


def plain_label(label: str) -> str:
    """Without letter case, and without the `_nlo` that MadGraph adds at NLO."""
    return label.strip().lower().removesuffix("_nlo")


def halved_and_doubled(points: Iterable[Mapping[str, float]]) -> list[str]:
    """The names that have the values of a scale variation, 0.5 and 2, and no others but 0 and 1."""
    values_by_name: dict[str, set[float]] = {}
    for point in points:
        for name, value in point.items():
            values_by_name.setdefault(name, set()).add(value)
    return [name for name, values in values_by_name.items() if values - {0, 1} == {0.5, 2}]


def variation_of(point: dict[str, float], coefficients: list[str] | None) -> dict[str, Any] | None:
    """What is known of a weight whose name spells `point`, if that is a variation such as `muR_2` and no EFT point."""
    asked = {name.lower() for name in coefficients or ()}
    values = {name.lower(): value for name, value in point.items()}
    if not values or not all(_SYSTEMATIC.fullmatch(name) and name not in asked for name in values):
        return None
    if values.keys() <= {"mur", "muf"}:
        return {"kind": "scale", "mur": values.get("mur", 1.0), "muf": values.get("muf", 1.0)}
    name, *other_names = values
    if _PDF_MEMBER.fullmatch(name) and not other_names:
        return {"kind": "pdf", "member": int(values[name])}
    return {"kind": "other"}
