"""Blind channels, whose data are the Asimov data of a fit to the others.

The nuisances are fitted to the observed channels alone, with the coefficients held at a point. The blind channels get
the counts that this fit expects. They then add nothing to -2 log L there, so with the constraints still centred at 0
the fit of all channels has the same pulls, and the blind data have not been used.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eftlearn.inference.likelihood.binning.bins import Bins
from eftlearn.inference.likelihood.deviance import Deviance
from eftlearn.inference.likelihood.minimise import best_of
from eftlearn.inference.likelihood.templates import Templates, positive


def counts_with_blind_channels(
    templates: Templates, bins: Mapping[str, Bins], c: np.ndarray, observed: Mapping[str, np.ndarray], finite: bool
) -> np.ndarray:
    """The counts in the bins of all channels, (B,).

    Args:
        c: The point of the coefficients of the `templates`, (d,).
        observed: The counts of the channels that are not blind.
        finite: Whether the fit allows for the Monte Carlo error of their predictions.
    """
    is_observed = np.repeat([name in observed for name in bins], [own.size for own in bins.values()])
    data = np.concatenate([observed[name] for name in bins if name in observed])
    centres = templates.theta(np.zeros((1, templates.d)))
    objective = Deviance(_in_bins(templates, is_observed), data[None], centres, finite)
    fit = best_of(objective, templates.theta(c)[None, None], fixed=tuple(range(templates.d)))
    counts = positive(templates, templates.yields(fit.theta)).yields[0]
    counts[is_observed] = data
    return counts


def _in_bins(templates: Templates, kept: np.ndarray) -> Templates:
    """The templates of the channels whose bins are marked in `kept`, (B,), with all parameters."""
    kept_before = np.append(0, np.cumsum(kept)).tolist()
    processes = [
        replace(process, bins=slice(kept_before[process.bins.start], kept_before[process.bins.stop]))
        for process in templates.processes
        if kept[process.bins.start]
    ]
    return replace(templates, processes=tuple(processes))
