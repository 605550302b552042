"""Scale and PDF weights, from labels such as `MUR0.5_MUF1_PDF261000`."""

import re
from collections.abc import Iterable, Sequence
from itertools import product

from eftlearn.events.formats.lhe.declared import Declared, Variation
from eftlearn.events.text import fortran_number

_SETTING = re.compile(
    r"(?P<name>mur|muf|(?:lha)?pdf(?:set)?|dyn(?:_scale)?)[=_ ]*(?P<value>-?\d+\.?\d*(?:[ed][-+]?\d+)?)[_ ]*",
    re.IGNORECASE,
)
_LHE_ATTRIBUTE = {"lhapdf": "pdf", "lhapdfset": "pdf", "pdfset": "pdf", "dyn": "dyn_scale"}  # for other spellings
_PYTHIA_SCALE_LABELS = {f"MUR{mur}_MUF{muf}" for mur, muf in product((1.0, 2.0, 0.5), repeat=2)}

_Settings = dict[str, float]  # some of mur, muf, pdf and dyn_scale


def describe(labels: Sequence[str]) -> list[Variation]:
    """The name and description that each weight would have in an LHE file."""
    all_settings = [_settings(label) for label in labels]
    first_of_set = _first_members(int(settings["pdf"]) for settings in all_settings if _is_pdf_member(settings))
    described = []
    for label, settings in zip(labels, all_settings, strict=True):
        attributes = {name: str(value) for name, value in settings.items()}
        if _is_pdf_member(settings):
            group = f"PDF set {first_of_set[int(settings['pdf'])]}"
        else:
            group = "scale" if settings else ""
        described.append(Declared(label, attributes=attributes, group={"name": group}).variation())
    return described


def named_by_pythia(labels: Sequence[str]) -> bool:
    """Whether they include the names that Pythia 8.3 gives to the ids 1001 to 1009, whatever the LHE header says."""
    return _PYTHIA_SCALE_LABELS.issubset(labels)


def find_central(labels: Sequence[str]) -> int | None:
    """The position of the weight with the central scales and the PDF of the scale variations, if there is one."""
    all_settings = [_settings(label) for label in labels]
    central_pdfs = {settings.get("pdf") for settings in all_settings if not _has_central_scales(settings)}
    for position, settings in enumerate(all_settings):
        if settings and _has_central_scales(settings) and settings.get("pdf") in central_pdfs:
            return position
    return None


def _first_members(members: Iterable[int]) -> dict[int, int]:
    """For each PDF member, the first of its set. LHAPDF numbers the members of a set consecutively."""
    first_of_set: dict[int, int] = {}
    for member in sorted(set(members)):
        first_of_set[member] = first_of_set.get(member - 1, member)
    return first_of_set


def _settings(label: str) -> _Settings:
    """Empty if the label says anything else, as that of a shower variation does."""
    if _SETTING.sub("", label):
        return {}
    settings = {}
    for setting in _SETTING.finditer(label):
        name = setting["name"].lower()
        settings[_LHE_ATTRIBUTE.get(name, name)] = fortran_number(setting["value"])
    return settings


def _is_pdf_member(settings: _Settings) -> bool:
    return "pdf" in settings and _has_central_scales(settings)


def _has_central_scales(settings: _Settings) -> bool:
    return settings.get("mur", 1) == 1 and settings.get("muf", 1) == 1 and settings.get("dyn_scale", 0) <= 0
