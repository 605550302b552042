"""What the LHAPDF numbers of some weights say: which sets they form, and how the members of a set combine."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eftlearn.events.raw import PDF_SPACING

FEWEST_MEMBERS = 3  # a central one and a pair
LOWEST_LHAPDF_ID = 1000  # no proton set lies below it, so smaller numbers only count the members of an unknown set
DIVIDED_OUT = "divided_out"  # marks a central member by which the other members of its set have been divided
ALPHA_S = "+as"  # ends LHAPDF's error type if the last two members vary alpha_s, down and then up
_ERRORS_OF_NNPDF = 100  # its sets, and those of PDF4LHC, have two further members only for alpha_s


class _KnownSet(NamedTuple):
    """It has a central member, `n_errors` members that combine as `kind`, and two that vary alpha_s."""

    kind: str
    n_errors: int


# NanoAOD and HepMC do not say how members combine, and the POWHEG headers of CMS call all of these hessian or replica.
_SETS_WITH_ALPHA_S = {
    90200: _KnownSet("symmhessian", 100),  # PDF4LHC15_nlo_100_pdfas
    90400: _KnownSet("symmhessian", 30),  # PDF4LHC15_nlo_30_pdfas
    91200: _KnownSet("symmhessian", 100),  # PDF4LHC15_nnlo_100_pdfas
    91400: _KnownSet("symmhessian", 30),  # PDF4LHC15_nnlo_30_pdfas
    93300: _KnownSet("symmhessian", 40),  # PDF4LHC21_40_pdfas
    93700: _KnownSet("symmhessian", 40),  # PDF4LHC21_40_pdfas_nf4
    292000: _KnownSet("replicas", 100),  # NNPDF30_nlo_nf_4_pdfas
    292200: _KnownSet("replicas", 100),  # NNPDF30_nlo_nf_5_pdfas
    292400: _KnownSet("replicas", 100),  # NNPDF30_nnlo_nf_4_pdfas
    292600: _KnownSet("replicas", 100),  # NNPDF30_nnlo_nf_5_pdfas
    305800: _KnownSet("symmhessian", 100),  # NNPDF31_nlo_hessian_pdfas
    306000: _KnownSet("symmhessian", 100),  # NNPDF31_nnlo_hessian_pdfas
    325300: _KnownSet("symmhessian", 100),  # NNPDF31_nnlo_as_0118_mc_hessian_pdfas
    331300: _KnownSet("replicas", 100),  # NNPDF40_nnlo_pdfas
    331600: _KnownSet("symmhessian", 50),  # NNPDF40_nnlo_hessian_pdfas
    335500: _KnownSet("replicas", 100),  # NNPDF40_nnlo_nf_4_pdfas
    335700: _KnownSet("replicas", 100),  # NNPDF40_nlo_nf_4_pdfas
}


def sets_among(infos: Mapping[str, Mapping]) -> dict[str, dict[int, str]]:
    """By the label of each set, the names of its members' weights by their ascending numbers."""
    # The names of groups differ among formats, and count only where the numbers say nothing.
    families: dict[str | None, dict[int, str]] = {}
    for name, info in infos.items():
        group = None if info["member"] >= LOWEST_LHAPDF_ID else str(info.get("group") or "unnamed")
        families.setdefault(group, {})[info["member"]] = name
    sets = {}
    for group, weights in families.items():
        for first, numbers in _split_into_sets(sorted(weights)).items():
            label = str(first) if group is None else f"{group}, {numbers[0]} to {numbers[-1]}"
            sets[label] = {number: weights[number] for number in numbers}
    return sets


def _split_into_sets(numbers: Sequence[int]) -> dict[int, list[int]]:
    """Ascending numbers of members, by the id of their set. A lone member is another set's central value.

    >>> _split_into_sets([13101, 13102, 13104, 13105, 13164, 260098, 260099, 260100, 265000])
    {13100: [13101, 13102, 13104, 13105], 260000: [260098, 260099, 260100]}
    """
    sets: dict[int, list[int]] = {}
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
        first = int(run[0])
        if len(run) > 1 or first % PDF_SPACING == 0:
            sets.setdefault(_id_of_set(first), []).extend(run.tolist())
    return {first: members for first, members in sets.items() if len(members) >= FEWEST_MEMBERS}


def central_member(numbers: Sequence[int]) -> int | None:
    """The central member among ascending numbers. Some files leave it out."""
    return numbers[0] if numbers[0] == _id_of_set(numbers[0]) else None


def error_type(numbers: Sequence[int], stated: str | None) -> str:
    """As LHAPDF has it, for the members with these ascending `numbers`, of which the file has `stated` one or none.

    >>> error_type(range(325300, 325403), "hessian"), error_type(range(1, 103), "replica")
    ('symmhessian+as', 'replicas+as')
    """
    set_id = _id_of_set(numbers[0])
    last = numbers[-1] - set_id
    known = _SETS_WITH_ALPHA_S.get(set_id)
    if known:
        return known.kind + ALPHA_S if last == known.n_errors + 2 else known.kind
    text = str(stated).lower()
    kind = text.removesuffix(ALPHA_S)
    if kind in ("gaussian", "replica"):
        kind = "replicas"
    has_alpha_s = text.endswith(ALPHA_S) or last == _ERRORS_OF_NNPDF + 2
    return kind + ALPHA_S if has_alpha_s else kind


def may_end_with_alpha_s(numbers: Sequence[int]) -> bool:
    """Whether the members have no LHAPDF numbers, and are as many as those of a set with alpha_s."""
    are_counted = _id_of_set(numbers[0]) == 0
    return are_counted and any(numbers[-1] == known.n_errors + 2 for known in _SETS_WITH_ALPHA_S.values())


def _id_of_set(first_member: int) -> int:
    """The last members of a set of 100 reach into the next hundred."""
    hundred = first_member - first_member % PDF_SPACING
    earlier = _SETS_WITH_ALPHA_S.get(hundred - PDF_SPACING)
    return hundred - PDF_SPACING if earlier and earlier.n_errors >= PDF_SPACING else hundred
