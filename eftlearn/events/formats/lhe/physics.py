"""What the header of a MadGraph file reveals that makes its events or weights other than they seem."""

import re
from collections.abc import Sequence

from eftlearn.events.formats.lhe.declared import Declared
from eftlearn.events.formats.lhe.header import Header
from eftlearn.events.raw import Source
from eftlearn.events.text import fortran_number
from eftlearn.events.weights.madgraph.coupling_orders import allows_two_insertions, is_known
from eftlearn.events.weights.madgraph.launches import warn_of_fixed

_ENDINGS_OF_NLO_IDS = ("_nlo", "_tree")
_MERGING_BY_ICKKW = {1: "MLM", 2: "CKKW", 3: "FxFx", 4: "UNLOPS"}
_CHANGED_PROCESS = re.compile(r"change process +(.*)")
_NO_PARTICLE = re.compile(r"\S*\s*[<>=]*=\s*\d+|@\s*\d+|\[.*?\]")  # in a process: `NP<=1`, `@1` and `[QCD]`


def review_header(source: Source, header: Header) -> None:
    """Warn of it. `source.weights` must be known."""
    if scheme := _merging_scheme(header):
        source.warn(
            f"its events are not yet showered and merged ({scheme}), so they count some jets twice and the cross "
            "section is too large. Use the events after merging."
        )
    if not source.weights:
        card = header.param_card
        warn_of_fixed(source, {card.names.get(key, key): card.values[key] for key in card.coefficients(set())})
        return
    if header.madspin:
        source.warn(
            "was decayed by MadSpin after the reweighting, so its weights ignore the decay angles, and interference "
            "that shows only there is lost. Put the decays in the process."
        )
    reweighting = [weight for weight in header.weights if weight.reweights]
    has_nlo_events = "parton_shower" in header.run_card  # only aMC@NLO's run card has it
    has_nlo_weights = any(weight.id.endswith(_ENDINGS_OF_NLO_IDS) for weight in reweighting)
    if has_nlo_events and reweighting and not has_nlo_weights:
        source.warn(
            "has NLO events, but was reweighted at LO, so the EFT terms lack their own QCD corrections. "
            "MadGraph needs `change mode NLO`, store_rwgt_info and LHAPDF for those."
        )
    processes = _changed_processes(reweighting) or header.processes
    if reason := _reason_for_quartic_terms(processes, header.model):
        source.higher_orders.append(reason)


def _changed_processes(reweighting: Sequence[Declared]) -> list[str]:
    processes = []
    for weight in reweighting:
        processes += _CHANGED_PROCESS.findall(weight.body)
    return list(dict.fromkeys(processes))


def _reason_for_quartic_terms(processes: Sequence[str], model: str) -> str | None:
    for process in processes:
        if allows_two_insertions(process, model):
            return (
                f"the process {process!r} allows two EFT vertices in an amplitude, which gives terms up to c^4. "
                "Allow one."
            )
    if is_known(model):
        return None
    # NP=2 is the usual way to ask for one vertex of order 2, and NP<=2 for two of order 1, as those of SMEFTsim are.
    for process in processes:
        if "<=" in process and allows_two_insertions(process, "SMEFTsim"):
            return (
                f"the process {process!r} allows two EFT vertices in an amplitude if a vertex has the order 1 in this "
                "model, which gives terms up to c^4."
            )
    return None


def _merging_scheme(header: Header) -> str | None:
    """The sign, if there is one, that the events were made to be merged with a shower."""
    ickkw = _run_card_number(header, "ickkw")
    if ickkw in _MERGING_BY_ICKKW:
        return f"{_MERGING_BY_ICKKW[int(ickkw)]}, ickkw = {ickkw:g}"
    if _run_card_number(header, "ktdurham") > 0 or _run_card_number(header, "ptlund") > 0:
        return "CKKW-L"
    if _differ_only_in_jets(header.processes):
        return "it has several numbers of jets"
    return None


def _run_card_number(header: Header, name: str) -> float:
    try:
        return fortran_number(header.run_card.get(name, "0"))
    except ValueError:
        return 0.0


def _differ_only_in_jets(processes: Sequence[str]) -> bool:
    """Whether two of the processes do, such as `p p > z` and `p p > z j`."""
    jet_counts: dict[tuple[str, ...], set[int]] = {}
    for process in processes:
        words = _NO_PARTICLE.sub(" ", process.replace(",", " , ")).split()
        without_jets = tuple(word for word in words if word != "j")
        jet_counts.setdefault(without_jets, set()).add(words.count("j"))
    return any(len(counts) > 1 for counts in jet_counts.values())
