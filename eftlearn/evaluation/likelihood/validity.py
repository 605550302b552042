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

_AUTOMATIC_CUTS = 6
_BY_COEFFICIENT = ("card_lambda", "coupling", "dimension")
_GEV = {"MeV": 1e-3, "GeV": 1.0, "TeV": 1e3}
_LOWEST_GEV, _HIGHEST_GEV = 10, 1e5  # of the highest energy in a sample; beyond them a unit is likely to be wrong


def check_validity(validity: Validity, basis: Basis) -> None:
    for key in _BY_COEFFICIENT:
        if isinstance(values := getattr(validity, key), Mapping):
            basis.vector(values)
            if missing := [name for name in basis.names if name not in Basis(values)]:
                raise EftlearnError(f"validity.{key} lacks {', '.join(missing)}. Give one number, or one for each.")
    if validity.card_lambda is not None and validity.unit:
        highest = max(_of(name, validity.card_lambda) for name in basis.names)
        if highest * _GEV[validity.unit] > _HIGHEST_GEV:
            text = f"validity.card_lambda is {highest:g} {validity.unit}. Check the unit: most cards have 1 TeV."
            warnings.warn(text, EftlearnWarning, stacklevel=2)


def energy_columns(validity: Validity, channel: str, events: EventSample) -> list[str]:
    """The observables that a channel's energy is made from."""
    text = _observable(validity, channel)
    if text is None or text in events.observables:
        return [text] if text else []
    nodes = list(ast.walk(Expression(text).tree))
    used = {n.id for n in nodes if isinstance(n, ast.Name)} | {n.value for n in nodes if isinstance(n, ast.Constant)}
    return [name for name in events.observables if name in used]


def check_energy(validity: Validity, channel: str, events: EventSample) -> None:
    """So that a fault in the expression shows before any network runs."""
    if (text := _observable(validity, channel)) is not None:
        _energies(text, channel, events)


def observables_of(regions: Mapping[str, Region], validity: Validity) -> dict[str, str]:
    """The energy of each channel that has EFT terms."""
    given, names = validity.observable, [name for name, region in regions.items() if region.channel.has_eft]
    found = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, str(given))
    if set(found) != set(names):
        raise EftlearnError(f"validity.observable: give one for each channel with EFT terms: {', '.join(names)}.")
    return found


def energy_cuts(regions: Mapping[str, Region], validity: Validity) -> list[float]:
    """Those asked for or, in equal ratios, some from the SM's median energy to the highest that is simulated."""
    parts = []
    for name, observable in observables_of(regions, validity).items():
        channel = regions[name].channel
        parts.append((_energies(observable, name, regions[name].events), channel.events.counts_per_pb * channel.sm))
    x, sm = map(np.concatenate, zip(*parts, strict=True))
    where = f"The simulated energies run from {x.min():.4g} to {x.max():.4g}"
    if validity.unit and not _LOWEST_GEV < x.max() * _GEV[validity.unit] < _HIGHEST_GEV:
        text = f"{where}, which is no collider's range in {validity.unit}. Check validity.unit."
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    if not isinstance(validity.upper, list):
        ends = np.quantile(x, 0.5, weights=np.abs(sm), method="inverted_cdf"), x.max()
        spaced = (np.geomspace if ends[0] > 0 else np.linspace)(*ends, _AUTOMATIC_CUTS)
        values = [value for value in (float(f"{exact:.2g}") for exact in spaced) if sm[x <= value].sum() > 0]
        distinct = {np.count_nonzero(x <= value): value for value in reversed(values)}
        return sorted(distinct.values()) or [float(x.max())]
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
        if (data := regions[name].data) is not None:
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
        return implied_scale(found, **{key: _of(name, getattr(validity, key)) for key in _BY_COEFFICIENT})

    scales = {
        name: {kind: scale(name, found) for kind, found in row.items() if kind.startswith(("likelihood", "observed"))}
        for name, row in limits.items()
    }
    card, coupling, dimension = (_said(getattr(validity, key)) for key in _BY_COEFFICIENT)
    convention = (
        f"A coefficient c enters the weights as c / Lambda_card^(D - 4), and new physics gives g^2 / Lambda^(D - 4), "
        f"with Lambda_card = {card} {validity.unit}, g = {coupling} and D = {dimension}. The allowed c that is "
        "farthest from 0 sets the lower bound on Lambda."
    )
    return Lambdas(str(validity.unit), convention, scales)


def check_lambdas(lambdas: Lambdas) -> None:
    """A card's Lambda of 1 with cuts in GeV is most often meant in TeV."""
    scales = np.array([row["likelihood"] for row in lambdas.limits.values()])
    if 0 < (highest := np.nan_to_num(scales).max()) * _GEV[lambdas.unit] < _LOWEST_GEV:
        text = (
            f"No limit implies a Lambda above {highest:.2g} {lambdas.unit}. Check that validity.card_lambda is in "
            f"{lambdas.unit}: for coefficients in TeV^-2 it is {_GEV['TeV'] / _GEV[lambdas.unit]:g}."
        )
        warnings.warn(text, EftlearnWarning, stacklevel=2)


def _observable(validity: Validity, channel: str) -> str | None:
    return validity.observable.get(channel) if isinstance(validity.observable, Mapping) else validity.observable


def _energies(observable: str, channel: str, events: EventSample) -> np.ndarray:
    try:
        return energies(observable, Data(events.terms, spectators=events.observables))
    except EftlearnError as error:
        raise EftlearnError(f"validity.observable, in the channel {channel}: {error}") from None


def _of(name: str, setting: Any) -> Any:
    return list(setting.values())[Basis(setting).index(name)] if isinstance(setting, Mapping) else setting


def _said(setting: float | Mapping[str, float]) -> str:
    if isinstance(setting, Mapping):
        return f"({', '.join(f'{name}: {value:g}' for name, value in setting.items())})"
    return f"{setting:g}"
