"""What the events seem to be made of: pairs that come from one decay, and objects that stand alone.

A wrong guess cannot bias a limit, since each candidate is a function of what is seen. It only wastes inputs.
"""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

from eftlearn.events.observables.defaults import laboratory
from eftlearn.events.observables.defaults.draft import SOLUTION, Draft
from eftlearn.events.observables.particles import B_TAG_SCORES
from eftlearn.events.observables.pdg import ELECTRON, M_HIGGS, M_TOP, M_W, M_Z, MUON
from eftlearn.events.observables.top_pair import RESOLUTION

_COMMON = 0.1  # of the events of some file have a candidate that is worth its inputs
_NEARLY_ALL = 0.9  # of the events of every file; the rest then do without their laboratory observables
_WINDOW = 0.2  # of a resonance's mass, which holds most candidates if there is one
_M_W_OR_Z = round((M_W + M_Z) / 2)  # jets cannot tell them apart
_UNDECAYED = ("higgs", "z", "w", "tops", "taus", "others")
_W_CANDIDATES = ("w1", "w2", "qq", "qq2", "lv")  # those that are measured in full come first
UNFOLDED = "1"  # the beam direction of events that are not turned


class Daughters(NamedTuple):
    """The expressions of the daughter whose angles are taken, and of the other."""

    analyser: str
    other: str


@dataclass(frozen=True)
class Body:
    """A candidate or a lone object. The attributes but `name` and `w_boson` are expressions.

    Attributes:
        daughters: None for a lone object.
        charge: Where it differs between events.
        w_boson: The W candidate of a top.
    """

    name: str
    momentum: str
    daughters: Daughters | None = None
    charge: str | None = None
    w_boson: "Body | None" = None

    @property
    def is_lepton_pair(self) -> bool:
        return self.name.startswith("ll")


class TopPair(NamedTuple):
    """The expressions of a dileptonic top pair: its two `leptons`, and what was solved for.

    Attributes:
        solution, spins: What `top_pair` and `mean_spins` give.
        is_whole_event: Whether nearly every event has one, and no other candidate.
    """

    leptons: Daughters
    solution: str
    spins: str
    is_whole_event: bool


@dataclass
class Topology:
    """The candidates of a sample.

    Attributes:
        counts: The `laboratory.multiplicities` of its collections.
        bodies: The hard system: everything but the `jets` that are left over.
        beam: The direction along z in which the event moves.
        b_tag: The field of the jets that tells most about it, if all files have one.
        w_lepton: That of the leptonic W.
        lepton_pair: The first pair of leptons, even if two tops share them.
        top_pair, w_pair: What that pair comes from, if there are two neutrinos. They are not among the `bodies`.
        covered: The collections that the candidates account for in nearly every event.
    """

    counts: dict[str, int]
    bodies: list[Body] = field(default_factory=list)
    beam: str = UNFOLDED
    jets: str | None = None
    b_tag: str | None = None
    w_lepton: str | None = None
    lepton_pair: Body | None = None
    top_pair: TopPair | None = None
    w_pair: list[Body] = field(default_factory=list)
    covered: set[str] = field(default_factory=set)

    @property
    def decays(self) -> list[Body]:
        return [body for body in self.bodies if body.daughters]


def find_topology(draft: Draft, collections: Container[str], fold: bool) -> Topology:
    """Define the candidates of these collections in `draft`. With `fold`, both ends of the detector are alike."""
    topology = Topology(laboratory.multiplicities(draft, collections))
    has_leptons = "leptons" in topology.counts
    has_leptonic_w = (
        laboratory.has_missing_pt(draft)
        and has_leptons
        and _is_common(draft, "count(leptons) == 1 or count(leptons) == 3")
    )
    unpaired = _pair_leptons(draft, topology) if has_leptons else ""
    if fold and topology.counts:
        parts = list(topology.counts)
        if has_leptonic_w:
            parts.append(f"neutrino({unpaired}[0], met, 0)")
        topology.beam = draft.define("_beam", f"beam_sign(total({', '.join(parts)}))")
    if has_leptonic_w:
        _add_leptonic_w(draft, topology, unpaired)
    elif has_leptons and _is_common(draft, f"count({unpaired}) > 0"):
        topology.bodies.append(Body("l", f"{unpaired}[0]"))
    _cover_leptons(draft, topology, has_leptonic_w)
    _add_photons(draft, topology)
    for collection in _UNDECAYED:
        _add_lone_objects(draft, topology, collection)
    if "jets" in topology.counts:
        _assign_jets(draft, topology)
    _add_w_pair(draft, topology)
    return topology


def _pair_leptons(draft: Draft, topology: Topology) -> str:
    """Return the leptons that are left."""
    unpaired = "leptons"
    for name in ("ll", "ll2"):
        if _is_common(draft, f"count({unpaired}) >= 2"):
            both = draft.define(f"_{name}_pair", f"pair({unpaired}, {M_Z})")
            topology.bodies.append(_two_body_decay(draft, name, both))
            topology.lepton_pair = topology.bodies[0]
            unpaired = draft.define(f"_{name}_rest", f"without({unpaired}, {both})")
    return unpaired


def _add_leptonic_w(draft: Draft, topology: Topology, unpaired: str) -> None:
    """Solution 1 is the less forward one. The angles are the antiparticle's, so that W+ and W- look alike."""
    lepton = draft.define("_l", f"{unpaired}[0]")
    side = f"(2 * {SOLUTION} - 3) * {topology.beam}"  # -1 and +1 along the beam for the solutions 1 and 2
    neutrino = draft.define("_v", f"neutrino({lepton}, met, {side})")
    antiparticle = draft.define("_lv_a", f"where({lepton}.charge > 0, {lepton}, {neutrino})")
    particle = draft.define("_lv_b", f"where({lepton}.charge > 0, {neutrino}, {lepton})")
    momentum = draft.define("_lv", f"{lepton} + {neutrino}")
    topology.w_lepton = lepton
    topology.bodies.append(Body("lv", momentum, Daughters(antiparticle, particle), charge=f"{lepton}.charge"))


def _cover_leptons(draft: Draft, topology: Topology, has_leptonic_w: bool) -> None:
    n_placed = 2 * len([body for body in topology.bodies if body.is_lepton_pair])
    if has_leptonic_w:
        n_placed += 1
    elif laboratory.has_missing_pt(draft):
        return  # no candidate explains it
    if n_placed and _is_nearly_always(draft, f"count(leptons) == {n_placed}"):
        topology.covered |= {"leptons", laboratory.MET}


def _add_photons(draft: Draft, topology: Topology) -> None:
    if "photons" in topology.counts and _is_common(draft, "count(photons) >= 2"):
        topology.bodies.append(_two_body_decay(draft, "aa", "photons"))
        if _is_nearly_always(draft, "count(photons) == 2"):
            topology.covered.add("photons")
    else:
        _add_lone_objects(draft, topology, "photons")


def _add_lone_objects(draft: Draft, topology: Topology, collection: str) -> None:
    ordered = f"by_charge({collection})" if collection in laboratory.CHARGED else collection
    for member in laboratory.members(collection, topology.counts.get(collection, 0)):
        if _is_common(draft, f"count({collection}) > {member.rank}"):
            momentum = draft.define(f"_{member.name}", f"{ordered}[{member.rank}]")
            topology.bodies.append(Body(member.name, momentum))


def _assign_jets(draft: Draft, topology: Topology) -> None:
    """To a Higgs or Z that decays to b jets, to hadronic W and Z bosons, and to tops."""
    topology.jets = "jets"
    topology.b_tag = _best_b_tag(draft)
    b_jets = None
    if topology.b_tag and _is_common(draft, "sum(jets.btag) > 0"):
        b_jets = draft.define("_b", "jets[jets.btag > 0]")
        if _has_resonant_pair(draft, b_jets, M_HIGGS) or _has_resonant_pair(draft, b_jets, M_Z):
            both = _take_jet_pair(draft, topology, "bb", b_jets, M_HIGGS)
            b_jets = draft.define("_b_rest", f"without({b_jets}, {both})")
    for name in ("qq", "qq2"):
        light_jets = f"without({topology.jets}, {b_jets})" if b_jets else topology.jets
        if _has_resonant_pair(draft, light_jets, _M_W_OR_Z):
            _take_jet_pair(draft, topology, name, light_jets, _M_W_OR_Z)
    if b_jets:
        b_jets = _add_tops(draft, topology, b_jets)
        _add_dileptonic_tops(draft, topology, b_jets)
    some_are_taken = topology.jets != "jets"
    if some_are_taken and _is_nearly_always(draft, f"count({topology.jets}) == 0"):
        has_all_bodies = " and ".join(f"{body.momentum}.e > 0" for body in topology.bodies)
        if _is_nearly_always(draft, has_all_bodies):
            topology.covered.add("jets")


def _best_b_tag(draft: Draft) -> str | None:
    """The newest score that all files share, or else the flag, which any score can stand in for."""
    fields_by_file = draft.fields_by_file("jets")
    for score in B_TAG_SCORES:
        if all(score in fields for fields in fields_by_file):
            return score
    for fields in fields_by_file:
        if not any(name in fields for name in (*B_TAG_SCORES, "btag")):
            return None
    return "btag"


def _take_jet_pair(draft: Draft, topology: Topology, name: str, jets: str, mass: float) -> str:
    """Make a candidate of the two `jets` nearest to `mass`, and return them."""
    both = draft.define(f"_{name}_pair", f"pair({jets}, {mass})")
    topology.bodies.append(_two_body_decay(draft, name, both))
    topology.jets = draft.define(f"_{name}_rest", f"without({topology.jets}, {both})")
    return both


def _add_tops(draft: Draft, topology: Topology, b_jets: str) -> str:
    """Each W that makes a top with one of the `b_jets` gives way to it. Return the b jets that are left."""
    bodies = {body.name: body for body in topology.bodies}
    lepton = str(topology.w_lepton)
    for w in [bodies[name] for name in _W_CANDIDATES if name in bodies]:
        is_leptonic = w.name == "lv"
        w_for_pairing = f"{lepton} + neutrino({lepton}, met, 0)" if is_leptonic else w.momentum
        jet = f"partner({b_jets}, {w_for_pairing}, {M_TOP})"
        if not _is_resonant(draft, f"({w_for_pairing} + {jet})", M_TOP):
            continue
        name = f"b{w.name}"
        jet = draft.define(f"_b_of_{w.name}", jet)
        top = draft.define(f"_{name}", f"{w.momentum} + {jet}")
        spin_analyser = lepton if is_leptonic else jet
        daughters = Daughters(spin_analyser, f"{top} - {spin_analyser}")
        topology.bodies[topology.bodies.index(w)] = Body(name, top, daughters, w.charge, w_boson=w)
        b_jets = draft.define(f"_b_after_{w.name}", f"without({b_jets}, {jet})")
        topology.jets = draft.define(f"_{name}_rest", f"without({topology.jets}, {jet})")
    return b_jets


def _add_dileptonic_tops(draft: Draft, topology: Topology, b_jets: str) -> None:
    """Two leptons that are no Z share two b jets, in the way that makes the two masses smaller."""
    pair = topology.lepton_pair
    if not (pair and pair.daughters) or _is_resonant(draft, pair.momentum, M_Z):
        return
    if not _is_common(draft, f"count({b_jets}) >= 2 and count(leptons) == 2"):
        return
    if laboratory.has_missing_pt(draft):
        _solve_top_pair(draft, topology, pair.daughters)
    plus, minus = pair.daughters
    harder = f"{b_jets}[0]"
    softer = f"{b_jets}[1]"
    straight = f"mass({plus}, {harder}) ** 2 + mass({minus}, {softer}) ** 2"
    crossed = f"mass({plus}, {softer}) ** 2 + mass({minus}, {harder}) ** 2"
    tops = [
        _visible_top(draft, topology, "blp", plus, f"where({straight} <= {crossed}, {harder}, {softer})"),
        _visible_top(draft, topology, "blm", minus, f"where({straight} <= {crossed}, {softer}, {harder})"),
    ]
    topology.bodies.remove(pair)
    topology.bodies = tops + topology.bodies
    if not (topology.top_pair and topology.top_pair.is_whole_event):
        topology.covered.discard("leptons")


def _solve_top_pair(draft: Draft, topology: Topology, leptons: Daughters) -> None:
    """The hardest other jets stand in for b jets that have no tag."""
    jets = draft.define("_tt_jets", f"by_btag({topology.jets})")
    arguments = f"{', '.join(leptons)}, {jets}[0], {jets}[1], met"
    solution = draft.define("_tt_solution", f"top_pair({arguments})")
    spins = draft.define("_tt_spins", f"mean_spins({arguments})")
    is_whole_event = (
        len(topology.bodies) == 1
        and _is_nearly_always(draft, f"count({solution}) > 0 and count(leptons) == 2")
        and min(draft.shares(f"{solution}[0].mismatch < {RESOLUTION}")) > 1 / 2  # or else some file is a background
    )
    topology.top_pair = TopPair(leptons, solution, spins, is_whole_event)
    if is_whole_event:
        topology.covered |= {"leptons", laboratory.MET}
        if _is_nearly_always(draft, f"count({jets}) == 2"):
            topology.covered.add("jets")


def _add_w_pair(draft: Draft, topology: Topology) -> None:
    """Two leptons that are no Z and no tops share the missing pT as m_T2 does, and each makes a W with its share.

    In solution 1 each neutrino lies on the side of the other lepton, which makes the pair lighter.
    """
    pair = topology.lepton_pair
    if not (pair and pair.daughters and pair in topology.bodies and laboratory.has_missing_pt(draft)):
        return
    plus, minus = pair.daughters
    # A detector gives Drell-Yan events missing pT too, but never these two flavours.
    is_electron_and_muon = f"count(leptons) == 2 and {plus}.pdg * {minus}.pdg == {-ELECTRON * MUON}"
    if _is_resonant(draft, pair.momentum, M_Z) or not _is_common(draft, is_electron_and_muon):
        return
    shares = draft.define("_ww_shares", f"split_met({plus}, {minus}, met)")
    outwards = f"(2 * {SOLUTION} - 3) * delta_eta({plus}, {minus})"
    neutrino = draft.define("_wp_v", f"neutrino({plus}, {shares}[0], {outwards})")
    antineutrino = draft.define("_wm_v", f"neutrino({minus}, {shares}[1], -{outwards})")
    topology.w_pair = [
        Body("wp", draft.define("_wp", f"{plus} + {neutrino}"), Daughters(plus, neutrino)),
        Body("wm", draft.define("_wm", f"{minus} + {antineutrino}"), Daughters(antineutrino, minus)),
    ]


def _visible_top(draft: Draft, topology: Topology, name: str, lepton: str, jet: str) -> Body:
    """A top without its neutrino. Its `jet` is taken from those that are left over."""
    jet = draft.define(f"_b_of_{name}", jet)
    momentum = draft.define(f"_{name}", f"{lepton} + {jet}")
    topology.jets = draft.define(f"_{name}_rest", f"without({topology.jets}, {jet})")
    return Body(name, momentum, Daughters(lepton, jet))


def _two_body_decay(draft: Draft, name: str, particles: str) -> Body:
    """To the first two of a list."""
    first = draft.define(f"_{name}_a", f"{particles}[0]")
    second = draft.define(f"_{name}_b", f"{particles}[1]")
    return Body(name, draft.define(f"_{name}", f"{first} + {second}"), Daughters(first, second))


def _is_common(draft: Draft, condition: str) -> bool:
    return max(draft.shares(condition)) >= _COMMON


def _is_nearly_always(draft: Draft, condition: str) -> bool:
    return min(draft.shares(condition)) >= _NEARLY_ALL


def _has_resonant_pair(draft: Draft, particles: str, mass: float) -> bool:
    return _is_resonant(draft, f"sum(pair({particles}, {mass}))", mass)


def _is_resonant(draft: Draft, candidate: str, mass: float) -> bool:
    """Whether in some file the candidate is common, and mostly near this mass."""
    shares_present = draft.shares(f"{candidate}.e > 0")
    shares_near = draft.shares(f"abs({candidate}.mass / {mass} - 1) < {_WINDOW}")
    return any(
        present >= _COMMON and near > present / 2 for present, near in zip(shares_present, shares_near, strict=True)
    )
