"""From the parameters that MadGraph's launches set to points in the space of Wilson coefficients.

A parameter's key is `<block>_<index>` if there is a parameter card, and otherwise its name in lower case.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.raw import NOMINAL, Source, Weight
from eftlearn.events.weights.labels import is_coupling_modifier
from eftlearn.events.weights.madgraph.cards import Launch
from eftlearn.events.weights.madgraph.commands import WHOLE_BLOCK
from eftlearn.events.weights.madgraph.coupling_orders import process_degree
from eftlearn.events.weights.madgraph.param_card import LEAST_CUT_OFF, ParamCard, block_of, is_coefficient

_STAND_IN_FOR_ZERO = 1e-5  # NLO runs need coefficients that are not exactly 0
_NEGLIGIBLE_SHARE_OF_STEP = 1e-3  # where the coefficients are tiny, a stand-in must be smaller still
_USUAL_CUT_OFF = 1e3  # GeV


@dataclass(frozen=True)
class _Parameters:
    """The parameters that any launch sets, by their keys.

    Attributes:
        card: The parameter card, if there is one.
        names: What to call them.
        start: Their values wherever a launch does not set them.
        start_is_generation_point: Whether the events are known to have been generated at those.
        settings: What each launch sets.
    """

    card: ParamCard | None
    names: dict[str, str]
    start: dict[str, float]
    start_is_generation_point: bool
    settings: list[dict[str, float]]

    def values(self, key: str) -> set[float]:
        """Those that one parameter has in the launches."""
        return {setting.get(key, self.start[key]) for setting in self.settings}

    def largest_size(self, keys: Sequence[str]) -> float:
        """Of any of these parameters in any launch."""
        return max(abs(value) for key in keys for value in self.values(key))

    def point(self, keys: Sequence[str], setting: Mapping[str, float]) -> dict[str, float]:
        """These parameters by name, in a launch with this `setting`."""
        return {self.names[key]: setting.get(key, self.start[key]) for key in keys}


@dataclass
class _Roles:
    """What the parameters are to the weights.

    Attributes:
        varied: The keys of the coefficients of the polynomial.
        fixed: The coefficients that have one value in all launches.
        others: The names of the parameters that change and are no coefficients.
        fixed_away_from_start: Whether a fixed one differs from the generation point.
    """

    varied: list[str] = field(default_factory=list)
    fixed: dict[str, float] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)
    fixed_away_from_start: bool = False


def from_launches(
    source: Source, launches: Sequence[Launch], card: ParamCard | None, degree: int | None = None
) -> list[Weight]:
    """The weights of `launches`; none if they vary no coefficient. Sets `source.nominal` if that is known.

    Args:
        card: The generation card, whose values hold wherever a launch sets nothing.
        degree: Of the generated process, if its coupling orders keep only one.
    """
    parameters = _gather_parameters(source, launches, card)
    roles = _assign_roles(parameters, recomputed=[name for launch in launches for name in launch.recomputed])
    if roles.others:
        source.warn(
            f"the weights also change {first_few(dict.fromkeys(roles.others))}, which is not taken for a Wilson "
            "coefficient. If it depends on the coefficients, the weights are not exactly quadratic."
        )
    if not roles.varied:
        return []
    _warn_of_unset(source, parameters, roles.varied)
    warn_of_fixed(source, _fixed_coefficients(parameters, roles), step=parameters.largest_size(roles.varied))

    weights = [
        Weight(launch.name, parameters.point(roles.varied, setting), _degree_of(launch, degree))
        for launch, setting in zip(launches, parameters.settings, strict=True)
    ]
    # Another process or model need not share the nominal weight's polynomial, unless it gives single terms of it.
    same_process = not _changed(launches) & {"model", "process"} or all(weight.degree for weight in weights)
    nominal_on_polynomial = same_process and not roles.fixed_away_from_start
    if roles.others or not nominal_on_polynomial:
        source.compares_nominal = False
    if parameters.start_is_generation_point and nominal_on_polynomial:
        source.nominal = Weight(NOMINAL, parameters.point(roles.varied, setting={}), degree)
    return weights


def warn_of_fixed(source: Source, values: Mapping[str, float], step: float = 1.0) -> None:
    """Of coefficients that every weight has at these values, where others are varied by up to `step`."""
    negligible = min(_STAND_IN_FOR_ZERO, _NEGLIGIBLE_SHARE_OF_STEP * step)
    options = source.options
    source.fixed += values.keys()
    nonzero = [
        f"{name} = {value:g}"
        for name, value in values.items()
        if abs(value - options.sm_value(options.new_name(name))) > negligible
    ]
    if nonzero:
        has_modifier = any(map(is_coupling_modifier, values))
        if_modifiers = " If those are their SM values, give the option standard_model." if has_modifier else ""
        source.warn(
            f"every weight has {first_few(nonzero)}. If these are Wilson coefficients that affect the process, "
            f"c = 0 is not the SM. Set them to 0, when generating or in every launch.{if_modifiers}"
        )


def _changed(launches: Sequence[Launch]) -> set[str]:
    """The subjects of their `change` commands, such as model."""
    return {change.split()[1].lower() for launch in launches for change in launch.changes if " " in change}


def _degree_of(launch: Launch, generated_degree: int | None) -> int | None:
    processes = [change for change in launch.changes if change.lower().startswith("change process")]
    return process_degree(processes) if processes else generated_degree


def _gather_parameters(source: Source, launches: Sequence[Launch], card: ParamCard | None) -> _Parameters:
    other_model = "model" in _changed(launches)
    if other_model:
        card = next((launch.card for launch in launches if launch.card), None)
    if card and not card.values:
        card = None
    names = _names(launches, card)
    if card:
        start = {key: card.values[key] for key in names}
        is_generation_point = not other_model
    else:
        start = {key: _given_start(source, key, name) for key, name in names.items()}
        is_generation_point = source.options.generation_point is not None
    settings = [_setting_by_key(source, launch, card, start) for launch in launches]
    return _Parameters(card, names, start, is_generation_point, settings)


def _names(launches: Sequence[Launch], card: ParamCard | None) -> dict[str, str]:
    """The name of each parameter that is set, by its key. A header has lost the letter case that ids may keep."""
    set_names = dict.fromkeys(name for launch in launches for name in launch.values)
    words_in_ids = [word for launch in launches for word in launch.name.split("_")]
    spelling = {word.lower(): word for word in [*words_in_ids, *set_names]}
    if card is None:
        return {name.lower(): spelling[name.lower()] for name in set_names if not name.endswith(WHOLE_BLOCK)}
    set_keys = set(map(card.key, set_names))
    names = {}
    for key in card.values:
        if key in set_keys or block_of(key) + WHOLE_BLOCK in set_names:
            name = card.names.get(key, key)
            names[key] = spelling.get(name, name)
    return names


def _given_start(source: Source, key: str, name: str) -> float:
    """The value in the option generation_point, under the parameter's key, name or new name; else the SM's."""
    aliases = {key.lower(), name.lower()}
    aliases |= {new.lower() for old, new in (source.options.rename or {}).items() if old.lower() in aliases}
    point = source.options.generation_point or {}
    at_sm = source.options.sm_value(source.options.new_name(name))
    return next((value for given, value in point.items() if given.lower() in aliases), at_sm)


def _setting_by_key(
    source: Source, launch: Launch, card: ParamCard | None, start: Mapping[str, float]
) -> dict[str, float]:
    setting: dict[str, float] = {}
    for name, value in launch.values.items():
        if name.endswith(WHOLE_BLOCK):
            block = name.removesuffix(WHOLE_BLOCK)
            setting |= {key: value for key in start if block_of(key) == block}
            # Setting all to 0 is harmless as long as whatever may belong to the block is 0 anyway.
            if card is None and (value or _named_coefficient_is_on({**start, **setting})):
                raise EftlearnError(
                    f"the launch {launch.name} sets all of the block {block}, whose members only the parameter card "
                    "lists. Give it with the option param_card."
                )
            continue
        key = card.key(name) if card else sys.intern(name.lower())  # one copy for thousands of launches
        if key:
            setting[key] = value
        else:
            source.warn(f"the reweighting sets {name}, which the parameter card lacks, so that had no effect.")
    return setting


def _named_coefficient_is_on(values: Mapping[str, float]) -> bool:
    """Whether a coefficient that is known by its name alone, and so may be in any block, is not 0."""
    return any(
        value and block_of(key) == key and is_coefficient(key, key, {_USUAL_CUT_OFF}) for key, value in values.items()
    )


def _assign_roles(parameters: _Parameters, recomputed: list[str]) -> _Roles:
    settings = parameters.settings
    has_card = parameters.card is not None
    several_points = any(setting != settings[0] for setting in settings)
    roles = _Roles(others=recomputed)
    for key, name in parameters.names.items():
        values = parameters.values(key)
        set_values = {setting[key] for setting in settings if key in setting} or values
        leaves_start = values != {parameters.start[key]}
        leaves_generation_point = leaves_start and parameters.start_is_generation_point
        # Without a parameter card, as in `set DIM6 1 1000`, the cut-off has no name to be known by.
        is_cut_off = not has_card and several_points and len(values) == 1 and min(values) >= LEAST_CUT_OFF
        if is_cut_off or not is_coefficient(key, name, set_values):
            if len(set_values) > 1 or (leaves_start and has_card):
                roles.others.append(name)
        elif len(values) > 1 or (leaves_start and len(settings) == 1) or (leaves_generation_point and values != {0}):
            roles.varied.append(key)
        else:
            roles.fixed[key] = values.pop()
            roles.fixed_away_from_start |= leaves_generation_point
    return roles


def _warn_of_unset(source: Source, parameters: _Parameters, varied: Sequence[str]) -> None:
    if parameters.card or source.options.generation_point is not None:
        return
    if any(key not in setting for key in varied for setting in parameters.settings):
        value = "at the SM" if source.options.standard_model else "0"
        source.warn(
            f"a coefficient that a launch does not set is taken to be {value}. If it is not, give generation_point."
        )


def _fixed_coefficients(parameters: _Parameters, roles: _Roles) -> dict[str, float]:
    """Their values by name, with those of the parameter card that no launch sets."""
    card = parameters.card
    if card is None:
        return {parameters.names[key]: value for key, value in roles.fixed.items()}
    blocks = {block_of(key) for key in roles.varied}
    return {
        card.names.get(key, key): roles.fixed.get(key, card.values[key])
        for key in card.coefficients(blocks)
        if key not in roles.varied
    }
