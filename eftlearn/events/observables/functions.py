"""The functions that an expression may call. A wrong argument is a TypeError."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from eftlearn.events.observables import candidates, kinematics, stransverse, top_pair
from eftlearn.events.observables.jagged import Jagged
from eftlearn.events.observables.particles import Particle, Particles
from eftlearn.events.observables.vectors import four_vector, from_four_vector


def require_list(value: Any) -> Any:
    if not isinstance(value, Particles | Jagged):
        raise TypeError("only a list can be counted, summed or indexed")
    return value


def where(condition: Any, yes: Any, no: Any) -> Any:
    """Of numbers, lists of numbers or particles. A condition on a missing object gives NaN."""
    if isinstance(yes, Particle):
        return from_four_vector(where(condition, four_vector(yes), four_vector(no)))
    arguments = [condition, yes, no]
    if any(isinstance(argument, Particle | Particles) for argument in arguments):
        raise TypeError("where chooses between two numbers or two particles")
    lists = [argument for argument in arguments if isinstance(argument, Jagged)]
    if lists:
        ones = lists[0].ones()
        flat_arguments = [(ones * argument).flat for argument in arguments]
        return Jagged(ones.counts, where(*flat_arguments))
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _extreme(of_two: np.ufunc, skipping_nan: np.ufunc, *values: Any) -> Any:
    """Of several values, or of the members of one list."""
    if len(values) > 1:
        return reduce(of_two, values)
    return require_list(*values).reduce(skipping_nan)


def _of_one_argument(name: str) -> Callable[[Any], Any]:
    """NumPy's function of that name, without the second argument, into which it would write."""
    return lambda value: getattr(np, name)(value)


_ELEMENTARY = (
    *("abs", "sqrt", "log", "log10", "exp"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arccos", "arcsin"),
    "sign",
)

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one_argument(name) for name in _ELEMENTARY},
    "arctan2": lambda y, x: np.arctan2(y, x),
    "min": partial(_extreme, np.minimum, np.fmin),
    "max": partial(_extreme, np.maximum, np.fmax),
    "count": lambda values: require_list(values).counts.astype(float),
    "sum": lambda values: require_list(values).sum(),
    "default": lambda value, fallback: np.where(np.isnan(value), fallback, value),
    "mass": kinematics.invariant_mass,
    "mt": kinematics.transverse_mass,
    "signed_delta_phi": kinematics.signed_delta_phi,
    "delta_r": kinematics.delta_r,
    "delta_phi": kinematics.delta_phi,
    "delta_eta": kinematics.delta_eta,
    "angle": kinematics.angle,
    "boost": kinematics.boost,
    "triple_product": kinematics.triple_product,
    "beam_sign": kinematics.beam_sign,
    "cos_theta_cs": kinematics.cos_theta_cs,
    "phi_cs": kinematics.phi_cs,
    "decay_cos_theta": kinematics.decay_cos_theta,
    "decay_phi": kinematics.decay_phi,
    "plane_angle": kinematics.plane_angle,
    "by_charge": candidates.by_charge,
    "by_btag": candidates.by_btag,
    "pair": candidates.pair,
    "partner": candidates.partner,
    "without": candidates.without,
    "neutrino": candidates.neutrino,
    "top_pair": top_pair.top_pair,
    "spins": top_pair.spins,
    "mean_spins": top_pair.mean_spins,
    "mt2": stransverse.mt2,
    "split_met": stransverse.split_met,
    "total": candidates.total,
    "where": where,
}
