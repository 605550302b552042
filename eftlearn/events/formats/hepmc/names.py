"""What the names of HepMC weights mean, in the styles of MadGraph's Pythia interface, Pythia 8.3, Sherpa and ATLAS."""

import re
from collections.abc import Sequence

from eftlearn.errors import EftlearnError, first_few

_NOMINAL = re.compile(r"(?:|0|weight|default|nominal)(?:_MERGING=[\d.]+)?", re.IGNORECASE)
_MERGING_SCALE = re.compile(r"MERGING=[\d.]+$")
# Numbers that Sherpa and MadGraph store among the weights, and that are none.
_BOOKKEEPING = re.compile(
    r"(?:EXTRA|IRREG)__.*|MEWeight|WeightNormalisation|NTrials|UserHook|Reweight_Type|(?:AUX_)?bare_not.*"
    r"|s(?:min|max|comp)"
)
# An id of a launch, or a part of its body. The id of a scale or PDF weight is a number.
_REWEIGHTING = re.compile(r"rwgt|orig:|param_card|^id=(?!\d+_)", re.IGNORECASE)
_SYSTEMATIC = re.compile(r"mu[rf]|pdf|[if]sr|^var\d|^hard(?:hi|lo)|merging=|alphas|^\d+$", re.IGNORECASE)
_NAME_WITH_VALUE = re.compile(r"^(?P<name>smin|smax|scomp)=.*")


def steady_name(name: str) -> str:
    """The name on one line, less the value that MadGraph writes into some names in each event."""
    on_one_line = " ".join(name.split())
    return _NAME_WITH_VALUE.sub(r"\g<name>", on_one_line)


def is_reweighting(name: str) -> bool:
    """Whether MadGraph's reweighting made it, for certain."""
    return bool(_REWEIGHTING.search(name))


def is_systematic(name: str) -> bool:
    """Whether it is known to be no EFT point: a variation of scales, PDFs or the shower, or a count of trials."""
    known = _BOOKKEEPING.fullmatch(name) or _NOMINAL.fullmatch(name) or _SYSTEMATIC.search(name)
    return bool(known) and not is_reweighting(name)


def may_be_variation(name: str) -> bool:
    return not (_BOOKKEEPING.fullmatch(name) or is_reweighting(name))


def find_trials(names: Sequence[str]) -> int | None:
    """The position of the weight in which Sherpa counts the trials behind each event."""
    for place, name in enumerate(names):
        if name.removeprefix("EXTRA__") == "NTrials":
            return place
    return None


def find_nominal(names: Sequence[str], asked: str | None) -> int | None:
    """The position of the weight that is `asked` for or has the name of a nominal one; None if there is no such."""
    if asked is not None:
        if steady_name(asked) not in names:
            raise EftlearnError(f"has no weight {asked}. Its weights are {first_few(names)}.")
        return names.index(steady_name(asked))
    candidates = [name for name in names if _NOMINAL.fullmatch(name)]
    if len(set(map(merging_scale, candidates))) > 1:
        candidates = _at_central_merging_scale(candidates, names)
    if candidates:
        return names.index(candidates[0])
    return 0 if len(names) == 1 else None


def _at_central_merging_scale(candidates: Sequence[str], names: Sequence[str]) -> list[str]:
    """MadGraph varies the merging scale for the nominal weight alone, so all others carry the central one."""
    of_others = {merging_scale(name) for name in names if name not in candidates}
    central = {scale for scale in map(merging_scale, candidates) if scale and scale in of_others}
    if len(central) != 1:
        raise EftlearnError(
            f"has weights for several merging scales: {first_few(candidates)}. "
            "Name the central one with the option weight."
        )
    return [name for name in candidates if merging_scale(name) in central]


def label(name: str, nominal: str) -> str:
    """The name less what the shower added to it: the id that the weight had in the LHE file, if it had one."""
    if ending := merging_scale(nominal):
        name = name.removesuffix(ending).rstrip("_")
    return name.removeprefix("AUX_").removeprefix("id=") or name


def merging_scale(name: str) -> str:
    """The ending, such as `MERGING=45.000`, that MadGraph's interface gives to every name."""
    match = _MERGING_SCALE.search(name)
    return match.group() if match else ""
