"""POWHEG's weights, whose bodies list the settings of its input file that they change, such as `cW=1d0 cB=0d0`."""

from collections.abc import Collection, Sequence

from eftlearn.errors import first_few
from eftlearn.events.formats.lhe.declared import Declared
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights import points
from eftlearn.events.weights.labels import is_coupling_modifier, is_systematic
from eftlearn.events.weights.madgraph.param_card import EFT_BLOCK, EFT_NAME

Values = dict[str, float]

_SCALES = ("renscfact", "facscfact", "mur", "muf")
_IF_VARIATIONS = "If the weights whose bodies set parameters are variations, list their ids in the option variations."


def from_settings(source: Source, stored: Sequence[Declared]) -> points.Placed:
    """The weights whose bodies set coefficients, with their places in `stored`."""
    listed = source.options.variations if isinstance(source.options.variations, list) else []
    candidates = [weight for weight in stored if weight.id not in listed and _has_central_scales(weight)]
    coefficients = _coefficients(source, candidates)
    if not coefficients:
        _warn_of_other_parameters(source, candidates)
        return []
    source.hints.append(_IF_VARIATIONS)
    chosen = _points_among(candidates, coefficients)
    start = _start(source, chosen, coefficients)
    placed = []
    for weight in chosen:
        point = start | {name: value for name, value in weight.settings().items() if name in start}
        placed.append((stored.index(weight), Weight(weight.id, point)))
    return points.with_given_nominal(source, placed)


def _has_central_scales(weight: Declared) -> bool:
    return all(value == 1 for name, value in weight.settings().items() if name.lower() in _SCALES)


def _coefficients(source: Source, weights: Sequence[Declared]) -> list[str]:
    """The parameters that an option, their own name or that of their group marks as such, and that are not always 0."""
    options = source.options
    asked = {name.lower() for name in options.coefficients or ()}
    found: dict[str, None] = {}
    for weight in weights:
        in_group_of_eft = EFT_BLOCK.search(weight.group_name.lower())
        for name, value in weight.settings().items():
            is_asked = options.offset_name(options.new_name(name)).lower() in asked
            seems_one = in_group_of_eft or EFT_NAME.fullmatch(name.lower()) or is_coupling_modifier(name)
            is_cut_off = "lambda" in name.lower() and not _varies(name, weights)
            if value and (is_asked or (seems_one and not is_systematic(name) and not is_cut_off)):
                found[name] = None
    return list(found)


def _varies(name: str, weights: Sequence[Declared]) -> bool:
    return len({weight.settings()[name] for weight in weights if name in weight.settings()}) > 1


def _warn_of_other_parameters(source: Source, weights: Sequence[Declared]) -> None:
    unexplained = [weight for weight in weights if weight.variation().info["kind"] == "other" and not weight.per_order]
    names = dict.fromkeys(name for weight in unexplained for name in weight.settings())
    doubtful = [name for name in names if not is_systematic(name) and _varies(name, unexplained)]
    if doubtful:
        source.warn(
            f"some of its weights set {first_few(doubtful)}, and are taken for variations. If those are Wilson "
            "coefficients, name them in the option coefficients."
        )


def _points_among(weights: Sequence[Declared], coefficients: Collection[str]) -> list[Declared]:
    """Those that set a coefficient, and have the other settings of the first that turns one on, such as its PDF."""

    def others(weight: Declared) -> Values:
        settings = weight.settings().items()
        return {name: value for name, value in settings if value and name not in coefficients and name not in _SCALES}

    first = next(weight for weight in weights if any(weight.settings().get(name) for name in coefficients))
    setting_one = [weight for weight in weights if not weight.settings().keys().isdisjoint(coefficients)]
    return [weight for weight in setting_one if others(weight) == others(first)]


def _start(source: Source, weights: Sequence[Declared], coefficients: Sequence[str]) -> Values:
    """What a body does not set has the value of the input file: that of generation_point, or else that of the SM."""
    options = source.options
    if options.generation_point is None and not all(weight.settings().keys() >= {*coefficients} for weight in weights):
        source.warn("a coefficient that a weight does not set is taken to be at the SM. If not, give generation_point.")
    given = {name.lower(): value for name, value in (options.generation_point or {}).items()}
    return {name: given.get(name.lower(), options.sm_value(options.new_name(name))) for name in coefficients}
