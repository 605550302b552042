"""Default observables of the hard system and its decays, and the network inputs made of them.

A decay enters through the spherical harmonics of its angles up to l = 2, in which the decay of a vector boson is
linear. With a neutrino each is averaged over the two solutions, as the cross section is.
"""

from itertools import combinations

from eftlearn.events.observables.defaults import laboratory
from eftlearn.events.observables.defaults.draft import (
    SOLUTION,
    Draft,
    for_each_solution,
    observable_name,
    with_first_solution,
)
from eftlearn.events.observables.defaults.features import FeaturePlan
from eftlearn.events.observables.defaults.laboratory import is_muon
from eftlearn.events.observables.defaults.topology import UNFOLDED, Body, Topology, TopPair
from eftlearn.events.observables.pdg import M_Z

_MOST_PAIRED = 4  # bodies, which have 6 pairs
_HALF_WIDTH_Z = 1.25  # GeV
_Z_PEAK = 10  # GeV to either side
_OFF_PEAK = 0.1  # a Z alone has 8% of its decays outside that
_SOFT_MASS = 50  # GeV; above it a mass enters through its logarithm
# The polarisations and correlations of a top pair that amplitudes without absorptive parts can have. The last two are
# odd under CP. The other seven of the fifteen would only add noise.
_SPIN_INPUTS = {
    "spin_k": "{0}.k1 + {0}.k2",
    "spin_r": "{0}.r1 + {0}.r2",
    "spin_kk": "{0}.kk",
    "spin_rr": "{0}.rr",
    "spin_nn": "{0}.nn",
    "spin_rk_plus_kr": "{0}.rk + {0}.kr",
    "spin_nr_minus_rn": "{0}.nr - {0}.rn",
    "spin_nk_minus_kn": "{0}.nk - {0}.kn",
}


class RestFrames:
    """Adds observables to a draft, and collects in `plan` what the networks should see of them."""

    def __init__(self, draft: Draft, topology: Topology) -> None:
        self.draft = draft
        self.topology = topology
        self.plan = FeaturePlan()
        # The last argument of an angle, whose default is the frame's own direction of flight.
        self.beam_argument = ", 1" if topology.beam == UNFOLDED else ""

    def observe(self) -> FeaturePlan:
        bodies = self.topology.bodies
        decays = self.topology.decays
        hard = bodies[0].momentum if bodies else None
        if len(bodies) > 1:
            hard = self.draft.define("_hard", f"total({', '.join(body.momentum for body in bodies)})")
            self._production(hard)
            for body in decays:
                self._decay_within(hard, body)
            if len(bodies) == len(decays) == 2:
                self._decay_planes(*decays)
        elif decays:
            self._lone_decay(decays[0])
        if hard and decays and self._has_several_neutrinos():
            self._missing_pt(hard)
        if self.topology.top_pair:
            self._top_pair(self.topology.top_pair)
        if self.topology.w_pair:
            self._w_pair(*self.topology.w_pair)
        if self.topology.jets:
            self._b_tags()
            if "jets" not in self.topology.covered:
                self._other_jets(self.topology.jets, hard if decays else None)
        return self.plan

    def _production(self, hard: str) -> None:
        """The motion of the `hard` system, and the Collins-Soper angles of its first member."""
        bodies = self.topology.bodies
        self._add_input("m_hard", f"{hard}.mass")
        self._motion("hard", hard)
        first = bodies[0]
        arguments = f"{first.momentum}, {hard} - {first.momentum}{self.beam_argument}"
        times_charge = f" * sign({first.charge})" if first.charge else ""
        self._add_as_it_is("cos_theta_hard", f"cos_theta_cs({arguments}){times_charge}")
        self._add_azimuth("phi_hard", f"phi_cs({arguments})")
        if len(bodies) > 2:
            for a, b in combinations(bodies[:_MOST_PAIRED], 2):
                if a.daughters or b.daughters:  # the laboratory has the pairs of lone objects
                    self._pair(f"{a.name}_{b.name}", a.momentum, b.momentum)
            at_rest = ", ".join(f"boost({body.momentum}, {hard})" for body in bodies[:2])
            self._add_as_it_is("triple_hard", f"triple_product({hard}, {at_rest})")

    def _decay_within(self, system: str, body: Body) -> None:
        arguments = f"{_daughters(body)}, {system}"
        self._identity(body)
        self._add_input(f"pt_{body.name}", f"{body.momentum}.pt")
        self._decay_angles(body, f"decay_cos_theta({arguments})", f"decay_phi({arguments}{self.beam_argument})")

    def _lone_decay(self, body: Body) -> None:
        arguments = _daughters(body) + self.beam_argument
        self._identity(body)
        self._motion(body.name, body.momentum)
        self._decay_angles(body, f"cos_theta_cs({arguments})", f"phi_cs({arguments})")

    def _identity(self, body: Body) -> None:
        """Its mass, charge and flavours, and the same with the helicity angle for the W of a top."""
        if body.name == "lv":
            lepton = str(self.topology.w_lepton)
            self._add_input("mt_lv", f"mt({lepton}, met)")
            self._add_input("charge_lv", f"sign({lepton}.charge)")
            self._add_input("muon_lv", is_muon(lepton))
        else:
            self._add_input(f"m_{body.name}", f"{body.momentum}.mass")
        if body.is_lepton_pair:
            self._lepton_pair(body)
        w = body.w_boson
        if w and w.daughters:
            self._identity(w)
            self._add_as_it_is(f"cos_theta_{w.name}", f"decay_cos_theta({_daughters(w)}, {body.momentum})")

    def _lepton_pair(self, body: Body) -> None:
        assert body.daughters
        plus, minus = body.daughters
        self._add_input(f"charge_{body.name}", f"{plus}.charge + {minus}.charge")
        self._add_input(f"muons_{body.name}", f"({is_muon(plus)}) + ({is_muon(minus)})")
        off_peak = max(self.draft.shares(f"abs({body.momentum}.mass - {M_Z}) > {_Z_PEAK}"))
        if off_peak > _OFF_PEAK and f"m_{body.name}" in self.draft.observables:
            # The Z's propagator: its square, and the real part, with which a photon or a contact term interferes.
            offset = f"(m_{body.name} - {M_Z}) / {_HALF_WIDTH_Z}"
            denominator = f"(1 + ({offset}) ** 2)"
            self.plan.expressions += [f"1 / {denominator}", f"{offset} / {denominator}"]

    def _motion(self, name: str, momentum: str) -> None:
        self._add_input(f"pt_{name}", f"{momentum}.pt")
        self._add_input(f"y_{name}", f"{momentum}.rapidity * {self.topology.beam}")

    def _decay_angles(self, body: Body, cos_theta_text: str, phi_text: str) -> None:
        """The angles with these expressions, and as inputs cos theta and sin^m theta times cos and sin of m phi."""
        cos_theta = self._add_observable(f"cos_theta_{body.name}", cos_theta_text)
        phi = self._add_observable(f"phi_{body.name}", phi_text)
        if cos_theta:
            self._add_sum_over_solutions(cos_theta)
        if cos_theta and phi:
            for wave in ("cos", "sin"):
                self._add_sum_over_solutions(f"sqrt(abs(1 - {cos_theta} ** 2)) * {wave}({phi})")
                if not body.w_boson:  # a top has spin 1/2
                    self._add_sum_over_solutions(f"(1 - {cos_theta} ** 2) * {wave}(2 * {phi})")

    def _decay_planes(self, first: Body, second: Body) -> None:
        self._add_azimuth("phi_planes", f"plane_angle({_daughters(first)}, {_daughters(second)})")

    def _has_several_neutrinos(self) -> bool:
        is_unexplained = laboratory.MET not in self.topology.covered and laboratory.has_missing_pt(self.draft)
        return is_unexplained or self.topology.top_pair is not None

    def _missing_pt(self, hard: str) -> None:
        """What needs no guess at the neutrinos: a transverse mass, and the leptons in the order of their charges."""
        transverse_energy = f"sqrt({hard}.mass ** 2 + {hard}.pt ** 2) + met.pt"
        self._add_input("mt_hard", f"sqrt(({transverse_energy}) ** 2 - ({hard} + met).pt ** 2)")
        pair = self.topology.lepton_pair
        if pair and pair.daughters:
            plus, minus = pair.daughters
            self._add_input("asymmetry_pt_ll", f"({plus}.pt - {minus}.pt) / ({plus}.pt + {minus}.pt)")
            self._add_input("deta_ll", f"delta_eta({plus}, {minus}) * {self.topology.beam}")

    def _top_pair(self, pair: TopPair) -> None:
        """Where it is the whole event, it replaces the inputs from the tops' visible parts."""
        if pair.is_whole_event:
            self.plan = FeaturePlan()
        plus, minus = pair.leptons
        top, antitop, neutrino, antineutrino = (f"{pair.solution}[{place}]" for place in range(4))
        both = self.draft.define("_tt", f"{top} + {antitop}")
        self._add_input("m_tt", f"{both}.mass")
        self._motion("tt", both)
        self._add_input("pt_tops", f"({top}.pt + {antitop}.pt) / 2")
        self._add_as_it_is("cos_theta_tt", f"cos_theta_cs({top}, {antitop}{self.beam_argument})")
        self._add_as_it_is("cos_theta_wp", f"decay_cos_theta({plus}, {neutrino}, {top})")
        self._add_as_it_is("cos_theta_wm", f"decay_cos_theta({minus}, {antineutrino}, {antitop})")
        # These two measure the energy even where the wrong solution was taken.
        self._add_input("m_llbb", f"({both} - {neutrino} - {antineutrino}).mass")
        self._add_input("ht_ll", f"{plus}.pt + {minus}.pt")
        self._add_observable("mismatch_tt", f"{top}.mismatch")
        self._top_spins(pair.spins)

    def _top_spins(self, spins: str) -> None:
        for cosine in ("k1", "r1", "n1", "k2", "r2", "n2"):
            self._add_observable(f"cos_{cosine}", f"{spins}.{cosine}")
        for name, template in _SPIN_INPUTS.items():
            self._add_as_it_is(name, template.format(spins))

    def _w_pair(self, first: Body, second: Body) -> None:
        assert self.topology.lepton_pair
        both = self.draft.define("_ww", f"{first.momentum} + {second.momentum}")
        self._add_input("mt2_ll", f"mt2({_daughters(self.topology.lepton_pair)}, met)")
        self._add_input("m_ww", f"{both}.mass")
        self._add_as_it_is("cos_theta_ww", f"cos_theta_cs({first.momentum}, {second.momentum}{self.beam_argument})")
        for body in (first, second):
            arguments = f"{_daughters(body)}, {both}"
            self._decay_angles(body, f"decay_cos_theta({arguments})", f"decay_phi({arguments}{self.beam_argument})")

    def _b_tags(self) -> None:
        if self.topology.b_tag:
            self._add_input("n_bjets", "sum(jets.btag > 0)")
            for jet in laboratory.members("jets", self.topology.counts["jets"]):
                self._add_input(f"btag_{jet.name}", f"{jet.expression}.{self.topology.b_tag}")

    def _other_jets(self, jets: str, hard: str | None) -> None:
        """The two hardest `jets` that belong to no candidate, and how they lie to the `hard` system."""
        first = f"{jets}[0]"
        second = f"{jets}[1]"
        if hard:
            self._pair("hard_j1", hard, first)
            self._pair("hard_j2", hard, second)
        self._add_input("m_jj", f"mass({first}, {second})")
        self._add_input("deta_jj", f"abs(delta_eta({first}, {second}))")
        phi = self._add_observable("dphi_jj", f"signed_delta_phi({first}, {second})")
        if phi:
            self.plan.observables.append(phi)
            self._add_sum_over_solutions(f"cos(2 * {phi})")
            self._add_sum_over_solutions(f"sin(2 * {phi})")

    def _pair(self, name: str, a: str, b: str) -> None:
        self._add_input(f"m_{name}", f"mass({a}, {b})")
        self._add_input(f"dy_{name}", f"({a}.rapidity - {b}.rapidity) * {self.topology.beam}")

    def _add_input(self, name: str, text: str) -> None:
        """An observable whose distribution decides how the networks see it, unless it has two solutions."""
        if name.startswith(("pt_", "mt_")):  # the same for both solutions
            text = with_first_solution(text)
        if SOLUTION not in text:
            self.plan.observables += self.draft.observe(name, text)
            return
        observable = self._add_observable(name, text)
        if observable:
            is_mass = name.startswith("m_")
            self._add_sum_over_solutions(f"log1p({observable} / {_SOFT_MASS})" if is_mass else observable)

    def _add_as_it_is(self, name: str, text: str) -> None:
        """An observable that the networks see without a transformation."""
        observable = self._add_observable(name, text)
        if observable:
            self._add_sum_over_solutions(observable)

    def _add_azimuth(self, name: str, text: str) -> None:
        """An observable that the networks see through its cosine and sine."""
        phi = self._add_observable(name, text)
        if phi:
            self._add_sum_over_solutions(f"cos({phi})")
            self._add_sum_over_solutions(f"sin({phi})")

    def _add_observable(self, name: str, text: str) -> str | None:
        """Add it to the draft alone, and return its name unless it is constant."""
        added = self.draft.observe(name, text)
        return observable_name(name, text) if len(added) == len(for_each_solution(text)) else None

    def _add_sum_over_solutions(self, text: str) -> None:
        self.plan.expressions.append(" + ".join(for_each_solution(text)))


def _daughters(body: Body) -> str:
    """As the arguments of a function."""
    return ", ".join(body.daughters or ())
