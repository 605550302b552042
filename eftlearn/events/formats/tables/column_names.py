"""What the name of a table's column says of it. Letter case never matters."""

import re
from typing import Any

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.hepmc.variations import describe
from eftlearn.events.raw import Weight
from eftlearn.events.text import fortran_number
from eftlearn.events.weights.labels import labelled_point, spelt_point, term_names


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


_PREFIX = r"(?:w|wgt|weight|rwgt)"
_BEGINNING_OF_A_WEIGHT = _any_of(_PREFIX)
_WEIGHT_WITH_BRACKETS = _any_of(rf"{_PREFIX}\s*[\[(](?P<inside>.*)[\])]")  # w[cW=1]
_WEIGHT_WITH_SUFFIX = _any_of(rf"{_PREFIX}[_ ](?P<suffix>.*)")  # w_cW_0p5
PATTERN_WITH_STEM = _any_of(rf"{_PREFIX}_[^*?[]")  # weight_pdf*, but not weight_*
# `cW=1` up to the next name and `=`, so that a comma may part two settings or be a decimal mark.
_SETTING = re.compile(r"(\w+)\s*=\s*([^\s=;]+?)\s*(?:[,;\s]\s*(?=\w+\s*=)|$)")

NOMINAL = _any_of(r"(?:w|wgt|(?:event|gen|mc|nominal)?[_ ]?weight)\s*(?:[\[(]pb[\])])?")  # eventWeight, w [pb]
GENERATOR_WEIGHT = _any_of(r"(gen|mc)[_ ]?weight")
VARIATION = _any_of(r"(?:weight|wgt)[_ ].+")
LIKE_A_WEIGHT = _any_of(
    r".*(weight|wgt|wght).*",
    r"w_?\d+",
    r"(gen|mc|evt?|event)_?wt?",
    r"wt_?(gen|mc|evt?|event)?",
)
CROSS_SECTION = _any_of(r"(gen|mc|lhe)?_?(cross[_ ]?section|x_?s(ec(tion)?)?)\s*(_?pb|[\[(]pb[\])])?")

# What tells samples, runs and events apart, or normalises them. Data have none of it, or other values.
_NUMBERED_THING = r"(event|evt|run|lumi(nosity)?_?(block|sec(tion)?)|sample|dataset|file|process|mc_?channel)"
BOOKKEEPING = _any_of(
    # The index of a data frame, which may have no name.
    r"|unnamed: ?\d+|_*index.*|id|row|entry",
    # Labels for training.
    r"label|target|is_?(signal|sig|bkg|background|mc|data)",
    # Numbers of events, runs and samples.
    rf"(random_?)?{_NUMBERED_THING}[_ ]?(id|idx|index|num(ber)?|n[or])?",
    r"[in]_?ev(t|ent)?|seed|lbn?|bcid|bunch_?crossing|dsid",
    # The normalisation.
    r"lumi|(n|num|total)_?(gen_?)?(events|evts|gen)|sum_?w\w*|k_?factor|(gen_?)?filt(er)?_?eff\w*",
    r".*cross[_ ]?sec.*|sigma_[pf]b|(.*_)?xs(ec\w*|_\w+)?",
    # Corrections. After the name of an observable, sf is "same flavour" and no scale factor.
    r"(pu|pileup)_?sys\w*|scale_?factor\w*|sf_\w+",
    r"(?!m_?ll|m_|pt|n_|d_?(r|phi|eta))\w+_sf",
)


def is_observable(name: str) -> bool:
    """Weights of unknown meaning are not: they would leak the answer to the networks."""
    return not (BOOKKEEPING.fullmatch(name) or LIKE_A_WEIGHT.fullmatch(name) or names_a_weight(name))


def names_a_weight(name: str) -> bool:
    return bool(NOMINAL.fullmatch(name) or column_weight(name))


def begins_like_a_weight(name: str) -> bool:
    return bool(_BEGINNING_OF_A_WEIGHT.match(name))


def column_weight(name: str) -> Weight | None:
    """The meaning of a name like `w[cW=1, cB=-0.5]`, `w_cW_0p5`, `w_sm` or, for a term, `w[cW*cB]`."""
    if bracketed := _WEIGHT_WITH_BRACKETS.fullmatch(name):
        return _weight_in_brackets(name, bracketed["inside"].strip())
    suffixed = _WEIGHT_WITH_SUFFIX.fullmatch(name)
    point = spelt_point(suffixed["suffix"]) if suffixed else labelled_point(name)
    return None if point is None else Weight(name, point)


def variation_info(name: str) -> dict[str, Any]:
    """What a name like `weight_MUR2_MUF1` or `weight_pdf260001` says of a variation, as in `Source.variations`."""
    suffixed = _WEIGHT_WITH_SUFFIX.fullmatch(name)
    [variation] = describe([suffixed["suffix"] if suffixed else name])
    if variation.info["kind"] == "other":
        return {"kind": "other"}
    return {key: value for key, value in variation.info.items() if key != "group"}


def _weight_in_brackets(name: str, inside: str) -> Weight | None:
    if inside.lower() in ("pb", "fb"):  # a unit
        return None
    if inside.lower() in ("", "sm"):
        return Weight(name)
    if "=" not in inside:
        return Weight.of_term(name, term_names(inside))
    point = _point(inside)
    if point is None:
        raise EftlearnError(f"the column {name!r} does not name a point. Write it as w[cW=1 cB=0.5].")
    return Weight(name, point)


def _point(settings: str) -> dict[str, float] | None:
    """None if the text holds anything but settings such as `cW=1`."""
    if _SETTING.sub("", settings):
        return None
    try:
        return {name: fortran_number(value.replace(",", ".")) for name, value in _SETTING.findall(settings)}
    except ValueError:
        return None
