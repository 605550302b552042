"""NanoAOD's collections under the names that they have in every format. NanoGEN has generator-level ones only."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eftlearn.events.formats.root.tree import common_names, with_fields
from eftlearn.events.observables.particles import Lazy, Particles

RECONSTRUCTED = {"electrons": "Electron", "muons": "Muon", "jets": "Jet"}


def objects(stored: Lazy) -> dict[str, Callable[[], Any]]:
    """Makers of the file's own collections, and of the common ones."""
    makers = common_names(stored, RECONSTRUCTED)
    choices = ("MET", "PFMET", "PuppiMET") if makers else ("MET", "PFMET", "PuppiMET", "GenMET")
    makers = makers or _generated(stored)
    if met := next((own for own in choices if own in stored), None):
        makers["met"] = stored.makers[met]
    return {**stored.makers, **makers}


def _generated(stored: Lazy) -> dict[str, Callable[[], Any]]:
    def leptons(*codes: int) -> Particles:
        dressed = stored["GenDressedLepton"]
        pdg = dressed.field("pdg")
        charged = with_fields(dressed, charge=lambda: -np.sign(pdg.flat))
        return charged.where(sum(np.abs(pdg) == code for code in codes)).by_pt()

    def jets() -> Particles:
        found = stored["GenJet"]
        if "hadronFlavour" in found.fields:
            found = with_fields(found, btag=lambda: 1.0 * (stored["GenJet"].fields["hadronFlavour"] == 5))
        return found.by_pt()

    makers = common_names(stored, {"photons": "GenIsolatedPhoton"})
    if "GenJet" in stored:
        makers["jets"] = jets
    if "GenDressedLepton" in stored:
        makers |= {
            "leptons": partial(leptons, 11, 13),
            "electrons": partial(leptons, 11),
            "muons": partial(leptons, 13),
        }
    return makers
