"""NanoAOD's collections under the names that they have in every format. NanoGEN has generator-level ones only."""

from functools import partial

import numpy as np

from eftlearn.events.formats.root.objects import PDG_OF_LEPTONS, Makers, common_names, with_fields
from eftlearn.events.observables.particles import Jagged, Lazy, Particles

RECONSTRUCTED = {"electrons": "Electron", "muons": "Muon", "jets": "Jet"}
_RECONSTRUCTED_MET = ("MET", "PFMET", "PuppiMET")  # in order of preference
_B_QUARK = 5


def objects(stored: Lazy) -> Makers:
    """The file's own collections, and the common ones."""
    common = common_names(stored, RECONSTRUCTED)
    met_names = list(_RECONSTRUCTED_MET)
    if not common:
        common = _generated(stored)
        met_names.append("GenMET")
    present = [name for name in met_names if name in stored]
    if present:
        common["met"] = stored.makers[present[0]]
    return {**stored.makers, **common}


def _generated(stored: Lazy) -> Makers:
    makers = common_names(stored, {"photons": "GenIsolatedPhoton"})
    if "GenJet" in stored:
        makers["jets"] = partial(_generated_jets, stored)
    if "GenDressedLepton" in stored:
        makers["leptons"] = partial(_generated_leptons, stored, *PDG_OF_LEPTONS.values())
        for name, code in PDG_OF_LEPTONS.items():
            makers[name] = partial(_generated_leptons, stored, code)
    return makers


def _generated_leptons(stored: Lazy, *codes: int) -> Particles:
    dressed = stored["GenDressedLepton"]
    pdg = dressed.field("pdg")
    charged = with_fields(dressed, charge=lambda: -np.sign(pdg.flat))
    is_wanted = Jagged(pdg.counts, np.isin(np.abs(pdg.flat), codes))
    return charged.where(is_wanted).by_pt()


def _generated_jets(stored: Lazy) -> Particles:
    jets = stored["GenJet"]
    if "hadronFlavour" not in jets.fields:
        return jets.by_pt()

    def btag() -> np.ndarray:
        return (jets.fields["hadronFlavour"] == _B_QUARK).astype(float)

    return with_fields(jets, btag=btag).by_pt()
