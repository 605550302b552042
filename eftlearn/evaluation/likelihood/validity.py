"""The group `validity`: which energy is cut in each channel and where, and the scale Lambda of each limit."""

import ast
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from eftlearn.common.expressions import Expression
from eftlearn.common.polynomial import Basis
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.options import Validity
from eftlearn.evaluation.records import Lambdas, Region
from eftlearn.events.sample import EventSample
from eftlearn.inference import Data, Interval, implied_scale
from eftlearn.inference.validity import energies

_AUTOMATIC_CUTS = 6  # each costs a new choice of bins for every coefficient
_BY_COEFFICIENT = ("card_lambda", "coupling", "dimension")
_GEV = {"MeV": 1e-3, "GeV": 1.0, "TeV": 1e3}
# The highest energy in a collider's sample lies between these. Beyond them a unit is likely to be wrong.
_LOWEST_GEV = 10
_HIGHEST_GEV = 1e5


def check_validity(validity: Validity, basis: Basis) -> None:
    """The settings that may be given by coefficient, against those of the analysis."""
    for key in _BY_COEFFICIENT:
        values = getattr(validity, key)
        if isinstance(values, Mapping):
            basis.vector(values)  # which refuses an unknown name
            if missing := [name for name in basis.names if name not in Basis(values)]:
                raise EftlearnError(f"validity.{key} lacks {', '.join(missing)}. Give one number, or one for each.")
    if validity.card_lambda is not None and validity.unit:
        highest = max(_for_coefficient(name, validity.card_lambda) for name in basis.names)
        if highest * _GEV[validity.unit] > _HIGHEST_GEV:
            text = f"validity.card_lambda is {highest:g} {validity.unit}. Check the unit: most cards have 1 TeV."
            warnings.warn(text, EftlearnWarning, stacklevel=2)


def energy_columns(validity: Validity, channel: str, events: EventSample) -> list[str]:
    """The observables that a channel's energy is made from."""
    text = _observable(validity, channel)
    return [] if text is None else columns_in(text, events)


def columns_in(text: str, events: EventSample) -> list[str]:
    """The observables that an expression is made from."""
    if text in events.observables:
        return [text]
    nodes = list(ast.walk(Expression(text).tree))
    plain_names = {node.id for node in nodes if isinstance(node, ast.Name)}
    quoted_names = {node.value for node in nodes if isinstance(node, ast.Constant)}
    return [name for name in events.observables if name in plain_names or name in quoted_names]


def check_energy(validity: Validity, channel: str, events: EventSample) -> None:
    """So that a fault in the expression shows before any network runs."""
    text = _observable(validity, channel)
    if text is not None:
        _energies(text, channel, events)


def observables_of(regions: Mapping[str, Region], validity: Validity) -> dict[str, str]:
    """The energy of each channel that has EFT terms."""
    given = validity.observable
    names = [name for name, region in regions.items() if region.channel.has_eft]
    found = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, str(given))
    if set(found) != set(names):
        raise EftlearnError(f"validity.observable: give one for each channel with EFT terms: {', '.join(names)}.")
    return found


def energy_cuts(regions: Mapping[str, Region], validity: Validity) -> list[float]:
    """Those asked for or, in equal ratios, some from the SM's median energy to the highest that is simulated."""
    observables = observables_of(regions, validity)
    channels = [regions[name].channel for name in observables]
    x = np.concatenate([_energies(text, name, regions[name].events) for name, text in observables.items()])
    sm = np.concatenate([channel.events.counts_per_pb * channel.sm for channel in channels])
    where = f"The simulated energies run from {x.min():.4g} to {x.max():.4g}"
    if validity.unit and not _LOWEST_GEV < x.max() * _GEV[validity.unit] < _HIGHEST_GEV:
        text = f"{where}, which is no collider's range in {validity.unit}. Check validity.unit."
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    if not isinstance(validity.upper, list):
        return _automatic_cuts(x, sm)
    uppers = sorted(set(validity.upper))
    if sm[x <= uppers[0]].sum() <= 0:
        raise EftlearnError(f"validity.upper: no event is below {uppers[0]:g}. {where}. Give cuts in that unit.")
    if uppers[0] >= x.max():
        warnings.warn(f"validity.upper cuts no event. {where}. Check the unit.", EftlearnWarning, stacklevel=2)
    return uppers


def without_energy(regions: Mapping[str, Region], observables: Mapping[str, str]) -> list[str]:
    """The channels whose data cannot be cut."""
    lacking = []
    for name, observable in observables.items():
        data = regions[name].data
        if data is not None:
            try:
                energies(observable, data)
            except EftlearnError:
                lacking.append(name)
    return lacking


def lambdas_of(limits: Mapping[str, Mapping[str, Any]], validity: Validity) -> Lambdas:
    """For the likelihood's kinds among `limits`, each an interval or a list of them."""

    def scale(name: str, found: Interval | list[Interval]) -> Any:
        if isinstance(found, list):
            return [scale(name, one) for one in found]
        settings = {key: _for_coefficient(name, getattr(validity, key)) for key in _BY_COEFFICIENT}
        return implied_scale(found, **settings)

    scales = {}
    for name, row in limits.items():
        kinds = [kind for kind in row if kind.startswith(("likelihood", "observed"))]
        scales[name] = {kind: scale(name, row[kind]) for kind in kinds}
    card, coupling, dimension = (_as_text(getattr(validity, key)) for key in _BY_COEFFICIENT)
    convention = (
        f"A coefficient c enters the weights as c / Lambda_card^(D - 4), and new physics gives g^2 / Lambda^(D - 4), "
        f"with Lambda_card = {card} {validity.unit}, g = {coupling} and D = {dimension}. The allowed c that is "
        "farthest from 0 sets the lower bound on Lambda."
    )
    return Lambdas(str(validity.unit), convention, scales)


def check_lambdas(lambdas: Lambdas) -> None:
    """A card's Lambda of 1 with cuts in GeV is most often meant in TeV."""
    scales = np.array([row["likelihood"] for row in lambdas.limits.values()])
    highest = np.nan_to_num(scales).max()
    if 0 < highest * _GEV[lambdas.unit] < _LOWEST_GEV:
        text = (
            f"No limit implies a Lambda above {highest:.2g} {lambdas.unit}. Check that validity.card_lambda is in "
            f"{lambdas.unit}: for coefficients in TeV^-2 it is {_GEV['TeV'] / _GEV[lambdas.unit]:g}."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _automatic_cuts(x: np.ndarray, sm: np.ndarray) -> list[float]:
    """From the energy x and the SM yield of each event, (n,). They have two digits, and each keeps other events."""
    median = np.quantile(x, 0.5, weights=np.abs(sm), method="inverted_cdf")
    spaced = np.geomspace if median > 0 else np.linspace
    lowest_that_keeps: dict[int, float] = {}
    for exact in spaced(median, x.max(), _AUTOMATIC_CUTS):
        cut = float(f"{exact:.2g}")
        kept = x <= cut
        if sm[kept].sum() > 0:
            lowest_that_keeps.setdefault(int(kept.sum()), cut)
    return sorted(lowest_that_keeps.values()) or [float(x.max())]


def _observable(validity: Validity, channel: str) -> str | None:
    return validity.observable.get(channel) if isinstance(validity.observable, Mapping) else validity.observable


def _energies(observable: str, channel: str, events: EventSample) -> np.ndarray:
    try:
        return energies(observable, Data(events.terms, spectators=events.observables))
    except EftlearnError as error:
        raise EftlearnError(f"validity.observable, in the channel {channel}: {error}") from None


def _for_coefficient(name: str, setting: Any) -> Any:
    """A setting is one value for all coefficients, or one for each, under its name in any letter case."""
    if not isinstance(setting, Mapping):
        return setting
    return list(setting.values())[Basis(setting).index(name)]


def _as_text(setting: float | Mapping[str, float]) -> str:
    if isinstance(setting, Mapping):
        return f"({', '.join(f'{name}: {value:g}' for name, value in setting.items())})"
    return f"{setting:g}"
