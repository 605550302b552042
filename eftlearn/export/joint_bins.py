"""The one binning that serves all coefficients."""

import hashlib

from eftlearn.inference import Likelihood
from eftlearn.inference.likelihood.combination import Binned

_DIGEST_LENGTH = 16


def joint_bins(likelihood: Likelihood) -> Binned:
    return likelihood.combination.binned(list(likelihood.basis.names))


def digest(binned: Binned) -> str:
    """What tells one binning from another."""
    checksum = hashlib.sha256()
    for bins in binned.bins.values():
        checksum.update(bins.centres.tobytes() + bins.labels.tobytes())
        for cut in bins.channel.cuts:
            checksum.update(repr(cut).encode())
    return checksum.hexdigest()[:_DIGEST_LENGTH]
