"""Default observables of the hard system and its decays, and the network inputs made of them.

A decay enters through the spherical harmonics of its angles up to l = 2, in which the decay of a vector boson is
linear. With a neutrino each is averaged over the two solutions, as the cross section is.
"""

from dataclasses import dataclass, field
from itertools import combinations

from eftlearn.events.observables.candidates import M_Z
from eftlearn.events.observables.defaults import laboratory
from eftlearn.events.observables.defaults.draft import SOLUTION, Draft, for_each_solution
from eftlearn.events.observables.defaults.topology import Body, Topology

_MOST_PAIRED = 4
_HALF_WIDTH_Z = 1.25
_OFF_PEAK = 0.1  # a Z alone has 8% of its decays over 10 GeV from the peak
_SOFT = 50  # GeV; above it a mass enters through its logarithm


@dataclass
class Inputs:
    """What the networks should see.

    Attributes:
        plain: Observables, each to be transformed as its distribution suggests.
        written: Expressions of observables.
    """

    plain: list[str] = field(default_factory=list)
    written: list[str] = field(default_factory=list)


class RestFrames:
    """Adds observables to a draft, and collects in `inputs` what the networks should see of them."""

    def __init__(self, draft: Draft, topology: Topology) -> None:
        self.draft, self.topology, self.inputs = draft, topology, Inputs()
        # The default of the angles is the frame's own direction of flight.
        self.axis = ", 1" if topology.beam == "1" else ""

    def observe(self) -> Inputs:
        bodies, decays = self.topology.bodies, [body for body in self.topology.bodies if body.daughters]
        hard = bodies[0].momentum if bodies else None
        if len(bodies) > 1:
            hard = self.draft.define("_hard", f"total({', '.join(body.momentum for body in bodies)})")
            self._production(hard)
            for body in decays:
                self._decay(body, hard)
            if len(bodies) == len(decays) == 2:
                self._planes(*decays)
        elif decays:
            self._lone_decay(decays[0])
        if hard and decays and "met" not in self.topology.covered and laboratory.has_missing_pt(self.draft):
            self._missing_pt(hard)
        if self.topology.jets:
            self._jets(self.topology.jets, hard if decays else None)
        return self.inputs

    def _production(self, hard: str) -> None:
        bodies = self.topology.bodies
        self._plain("m_hard", f"{hard}.mass")
        self._motion("hard", hard)
        first, sign = bodies[0].momentum, f" * sign({bodies[0].charge})" if bodies[0].charge else ""
        self._mean("{}", self._name("cos_theta_hard", f"cos_theta_cs({first}, {hard} - {first}{self.axis}){sign}"))
        phi = self._name("phi_hard", f"phi_cs({first}, {hard} - {first}{self.axis})")
        for harmonic in ("cos({})", "sin({})"):
            self._mean(harmonic, phi)
        if len(bodies) > 2:
            for a, b in combinations(bodies[:_MOST_PAIRED], 2):
                if a.daughters or b.daughters:
                    self._between(f"{a.name}_{b.name}", a.momentum, b.momentum)
            at_rest = ", ".join(f"boost({body.momentum}, {hard})" for body in bodies[:2])
            self._mean("{}", self._name("triple_hard", f"triple_product({hard}, {at_rest})"))

    def _decay(self, body: Body, system: str) -> None:
        arguments = f"{', '.join(body.daughters)}, {system}"
        self._identity(body)
        self._plain(f"pt_{body.name}", f"{body.momentum}.pt")
        cos = self._name(f"cos_theta_{body.name}", f"decay_cos_theta({arguments})")
        self._harmonics(cos, self._name(f"phi_{body.name}", f"decay_phi({arguments}{self.axis})"), body)

    def _lone_decay(self, body: Body) -> None:
        arguments = ", ".join(body.daughters) + self.axis
        self._identity(body)
        self._motion(body.name, body.momentum)
        cos = self._name(f"cos_theta_{body.name}", f"cos_theta_cs({arguments})")
        self._harmonics(cos, self._name(f"phi_{body.name}", f"phi_cs({arguments})"), body)

    def _identity(self, body: Body) -> None:
        """Its mass, charge and flavours, and the same with the helicity angle for the W of a top."""
        if body.name == "lv":
            lepton = self.topology.lepton
            self._plain("mt_lv", f"mt({lepton}, met)")
            self._plain("charge_lv", f"sign({lepton}.charge)")
            self._plain("muon_lv", f"abs({lepton}.pdg) == 13")
        else:
            self._plain(f"m_{body.name}", f"{body.momentum}.mass")
        if body.name.startswith("ll"):
            self._lepton_pair(body)
        for w in body.parts:
            if w.daughters:
                self._identity(w)
                text = f"decay_cos_theta({', '.join(w.daughters)}, {body.momentum})"
                self._mean("{}", self._name(f"cos_theta_{w.name}", text))

    def _lepton_pair(self, body: Body) -> None:
        a, b = body.daughters
        self._plain(f"charge_{body.name}", f"{a}.charge + {b}.charge")
        self._plain(f"muons_{body.name}", f"(abs({a}.pdg) == 13) + (abs({b}.pdg) == 13)")
        off_peak = max(self.draft.shares(f"abs({body.momentum}.mass - {M_Z}) > 10"))
        if off_peak > _OFF_PEAK and f"m_{body.name}" in self.draft.observables:
            # The Z's propagator: its square, and the real part, with which a photon or a contact term interferes.
            offset = f"(m_{body.name} - {M_Z}) / {_HALF_WIDTH_Z}"
            self.inputs.written += [f"{top} / (1 + ({offset}) ** 2)" for top in ("1", offset)]

    def _motion(self, name: str, momentum: str) -> None:
        self._plain(f"pt_{name}", f"{momentum}.pt")
        self._plain(f"y_{name}", f"{momentum}.rapidity * {self.topology.beam}")

    def _harmonics(self, cos: str | None, phi: str | None, body: Body) -> None:
        self._mean("{}", cos)
        for wave in ("cos", "sin"):
            self._mean(f"sqrt(abs(1 - {{0}} ** 2)) * {wave}({{1}})", cos, phi)
            if not body.parts:  # a top has spin 1/2
                self._mean(f"(1 - {{0}} ** 2) * {wave}(2 * {{1}})", cos, phi)

    def _planes(self, first: Body, second: Body) -> None:
        phi = self._name("phi_planes", f"plane_angle({', '.join(first.daughters + second.daughters)})")
        for harmonic in ("cos({})", "sin({})"):
            self._mean(harmonic, phi)

    def _missing_pt(self, hard: str) -> None:
        """With several neutrinos there is no rest frame, so the leptons are also ordered by charge."""
        energy = f"sqrt({hard}.mass ** 2 + {hard}.pt ** 2) + met.pt"
        self._plain("mt_hard", f"sqrt(({energy}) ** 2 - ({hard} + met).pt ** 2)")
        if self.topology.pair:
            a, b = self.topology.pair.daughters
            self._plain("asymmetry_pt_ll", f"({a}.pt - {b}.pt) / ({a}.pt + {b}.pt)")
            self._plain("deta_ll", f"delta_eta({a}, {b}) * {self.topology.beam}")

    def _jets(self, jets: str, hard: str | None) -> None:
        """The b-tags, the two hardest jets that belong to no candidate, and how they lie to the hard system."""
        if tag := self.topology.b_tag:
            self._plain("n_bjets", "sum(jets.btag > 0)")
            for name, item in laboratory.members("jets", self.topology.counts["jets"]):
                self._plain(f"btag_{name}", f"{item}.{tag}")
        if "jets" in self.topology.covered:
            return
        first, second = f"{jets}[0]", f"{jets}[1]"
        if hard:
            self._between("hard_j1", hard, first)
            self._between("hard_j2", hard, second)
        self._plain("m_jj", f"mass({first}, {second})")
        self._plain("deta_jj", f"abs(delta_eta({first}, {second}))")
        phi = self._name("dphi_jj", f"signed_delta_phi({first}, {second})")
        self.inputs.plain += [phi] if phi else []
        for harmonic in ("cos(2 * {})", "sin(2 * {})"):
            self._mean(harmonic, phi)

    def _between(self, name: str, a: str, b: str) -> None:
        self._plain(f"m_{name}", f"mass({a}, {b})")
        self._plain(f"dy_{name}", f"({a}.rapidity - {b}.rapidity) * {self.topology.beam}")

    def _plain(self, name: str, text: str) -> None:
        if name.startswith(("pt_", "mt_")):  # the same for both solutions
            text = text.replace(SOLUTION, "1")
        if SOLUTION in text:
            self._mean(f"log1p({{}} / {_SOFT})" if name.startswith("m_") else "{}", self._name(name, text))
        else:
            self.inputs.plain += self.draft.observe(name, text)

    def _name(self, name: str, text: str) -> str | None:
        """Add the observable, and return its name unless it is constant."""
        added, expected = self.draft.observe(name, text), for_each_solution(text)
        return None if len(added) < len(expected) else name + f"_{SOLUTION}" * (SOLUTION in text)

    def _mean(self, template: str, *names: str | None) -> None:
        if all(names):
            self.inputs.written.append(" + ".join(for_each_solution(template.format(*names))))
