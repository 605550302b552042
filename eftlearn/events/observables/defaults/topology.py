"""What the events seem to be made of: pairs that come from one decay, and objects that stand alone.

A wrong guess cannot bias a limit, since each candidate is a function of what is seen. It only wastes inputs.
"""

from collections.abc import Container
from dataclasses import dataclass, field

from eftlearn.events.observables.candidates import M_HIGGS, M_TOP, M_W, M_Z
from eftlearn.events.observables.defaults import laboratory
from eftlearn.events.observables.defaults.draft import SOLUTION, Draft
from eftlearn.events.observables.particles import B_TAG_SCORES

_COMMON = 0.1  # of the events of some file have a candidate that is worth its inputs
_NEARLY_ALL = 0.9
_WINDOW = 0.2  # of a resonance's mass, which holds most candidates if there is one


@dataclass(frozen=True)
class Body:
    """A candidate or a lone object. The attributes but `name` and `parts` are expressions.

    Attributes:
        daughters: The one whose angles are taken, and the other; none for a lone object.
        charge: Where it differs between events.
        parts: The W candidate of a top.
    """

    name: str
    momentum: str
    daughters: tuple[str, ...] = ()
    charge: str | None = None
    parts: tuple["Body", ...] = ()


@dataclass
class Topology:
    """The candidates of a sample.

    Attributes:
        bodies: The hard system: everything but the `jets` that are left over.
        beam: The direction along z in which the event moves.
        b_tag: The field of the jets that tells most about it, if all files have one.
        lepton: That of the leptonic W.
        pair: The first pair of leptons, even if two tops share them.
        covered: The collections that the candidates account for in nearly every event.
    """

    counts: dict[str, int]
    bodies: list[Body] = field(default_factory=list)
    beam: str = "1"
    jets: str | None = None
    b_tag: str | None = None
    lepton: str | None = None
    pair: Body | None = None
    covered: set[str] = field(default_factory=set)


def find_topology(draft: Draft, collections: Container[str], fold: bool) -> Topology:
    """Define the candidates of these collections in `draft`. With `fold`, both ends of the detector are alike."""
    found = Topology(laboratory.multiplicities(draft, collections))
    leptonic_w = laboratory.has_missing_pt(draft) and "leptons" in found.counts
    leptonic_w = leptonic_w and _common(draft, "count(leptons) == 1 or count(leptons) == 3")
    lone = _pair_leptons(draft, found) if "leptons" in found.counts else ""
    if fold and found.counts:
        seen = [*found.counts, *[f"neutrino({lone}[0], met, 0)"] * leptonic_w]
        found.beam = draft.define("_beam", f"beam_sign(total({', '.join(seen)}))")
    if leptonic_w:
        _add_leptonic_w(draft, found, lone)
    elif lone and _common(draft, f"count({lone}) > 0"):
        found.bodies.append(Body("l", f"{lone}[0]"))
    _cover_leptons(draft, found, leptonic_w)
    for collection in ("photons", "higgs", "z", "w", "tops", "taus", "others"):
        if collection == "photons" and collection in found.counts and _common(draft, "count(photons) >= 2"):
            found.bodies.append(_decay(draft, "aa", "photons"))
            found.covered |= {"photons"} if _nearly_all(draft, "count(photons) == 2") else set()
            continue
        for i, (name, item) in enumerate(laboratory.members(collection, found.counts.get(collection, 0))):
            if _common(draft, f"count({collection}) > {i}"):
                charged = collection in laboratory.CHARGED
                own = draft.define(f"_{name}", f"by_charge({collection})[{i}]" if charged else item)
                found.bodies.append(Body(name, own))
    if "jets" in found.counts:
        _assign_jets(draft, found)
    return found


def _pair_leptons(draft: Draft, found: Topology) -> str:
    """Return the leptons that are left."""
    left = "leptons"
    for name in ("ll", "ll2"):
        if _common(draft, f"count({left}) >= 2"):
            both = draft.define(f"_{name}_pair", f"pair({left}, {M_Z})")
            found.bodies.append(_decay(draft, name, both))
            found.pair = found.bodies[0]
            left = draft.define(f"_{name}_rest", f"without({left}, {both})")
    return left


def _add_leptonic_w(draft: Draft, found: Topology, lone: str) -> None:
    """Solution 1 is the less forward one. The angles are the antiparticle's, so that W+ and W- look alike."""
    lepton = found.lepton = draft.define("_l", f"{lone}[0]")
    neutrino = draft.define("_v", f"neutrino({lepton}, met, (2 * {SOLUTION} - 3) * {found.beam})")
    anti = draft.define("_lv_a", f"where({lepton}.charge > 0, {lepton}, {neutrino})")
    other = draft.define("_lv_b", f"where({lepton}.charge > 0, {neutrino}, {lepton})")
    found.bodies.append(Body("lv", draft.define("_lv", f"{lepton} + {neutrino}"), (anti, other), f"{lepton}.charge"))


def _cover_leptons(draft: Draft, found: Topology, leptonic_w: bool) -> None:
    paired = 2 * sum(body.name.startswith("ll") for body in found.bodies)
    placed = paired + leptonic_w
    spare_met = not leptonic_w and laboratory.has_missing_pt(draft)
    if placed and not spare_met and _nearly_all(draft, f"count(leptons) == {placed}"):
        found.covered |= {"leptons", "met"}


def _assign_jets(draft: Draft, found: Topology) -> None:
    """To a Higgs or Z that decays to b jets, to hadronic W and Z bosons, and to tops."""
    fields = [names["jets"].fields for names, _ in draft.files]
    if all(any(name in own for name in (*B_TAG_SCORES, "btag")) for own in fields):
        found.b_tag = next((name for name in B_TAG_SCORES if all(name in own for own in fields)), "btag")
    found.jets, tagged = "jets", None
    if found.b_tag and _common(draft, "sum(jets.btag) > 0"):
        tagged = draft.define("_b", "jets[jets.btag > 0]")
        if any(_resonant(draft, f"sum(pair({tagged}, {mass}))", mass) for mass in (M_HIGGS, M_Z)):
            tagged = draft.define("_b_rest", f"without({tagged}, {_take_pair(draft, found, 'bb', tagged, M_HIGGS)})")
    for name in ("qq", "qq2"):
        light, mass = f"without({found.jets}, {tagged})" if tagged else found.jets, round((M_W + M_Z) / 2)
        if _resonant(draft, f"sum(pair({light}, {mass}))", mass):
            _take_pair(draft, found, name, light, mass)
    if tagged:
        _add_dileptonic_tops(draft, found, _add_tops(draft, found, tagged))
    if found.jets != "jets" and _nearly_all(draft, f"count({found.jets}) == 0"):
        complete = " and ".join(f"{body.momentum}.e > 0" for body in found.bodies)
        found.covered |= {"jets"} if _nearly_all(draft, complete) else set()


def _take_pair(draft: Draft, found: Topology, name: str, jets: str, mass: float) -> str:
    both = draft.define(f"_{name}_pair", f"pair({jets}, {mass})")
    found.bodies.append(_decay(draft, name, both))
    found.jets = draft.define(f"_{name}_rest", f"without({found.jets}, {both})")
    return both


def _add_tops(draft: Draft, found: Topology, tagged: str) -> str:
    """A W that is measured in full picks its b jet first. Return the b jets that are left."""
    bosons = {body.name: body for body in found.bodies}
    for w in (bosons[name] for name in ("w1", "w2", "qq", "qq2", "lv") if name in bosons):
        seen = f"{found.lepton} + neutrino({found.lepton}, met, 0)" if w.name == "lv" else w.momentum
        jet = f"partner({tagged}, {seen}, {M_TOP})"
        if _resonant(draft, f"({seen} + {jet})", M_TOP):
            name, jet = f"b{w.name}", draft.define(f"_b_of_{w.name}", jet)
            top = draft.define(f"_{name}", f"{w.momentum} + {jet}")
            analyser = str(found.lepton) if w.name == "lv" else jet  # of the top's spin
            found.bodies[found.bodies.index(w)] = Body(name, top, (analyser, f"{top} - {analyser}"), w.charge, (w,))
            tagged = draft.define(f"_b_after_{w.name}", f"without({tagged}, {jet})")
            found.jets = draft.define(f"_{name}_rest", f"without({found.jets}, {jet})")
    return tagged


def _add_dileptonic_tops(draft: Draft, found: Topology, tagged: str) -> None:
    """Two leptons that are no Z share two b jets, in the way that makes the two masses smaller."""
    if not found.pair or _resonant(draft, found.pair.momentum, M_Z):
        return
    if not _common(draft, f"count({tagged}) >= 2 and count(leptons) == 2"):
        return
    plus, minus = found.pair.daughters
    straight, crossed = (f"mass({plus}, {tagged}[{i}]) ** 2 + mass({minus}, {tagged}[{1 - i}]) ** 2" for i in range(2))
    found.bodies.remove(found.pair)
    found.covered.discard("leptons")
    for i, (name, lepton) in enumerate((("blp", plus), ("blm", minus))):
        jet = draft.define(f"_b_of_{name}", f"where({straight} <= {crossed}, {tagged}[{i}], {tagged}[{1 - i}])")
        found.bodies.insert(i, Body(name, draft.define(f"_{name}", f"{lepton} + {jet}"), (lepton, jet)))
        found.jets = draft.define(f"_{name}_rest", f"without({found.jets}, {jet})")


def _decay(draft: Draft, name: str, particles: str) -> Body:
    """Of the first two of a list."""
    a, b = (draft.define(f"_{name}_{letter}", f"{particles}[{i}]") for i, letter in enumerate("ab"))
    return Body(name, draft.define(f"_{name}", f"{a} + {b}"), (a, b))


def _common(draft: Draft, condition: str) -> bool:
    return max(draft.shares(condition)) >= _COMMON


def _nearly_all(draft: Draft, condition: str) -> bool:
    return min(draft.shares(condition)) >= _NEARLY_ALL


def _resonant(draft: Draft, candidate: str, mass: float) -> bool:
    """Whether in some file the candidate is common, and mostly near this mass."""
    present, near = draft.shares(f"{candidate}.e > 0"), draft.shares(f"abs({candidate}.mass / {mass} - 1) < {_WINDOW}")
    return any(share >= _COMMON and close > share / 2 for share, close in zip(present, near, strict=True))
