"""An export with a cut or a clipping for the validity of the EFT, as `export_options` asks for it."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.likelihood.validity import energy_columns, observables_of, without_energy
from eftlearn.evaluation.options import Validity
from eftlearn.export.binning import UpperCut
from eftlearn.export.options import ExportOptions
from eftlearn.inference import Likelihood
from eftlearn.inference.validity import energies as energies_of


class WithinValidity(NamedTuple):
    """The `likelihood` to export, and the cut that an event must pass to get a bin, for each channel that has one."""

    likelihood: Likelihood
    cuts: Mapping[str, UpperCut]


def within_validity(combined: CombinedLimits, settings: ExportOptions, validity: Validity | None) -> WithinValidity:
    upper = settings.cut or settings.clipping
    if upper is None:
        return WithinValidity(combined.full, {})
    key = "export_options.cut" if settings.cut else "export_options.clipping"
    if validity is None or validity.observable is None:
        raise EftlearnError(f"{key} has nothing to cut on. Name an energy in validity.observable.")
    energies = observables_of(combined.regions, validity)
    _check_value(combined, energies, upper, key)
    if settings.clipping:
        return WithinValidity(combined.full.clipped(energies, upper), {})

    lacking = without_energy(combined.regions, energies)
    if lacking:
        raise EftlearnError(
            f"{key}: the data of {lacking[0]} lack {energies[lacking[0]]}, so they cannot be cut. Use "
            "export_options.clipping, which leaves the data whole."
        )
    cuts = {
        name: UpperCut(energy, upper, energy_columns(validity, name, combined.regions[name].events))
        for name, energy in energies.items()
    }
    return WithinValidity(combined.full.cut(energies, upper), cuts)


def _check_value(combined: CombinedLimits, energies: Mapping[str, str], upper: float, key: str) -> None:
    """A value in the wrong unit lies below all events or above them all."""
    values = np.concatenate([energies_of(text, combined.regions[name].channel.seen) for name, text in energies.items()])
    where = f"The simulated energies run from {values.min():.4g} to {values.max():.4g}."
    if upper < values.min():
        raise EftlearnError(f"{key}: no event is below {upper:g}. {where} Give a value in that unit.")
    if upper >= values.max():
        warnings.warn(f"{key} affects no event. {where} Check the unit.", EftlearnWarning, stacklevel=2)
