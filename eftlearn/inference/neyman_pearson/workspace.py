"""A binned model as a pyhf (HistFactory JSON) workspace.

HistFactory scales a sample linearly, so the workspace joins the SM (mu = 0) to the point (mu = 1) by
`BinnedModel.mixture`. The likelihood at both ends, and with it the Asimov statistic, does not depend on that choice.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel

_POI, _SIMULATION = "mu", "staterror_tau"


def to_workspace(model: BinnedModel) -> dict[str, Any]:
    """JSON data for `pyhf.Workspace`, with the samples `sm` and `eft` (the change from the SM).

    The parameter of interest is always `mu`. A nuisance of that name, such as the scale variation, is `mu_nuisance`.
    """
    if model.at_point.min() <= 0:
        raise EftlearnError("A bin has no positive yield at this point, so pyhf cannot fit it. Choose a smaller one.")
    model = replace(model.mixture(), names=tuple(_unused(name, model.names) for name in model.names))
    samples = []
    for term, name in enumerate(("sm", "eft")):
        nominal = model.terms[term]
        modifiers: list[dict[str, Any]] = [{"name": _POI, "type": "normfactor", "data": None}] if term else []
        for nuisance, up, down in zip(model.names, model.up[:, term], model.down[:, term], strict=False):
            shifts = {"hi_data": (nominal + up).tolist(), "lo_data": (nominal + down).tolist()}
            modifiers.append({"name": nuisance, "type": "histosys", "data": shifts})
        for nuisance, size in zip(model.names[len(model.up) :], model.sizes.tolist(), strict=True):
            modifiers.append({"name": nuisance, "type": "normsys", "data": {"hi": 1 + size, "lo": 1 / (1 + size)}})
        if model.relative_error.any():  # pyhf adds the errors of the samples in quadrature, over their total yield
            errors = model.relative_error * model.at_point * (term == 0)
            modifiers.append({"name": _SIMULATION, "type": "staterror", "data": errors.tolist()})
        samples.append({"name": name, "data": nominal.tolist(), "modifiers": modifiers})

    # Keep mu where every yield is positive.
    relative = model.terms[1] / model.sm
    lowest, highest = -0.99 / max(relative.max(), 1e-3), max(0.99 / max(-relative.min(), 1e-3), 1)
    parameter = {"name": _POI, "inits": [0.0], "bounds": [np.clip([lowest, highest], -50, 50).tolist()]}
    return {
        "version": "1.0.0",
        "channels": [{"name": "tau", "samples": samples}],
        "observations": [{"name": "tau", "data": model.observed.tolist()}],
        "measurements": [{"name": "eft", "config": {"poi": _POI, "parameters": [parameter]}}],
    }


def _unused(name: str, names: tuple[str, ...]) -> str:
    """A nuisance's name, lengthened if the workspace needs it for itself."""
    found = name
    while name in (_POI, _SIMULATION) and found in names:
        found += "_nuisance"
    return found
