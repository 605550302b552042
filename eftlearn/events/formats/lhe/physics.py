"""What the header of a MadGraph file reveals that makes its events or weights other than they seem."""

import re

import numpy as np

from eftlearn.events.formats.lhe.header import Header
from eftlearn.events.observables.particles import Particles
from eftlearn.events.raw import Source
from eftlearn.events.text import fortran_number
from eftlearn.events.weights.madgraph.coupling_orders import allows_two_insertions, is_known
from eftlearn.events.weights.madgraph.launches import warn_of_fixed

_NLO = ("_nlo", "_tree")
_MERGING = {1: "MLM", 2: "CKKW", 3: "FxFx", 4: "UNLOPS"}


def review_header(source: Source, header: Header) -> None:
    """Warn of it. `source.weights` must be known."""
    if scheme := _merging(header):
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
    if "parton_shower" in header.run_card and reweighting and not any(w.id.endswith(_NLO) for w in reweighting):
        source.warn(
            "has NLO events, but was reweighted at LO, so the EFT terms lack their own QCD corrections. "
            "MadGraph needs `change mode NLO`, store_rwgt_info and LHAPDF for those."
        )
    changed = (process for weight in reweighting for process in re.findall(r"change process +(.*)", weight.body))
    processes = dict.fromkeys(changed) or header.processes
    if twice := [process for process in processes if allows_two_insertions(process, header.model)]:
        source.higher_orders.append(
            f"the process {twice[0]!r} allows two EFT vertices in an amplitude, which gives terms up to c^4. Allow one."
        )
    elif not is_known(header.model) and (
        # NP=2 is the usual way to ask for one vertex of order 2, and NP<=2 for two of order 1.
        twice := [process for process in processes if "<=" in process and allows_two_insertions(process, "SMEFTsim")]
    ):
        source.higher_orders.append(
            f"the process {twice[0]!r} allows two EFT vertices in an amplitude if a vertex has the order 1 in this "
            "model, which gives terms up to c^4."
        )


def helicities(record: Particles) -> np.ndarray | None:
    """The codes of `Chunk.helicities`; None if the events have no helicities, as at NLO."""
    pdg, status, spin = (record.field(name).flat for name in ("pdg", "status", "spin"))
    external = np.abs(status) == 1
    if (spin[external] == 9).any():
        return None
    light = (np.abs(pdg) <= 16) & (np.abs(pdg) != 6)
    spin, event = spin * external, record.field("spin").event
    # Incoming and outgoing fermions, and quarks and leptons, count apart.
    chirality = spin * np.sign(pdg) * 16.0 ** ((status > 0) + 2 * (np.abs(pdg) > 10))
    codes = (np.where(light, chirality, 0), np.where(light, 0, 32 * np.abs(spin) + spin * status))
    return np.column_stack([np.bincount(event, code, len(record.counts)) for code in codes]).round().astype(int)


def _merging(header: Header) -> str | None:
    def setting(name: str) -> float:
        try:
            return fortran_number(header.run_card.get(name, "0"))
        except ValueError:
            return 0.0

    if setting("ickkw") in _MERGING:
        return f"{_MERGING[int(setting('ickkw'))]}, ickkw = {setting('ickkw'):g}"
    if setting("ktdurham") > 0 or setting("ptlund") > 0:
        return "CKKW-L"
    jets: dict[tuple[str, ...], set[int]] = {}
    for process in header.processes:
        words = re.sub(r"\S*\s*[<>=]*=\s*\d+|@\s*\d+|\[.*?\]", " ", process.replace(",", " , ")).split()
        jets.setdefault(tuple(word for word in words if word != "j"), set()).add(words.count("j"))
    return "it has several numbers of jets" if any(len(counts) > 1 for counts in jets.values()) else None
