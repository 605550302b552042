"""Which point each weight belongs to: from its launch, from its label, or from what the user gives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from eftlearn.errors import EftlearnError
from eftlearn.events.raw import Source, Weight
from eftlearn.events.weights.cards import Launch, ParamCard, read_card

NOMINAL = "nominal weight"
_NOT_COEFFICIENTS = ("mass_", "decay_", "sminputs_", "yukawa_", "loop_")
_NUMBER = r"(?:m|min|minus|-)?\d+(?:[p.]\d*)?(?:e[m-]?\d+)?"
_SPELT = re.compile(rf"([A-Za-z][A-Za-z0-9]*)_({_NUMBER})(?:_|$)", re.IGNORECASE)


def spelt_point(text: str) -> dict[str, float] | None:
    """The point in a text like `ctG_1.0_ctW_m0p5` or `sm`."""
    if text.lower() in ("sm", "sm_point"):
        return {}
    if not text or _SPELT.sub("", text):
        return None
    numbers = {
        name: re.sub("minus|min|m", "-", value.lower()).replace("p", ".") for name, value in _SPELT.findall(text)
    }
    return {name: float(value) for name, value in numbers.items()}


def labelled_point(label: str) -> dict[str, float] | None:
    """The point in a weight's id, such as `EFTrwgt3_ctG_1.0_ctW_m0p5`."""
    match = re.fullmatch(r"EFTrwgt\d*_(.*?)(?:_nlo)?", label, re.IGNORECASE)
    return spelt_point(match[1]) if match else None


def term_names(text: str) -> list[str]:
    """The coefficients that a term such as `1`, `cW`, `cW^2` or `cW*cB` multiplies."""
    text = text.replace(" ", "")
    if text.lower() in ("1", "sm"):
        return []
    square = re.fullmatch(r"(\w+)(?:\^|\*\*)2", text)
    names = [square[1]] * 2 if square else text.split("*")
    if len(names) > 2 or not all(name.isidentifier() for name in names):
        raise EftlearnError(f"{text!r} is not a term of a quadratic. Write it as 1, cW, cW^2 or cW*cB.")
    return names


def process_degree(processes: Sequence[str]) -> int | None:
    """The one degree in c to which coupling orders such as `NP=1 NP^2==1` restrict processes, if they do."""
    degrees = set()
    for process in processes:
        # The production and each decay have their own orders. A part without the operators changes no degree.
        parts = [degree for part in process.split(",") if (degree := _part_degree(part)) != 0] or [0]
        degrees.add(parts[0] if len(parts) == 1 else None)
    return degrees.pop() if len(degrees) == 1 else None


def _part_degree(process: str) -> int | None:
    squared = dict(re.findall(r"\b((?:NP|DIM6)\w*)\^2\s*==\s*(\d+)", process.upper()))
    amplitude = dict(re.findall(r"\b(NP|DIM6)\s*(?:<=|==|=)\s*(\d+)", process.upper()))
    order = next((name for name in ("NP", "DIM6") if name in squared), None)
    if squared.keys() - {order}:
        raise EftlearnError(f"the process {process.strip()!r} keeps single operators. Say which with the option terms.")
    if order is None and re.search(r"\b(NP|DIM6)\s*==\s*[1-9]", process.upper()):
        return 2
    if order is None:
        return 0 if set(amplitude.values()) == {"0"} else None
    if squared[order] == "2" and order not in amplitude:
        raise EftlearnError(
            f"in {process.strip()!r}, {order}^2==2 is the interference in some models and the square in others. "
            "Say which term each weight is with the option terms."
        )
    return min(2, -(-int(squared[order]) // max(int(amplitude.get(order, 1)), 1)))


def from_launches(
    source: Source, launches: Sequence[Launch], card: ParamCard | None, degree: int | None = None
) -> list[Weight]:
    """The weights of `launches`, and then the nominal weight if it is known to be a further point.

    Args:
        card: The generation card, whose values hold wherever a launch sets nothing.
        degree: Of the generated process, if its coupling orders keep only one.
    """
    changes = {change.split()[1].lower() for launch in launches for change in launch.changes if " " in change}
    known = card if card and card.values and "model" not in changes else None
    settings = [_keyed(source, launch, known) for launch in launches]
    keys = list(dict.fromkeys(key for values in settings for key in values))
    spelling = {word.lower(): word for launch in launches for word in [*launch.name.split("_"), *launch.values]}
    names = {key: known.names.get(key, key) if known else key for key in keys}
    names = {key: spelling.get(name.lower(), name) if name == name.lower() else name for key, name in names.items()}

    given = source.options.generation_point
    start = {key: known.values[key] if known else _lookup(given or {}, [key, names[key]], source) for key in keys}
    varied = [
        key
        for key in keys
        if len({values.get(key, start[key]) for values in settings}) > 1
        or ((known or given is not None or len(settings) == 1) and settings[0].get(key, start[key]) != start[key])
    ]
    if others := [key for key in varied if key.startswith(_NOT_COEFFICIENTS)]:
        source.warn(f"the weights also change {', '.join(others)}, which is not taken for a Wilson coefficient.")
        varied = [key for key in varied if key not in others]
    if known:
        varied.sort(key=list(known.values).index)
        _warn_of_offsets(source, known, varied)
    elif given is None and any(key not in values for key in varied for values in settings):
        source.warn("a coefficient that a launch does not set is taken to be 0. If it is not, give generation_point.")

    weights = []
    for launch, values in zip(launches, settings, strict=True):
        processes = [change for change in launch.changes if change.lower().startswith("change process")]
        point = {names[key]: values.get(key, start[key]) for key in varied}
        weights.append(Weight(launch.name, point, process_degree(processes) if processes else degree))
    nominal = Weight(NOMINAL, {names[key]: start[key] for key in varied}, degree)
    # Another process or model need not share the nominal weight's polynomial, unless it gives single terms of it.
    same = not changes & {"model", "process"} or all(weight.degree for weight in weights)
    if not varied:
        return []
    if not (known or given is not None):
        source.hints.append("If the nominal weight is a further point, give it as generation_point ({} is the SM).")
    elif same and not any((weight.point, weight.degree) == (nominal.point, degree) for weight in weights):
        weights.append(nominal)
    return weights


def from_options(
    source: Source, labels: Sequence[str] | int, card: ParamCard | None = None, degree: int | None = None
) -> list[tuple[int | None, Weight]] | None:
    """The weights as the options `terms`, `points` or `card` describe them; None if none is given.

    Args:
        labels: Of the file's weights, or their number if they have none.

    Returns:
        Each weight with its position among `labels`, which is None for the nominal weight.
    """
    options = source.options
    if options.terms:
        weights = [Weight.of_term(label, term_names(str(term))) for label, term in options.terms.items()]
    elif isinstance(options.points, Mapping):
        weights = [Weight(label, point) for label, point in options.points.items()]
    elif options.points:
        weights = [Weight(f"point {number}", point) for number, point in enumerate(options.points, 1)]
    elif options.card:
        weights = from_launches(source, read_card(options.card), card, degree)
    else:
        return None
    nominal = [weight for weight in weights if weight.label == NOMINAL]
    weights = [weight for weight in weights if weight.label != NOMINAL]
    if not options.card and options.generation_point is not None:
        nominal = [Weight(NOMINAL, options.generation_point)]
    return [*_match(source, weights, labels), *((None, weight) for weight in nominal)]


def plain_label(label: str) -> str:
    """MadGraph calls the launch N `rwgt_N` in one place and `N` in another, and adds `_nlo` at NLO."""
    return re.sub(r"^rwgt_(?=\d+$)", "", re.sub(r"_nlo$", "", label.strip().lower()))


def _match(source: Source, weights: list[Weight], labels: Sequence[str] | int) -> list[tuple[int, Weight]]:
    options = source.options
    origin = f"the card {options.card}" if options.card else "the option points"
    if not isinstance(labels, int):
        places = {plain_label(label): place for place, label in enumerate(labels)}
        missing = [weight.label for weight in weights if plain_label(weight.label) not in places]
        if not missing:
            return [(places[plain_label(weight.label)], weight) for weight in weights]
        by_name = options.terms or isinstance(options.points, Mapping)
        if by_name or (len(missing) < len(weights) and options.offset is None):
            raise EftlearnError(
                f"has no weight {', '.join(missing[:5])} of the {len(weights)} in "
                f"{'the options' if by_name else origin}; its "
                f"{len(labels)} weights are {', '.join(labels[:8])}{' ...' * (len(labels) > 8)}. "
                "Use the matching card or names."
            )
    count = labels if isinstance(labels, int) else len(labels)
    offset = options.offset or 0
    if (options.offset is None and count != len(weights)) or offset + len(weights) > count:
        raise EftlearnError(
            f"event 1 has {count} weights, but {origin} has {len(weights)} points. Use the matching card, or give "
            "offset, the position of the first point's weight: 1 if the nominal weight comes first, -1 if the first "
            "point's weight was not stored."
        )
    return [(place, weight) for place, weight in enumerate(weights, offset) if place >= 0]


def renamed(weights: Sequence[Weight], rename: Mapping[str, str]) -> list[Weight]:
    table = {old.lower(): new for old, new in rename.items()}

    def new(name: str) -> str:
        return table.get(name.lower(), name)

    if any(len({new(name).lower() for name in weight.point}) < len(weight.point) for weight in weights):
        raise EftlearnError("two coefficients have the same name. Give each its own with the option rename.")
    return [
        replace(w, point={new(name): c for name, c in w.point.items()}, term=w.term and tuple(map(new, w.term)))
        for w in weights
    ]


def _keyed(source: Source, launch: Launch, card: ParamCard | None) -> dict[str, float]:
    if card is None:
        return {name.lower(): value for name, value in launch.values.items()}
    for name in launch.values:
        if card.key(name) is None:
            source.warn(f"the reweighting sets {name}, which the parameter card lacks, so that had no effect.")
    return {key: value for name, value in launch.values.items() if (key := card.key(name))}


def _lookup(point: Mapping[str, float], names: list[str], source: Source) -> float:
    wanted = {name.lower() for name in names}
    wanted |= {new.lower() for old, new in (source.options.rename or {}).items() if old.lower() in wanted}
    return next((value for name, value in point.items() if name.lower() in wanted), 0.0)


def _warn_of_offsets(source: Source, card: ParamCard, varied: list[str]) -> None:
    blocks = {key.rpartition("_")[0] for key in varied}
    fixed = [
        f"{card.names.get(key, key)} = {value:g}"
        for key, value in card.values.items()
        if value
        and key not in varied
        and key.rpartition("_")[0] in blocks
        and "lambda" not in card.names.get(key, "").lower()
    ]
    if fixed:
        source.warn(f"every weight has {', '.join(fixed[:8])}. If these are Wilson coefficients, c = 0 is not the SM.")
