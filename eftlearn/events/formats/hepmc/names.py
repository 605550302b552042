"""What the names of HepMC weights mean, in the styles of MadGraph's Pythia interface, Pythia 8.3, Sherpa and ATLAS."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.lhe.header import Declared
from eftlearn.events.text import fortran_number

_NOMINAL = re.compile(r"(?:|0|weight|default|nominal)(?:_MERGING=[\d.]+)?", re.IGNORECASE)
_MERGING = re.compile(r"_?MERGING=[\d.]+$")
_BOOKKEEPING = re.compile(
    r"(?:EXTRA|IRREG)__.*|MEWeight|WeightNormalisation|NTrials|UserHook|Reweight_Type|(?:AUX_)?bare_not.*|s(?:min|max|comp)"
)
_REWEIGHTING = re.compile(r"rwgt|orig:|param_card|^id=(?!\d+_)", re.IGNORECASE)
_SYSTEMATIC = re.compile(r"mu[rf]|pdf|[if]sr|^var\d|^hard(?:hi|lo)|merging=|alphas|^\d+$", re.IGNORECASE)
_SETTING = re.compile(
    r"(mur|muf|(?:lha)?pdf(?:set)?|dyn(?:_scale)?)[=_ ]*(-?\d+\.?\d*(?:[ed][-+]?\d+)?)[_ ]*", re.IGNORECASE
)


def steady(name: str) -> str:
    """The name on one line, less the value that MadGraph writes into some names in each event."""
    return re.sub(r"^(smin|smax|scomp)=.*", r"\1", " ".join(name.split()))


def is_reweighting(name: str) -> bool:
    """Whether MadGraph's reweighting made it, for certain."""
    return bool(_REWEIGHTING.search(name))


def is_systematic(name: str) -> bool:
    """Whether it is known to be no EFT point: a variation of scales, PDFs or the shower, or a count of trials."""
    known = _BOOKKEEPING.fullmatch(name) or _NOMINAL.fullmatch(name) or _SYSTEMATIC.search(name)
    return bool(known) and not is_reweighting(name)


def may_be_variation(name: str) -> bool:
    return not (_BOOKKEEPING.fullmatch(name) or is_reweighting(name))


def is_trials(name: str) -> bool:
    return name.removeprefix("EXTRA__") == "NTrials"


def find_nominal(names: Sequence[str], asked: str | None) -> int | None:
    """The position of the weight that is `asked` for or has the name of a nominal one; None if there is no such."""
    if asked is not None:
        if steady(asked) not in names:
            raise EftlearnError(f"has no weight {asked}. Its weights are {first_few(names)}.")
        return names.index(steady(asked))
    found = [place for place, name in enumerate(names) if _NOMINAL.fullmatch(name)]
    if len(scales := {merging_scale(names[place]) for place in found}) > 1:
        # MadGraph varies the merging scale for this weight alone, so all others carry the central one.
        central = {merging_scale(name) for name in names if not _NOMINAL.fullmatch(name)} & scales - {""}
        if len(central) != 1:
            raise EftlearnError(
                f"has weights for several merging scales: {first_few(names[place] for place in found)}. "
                "Name the central one with the option weight."
            )
        found = [place for place in found if merging_scale(names[place]) in central]
    return found[0] if found else 0 if len(names) == 1 else None


def label(name: str, nominal: str) -> str:
    """The name less what the shower added to it: the id that the weight had in the LHE file, if it had one."""
    name = name.removesuffix(merging_scale(nominal)).rstrip("_") if merging_scale(nominal) else name
    return name.removeprefix("AUX_").removeprefix("id=") or name


def variations(labels: Sequence[str]) -> list[tuple[str, dict[str, Any]]]:
    """The name and description that each weight would have in an LHE file."""
    settings = [_settings(text) for text in labels]
    members = {int(found["pdf"]) for found in settings if "pdf" in found and _is_central_scale(found)}
    # LHAPDF numbers the members of a set consecutively.
    first_of_set: dict[int, int] = {}
    for member in sorted(members):
        first_of_set[member] = first_of_set.get(member - 1, member)
    described = []
    for text, found in zip(labels, settings, strict=True):
        is_member = "pdf" in found and _is_central_scale(found)
        group = f"PDF set {first_of_set[int(found['pdf'])]}" if is_member else "scale" if found else ""
        attributes = {key: str(value) for key, value in found.items() if is_member or key != "pdf"}
        described.append(Declared(text, "", attributes, {"name": group}).variation())
    return described


def named_by_pythia(labels: Sequence[str]) -> bool:
    """Whether they include the names that Pythia 8.3 gives to the ids 1001 to 1009, whatever the LHE header says."""
    return {f"MUR{mur}_MUF{muf}" for mur, muf in product((1.0, 2.0, 0.5), repeat=2)} <= set(labels)


def central_variation(labels: Sequence[str]) -> int | None:
    """The position of the weight with the central scales and the PDF of the scale variations, if there is one."""
    settings = [_settings(text) for text in labels]
    pdfs = {found.get("pdf") for found in settings if not _is_central_scale(found)}
    central = (i for i, found in enumerate(settings) if found and _is_central_scale(found) and found.get("pdf") in pdfs)
    return next(central, None)


def merging_scale(name: str) -> str:
    """The ending, such as `MERGING=45.000`, that MadGraph's interface gives to every name."""
    return match[0].lstrip("_") if (match := _MERGING.search(name)) else ""


def _settings(text: str) -> dict[str, float]:
    """Of a name such as `MUR0.5_MUF1_PDF261000`; none if it says anything else, as that of a shower variation does."""
    if _SETTING.sub("", text):
        return {}
    keys = {"pdf": "pdf", "lha": "pdf", "dyn": "dyn_scale", "mur": "mur", "muf": "muf"}
    return {keys[key[:3].lower()]: fortran_number(value) for key, value in _SETTING.findall(text)}


def _is_central_scale(found: dict[str, float]) -> bool:
    return found.get("mur", 1) == found.get("muf", 1) == 1 and found.get("dyn_scale", 0) <= 0
