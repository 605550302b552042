"""What the name of a table's column says of it."""

import re

from eftlearn.errors import EftlearnError
from eftlearn.events.raw import Weight
from eftlearn.events.text import fortran_number
from eftlearn.events.weights.labels import labelled_point, spelt_point, term_names

PREFIX = r"(?:w|wgt|weight|rwgt)"
NOMINAL = re.compile(r"(?:w|wgt|(?:event|gen|mc|nominal)?[_ ]?weight)\s*(?:[\[(]pb[\])])?", re.IGNORECASE)
GENERATOR_WEIGHT = re.compile(r"(gen|mc)[_ ]?weight", re.IGNORECASE)
VARIATION = re.compile(r"(?:weight|wgt)[_ ].+", re.IGNORECASE)
LIKE_A_WEIGHT = re.compile(
    r".*(weight|wgt|wght).*|w_?\d+|(gen|mc|evt?|event)_?wt?|wt_?(gen|mc|evt?|event)?", re.IGNORECASE
)
CROSS_SECTION = re.compile(r"(gen|mc|lhe)?_?(cross[_ ]?section|x_?s(ec(tion)?)?)\s*(_?pb|[\[(]pb[\])])?", re.IGNORECASE)
_SETTING = re.compile(r"(\w+)\s*=\s*([^\s=;]+?)\s*(?:[,;\s]\s*(?=\w+\s*=)|$)")
# What tells samples, runs and events apart, or normalises them. Data have none of it, or other values.
BOOKKEEPING = re.compile(
    r"|unnamed: ?\d+|_*index.*|id|row|entry|seed|label|target|is_?(signal|sig|bkg|background|mc|data)"
    r"|(random_?)?(event|evt|run|lumi(nosity)?_?(block|sec(tion)?)|sample|dataset|file|process|mc_?channel)"
    r"[_ ]?(id|idx|index|num(ber)?|n[or])?|lumi|lbn?|bcid|bunch_?crossing|dsid|(n|num|total)_?(gen_?)?(events|evts|gen)"
    r"|.*cross[_ ]?sec.*|sigma_[pf]b|(.*_)?xs(ec\w*|_\w+)?|k_?factor|(gen_?)?filt(er)?_?eff\w*|sum_?w\w*"
    r"|(pu|pileup)_?sys\w*|[in]_?ev(t|ent)?"
    r"|scale_?factor\w*|(?!m_?ll|m_|pt|n_|d_?(r|phi|eta))\w+_sf|sf_\w+",  # sf is also "same flavour"
    re.IGNORECASE,
)


def is_observable(name: str) -> bool:
    """Weights of unknown meaning are not: they would leak the answer to the networks."""
    return not (BOOKKEEPING.fullmatch(name) or LIKE_A_WEIGHT.fullmatch(name) or names_a_weight(name))


def names_a_weight(name: str) -> bool:
    return bool(NOMINAL.fullmatch(name) or column_weight(name))


def column_weight(name: str) -> Weight | None:
    """The meaning of a name like `w[cW=1, cB=-0.5]`, `w_cW_0p5`, `w_sm` or, for a term, `w[cW*cB]`."""
    if match := re.fullmatch(rf"{PREFIX}\s*[\[(](.*)[\])]", name, re.IGNORECASE):
        inside = match[1].strip()
        if inside.lower() in ("pb", "fb"):
            return None
        if inside.lower() in ("", "sm"):
            return Weight(name)
        if "=" not in inside:
            return Weight.of_term(name, term_names(inside))
        pairs = _SETTING.findall(inside)
        try:
            if not _SETTING.sub("", inside):
                return Weight(name, {key: fortran_number(value.replace(",", ".")) for key, value in pairs})
        except ValueError:
            pass
        raise EftlearnError(f"the column {name!r} does not name a point. Write it as w[cW=1 cB=0.5].")
    match = re.fullmatch(rf"{PREFIX}[_ ](.*)", name, re.IGNORECASE)
    point = spelt_point(match[1]) if match else labelled_point(name)
    return None if point is None else Weight(name, point)
