"""A binned model as a pyhf (HistFactory JSON) workspace.

HistFactory scales a sample linearly, so the workspace joins the SM (mu = 0) to the point (mu = 1) by
`BinnedModel.mixture`. The likelihood at both ends, and with it the Asimov statistic, does not depend on that choice.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.inference.neyman_pearson.binned_model import BinnedModel

Json = dict[str, Any]

_POI = "mu"
_SIMULATION_ERROR = "staterror_tau"
_CHANNEL = "tau"
_DEEPEST_DEFICIT = 0.99  # the bounds of mu take away at most this share of a bin's yield
_LARGEST_MU = 50


def to_workspace(model: BinnedModel) -> Json:
    """JSON data for `pyhf.Workspace`, with the samples `sm` and `eft` (the change from the SM).

    The parameter of interest is always `mu`. A nuisance of that name, such as the scale variation, is `mu_nuisance`.
    """
    if model.at_point.min() <= 0:
        raise EftlearnError("A bin has no positive yield at this point, so pyhf cannot fit it. Choose a smaller one.")
    names = tuple(_unreserved(name, model.names) for name in model.names)
    model = replace(model.mixture(), names=names)

    sm = _sample("sm", model, term=0)
    eft = _sample("eft", model, term=1)
    eft["modifiers"].insert(0, _modifier(_POI, "normfactor", None))
    if model.relative_error.any():  # pyhf adds the errors of the samples in quadrature, over their total yield
        errors = model.relative_error * model.at_point
        sm["modifiers"].append(_modifier(_SIMULATION_ERROR, "staterror", errors.tolist()))
        eft["modifiers"].append(_modifier(_SIMULATION_ERROR, "staterror", [0.0] * model.n_bins))

    parameter = {"name": _POI, "inits": [0.0], "bounds": [_bounds_of_mu(model)]}
    return {
        "version": "1.0.0",
        "channels": [{"name": _CHANNEL, "samples": [sm, eft]}],
        "observations": [{"name": _CHANNEL, "data": model.observed.tolist()}],
        "measurements": [{"name": "eft", "config": {"poi": _POI, "parameters": [parameter]}}],
    }


def _sample(name: str, model: BinnedModel, term: int) -> Json:
    """One term in mu, with the modifiers of the nuisances."""
    nominal = model.terms[term]
    n_shapes = len(model.up)
    modifiers = []
    for nuisance, up, down in zip(model.names[:n_shapes], model.up[:, term], model.down[:, term], strict=True):
        varied = {"hi_data": (nominal + up).tolist(), "lo_data": (nominal + down).tolist()}
        modifiers.append(_modifier(nuisance, "histosys", varied))
    for nuisance, size in zip(model.names[n_shapes:], model.sizes.tolist(), strict=True):
        modifiers.append(_modifier(nuisance, "normsys", {"hi": 1 + size, "lo": 1 / (1 + size)}))
    return {"name": name, "data": nominal.tolist(), "modifiers": modifiers}


def _modifier(name: str, kind: str, data: Any) -> Json:
    return {"name": name, "type": kind, "data": data}


def _bounds_of_mu(model: BinnedModel) -> list[float]:
    """They keep every yield positive, and hold the point itself."""
    relative_change = model.terms[1] / model.sm
    largest_gain = max(relative_change.max(), 1 / (2 * _LARGEST_MU))
    largest_loss = max(-relative_change.min(), 1 / (2 * _LARGEST_MU))
    lowest = -_DEEPEST_DEFICIT / largest_gain
    highest = max(_DEEPEST_DEFICIT / largest_loss, 1)
    return np.clip([lowest, highest], -_LARGEST_MU, _LARGEST_MU).tolist()


def _unreserved(name: str, names: tuple[str, ...]) -> str:
    """A nuisance's name, lengthened if the workspace needs it for itself."""
    if name in (_POI, _SIMULATION_ERROR):
        while name in names:
            name += "_nuisance"
    return name
