"""Records as columns. The field `pt` of a record `Jet` is the column `Jet_pt`, as in a flat tree."""

from collections.abc import Sequence

# The members of ROOT's four-vectors: the two that only hold others, and the components.
_HOLDERS = ("fCoordinates", "fP")
_COMPONENTS = {
    "fPt": "pt",
    "fEta": "eta",
    "fPhi": "phi",
    "fM": "mass",
    "fE": "e",
    "fT": "e",
    "fX": "px",
    "fY": "py",
    "fZ": "pz",
}


def column_name(path: Sequence[str]) -> str:
    """Of the field that is reached through these names.

    >>> column_name(["Jets", "fCoordinates", "fPt"])
    'Jets_pt'
    """
    record, *fields = path
    return "_".join([record, *(_COMPONENTS.get(name, name) for name in fields if name not in _HOLDERS)])
