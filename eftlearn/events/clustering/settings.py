"""The option `clustering`."""

from dataclasses import dataclass

from eftlearn.common.config import NotNegative, Positive


@dataclass(frozen=True)
class Clustering:
    """How showered particles become objects. Momenta are in GeV."""

    jet_radius: Positive = 0.4
    """R of the anti-kT jets."""
    min_jet_pt: NotNegative = 20.0
    """Softer jets are dropped."""
    dressing_radius: NotNegative = 0.1
    """Photons this near to an electron or muon are added to it; 0 leaves leptons bare."""
    min_lepton_pt: NotNegative = 10.0
    """Softer dressed leptons are left to the jets."""
    min_photon_pt: NotNegative = 20.0
    """Softer photons are left to the jets."""
    isolation_radius: NotNegative = 0.3
    """Of the cone round a lepton or photon; 0 asks for no isolation."""
    max_isolation: NotNegative = 0.15
    """The most pT that other particles may have in that cone, over the object's own."""
