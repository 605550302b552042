"""From a sample's alternative weights to nuisance parameters, each a factor on every event at nu = +1 and -1."""

from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from eftlearn.common.streaming import row_blocks
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample

Variation = Callable[[EventSample], tuple[np.ndarray, np.ndarray]]
PDF_KINDS = ("replicas", "hessian", "symmhessian")
_VARIANCE_KEPT = 0.99
_PCA_EVENTS = 50_000


def named(shapes: Mapping[str, Sequence[str] | str]) -> dict[str, Variation]:
    """Each is the names of its weights up and down, or one name, whose change is then mirrored."""
    found: dict[str, Variation] = {}
    for name, weights in shapes.items():
        weights = [weights] if isinstance(weights, str) else list(weights)
        if len(weights) not in (1, 2):
            raise EftlearnError(f"The variation {name} has {len(weights)} weights. Give [up, down], or only [up].")
        found[name] = partial(_pair, weights)
    return found


def scales(sample: EventSample) -> dict[str, Variation]:
    """muR and muF doubled and halved one at a time or, if the sample has only that, together."""
    known = {(info["mur"], info["muf"]): name for name, info in _of_kind(sample, "scale").items()}
    for choice in ({"muR": ((2, 1), (0.5, 1)), "muF": ((1, 2), (1, 0.5))}, {"mu": ((2, 2), (0.5, 0.5))}):
        if all(key in known for keys in choice.values() for key in keys):
            return named({name: [known[key] for key in keys] for name, keys in choice.items()})
    raise EftlearnError(
        f"{_source(sample)}: has no weights with the scales doubled and halved. "
        "Name the weights in systematics.shapes; eftlearn-inspect lists them."
    )


def pdfs(sample: EventSample, kind: str | None = None) -> dict[str, Variation]:
    """The leading modes of the largest PDF set, scaled up so that together they keep its whole variance.

    Args:
        kind: One of `PDF_KINDS`, if the file does not say.
    """
    sets: dict[str, list[tuple[int, str, str]]] = {}
    for name, info in _of_kind(sample, "pdf").items():
        sets.setdefault(info.get("group", ""), []).append((info["member"], name, str(info.get("combine")).lower()))
    members = max([[], *map(sorted, sets.values())], key=len)
    if len(members) < 3:
        raise EftlearnError(f"{_source(sample)}: has no PDF error set among its weights. Leave out systematics.pdf.")
    stated, names = members[0][2].replace("gaussian", "replicas"), [name for _, name, _ in members]
    kind = kind or next((word for word in PDF_KINDS if stated.partition("+")[0] == word), None)
    if kind is None:
        raise EftlearnError(
            f"{_source(sample)}: does not say how the members of its PDF set combine. "
            f"Set systematics.pdf to {', '.join(PDF_KINDS)}."
        )
    more: dict[str, Variation] = {}
    if stated.endswith("+as"):
        more, names = named({"alpha_s": names[:-3:-1]}), names[:-2]
    # LHAPDF numbers a set from a round hundred, with the central member first. Some files leave that one out.
    central = names.pop(0) if members[0][0] % 100 == 0 else None
    if kind == "hessian" and len(names) % 2:
        raise EftlearnError(f"{_source(sample)}: its {len(names)} PDF members are not pairs. Check systematics.pdf.")

    def deviations(events: EventSample) -> np.ndarray:
        factors = np.array([_factor(events, name) for name in names])
        if kind == "replicas":
            return (factors - factors.mean(axis=0)) / np.sqrt(len(names) - 1)
        if kind == "hessian":
            return (factors[::2] - factors[1::2]) / 2
        return factors - (_factor(events, central) if central else 1)

    some = sample.select(slice(_PCA_EVENTS))
    # Events count by their share of the SM and of the EFT terms, so that the tails that set the limits are kept.
    importance = (np.abs(some.terms) / np.abs(some.terms).sum(axis=0).clip(1e-300)).sum(axis=1)
    modes, sizes, _ = np.linalg.svd(deviations(some).clip(-1, 1) * np.sqrt(importance), full_matrices=False)
    shares = np.cumsum(sizes**2) / max(np.sum(sizes**2), 1e-300)
    count = min(int(np.searchsorted(shares, _VARIANCE_KEPT)) + 1, len(sizes))

    def mode(vector: np.ndarray, events: EventSample) -> tuple[np.ndarray, np.ndarray]:
        shift = np.empty(len(events))
        for rows in row_blocks(len(events), len(names)):
            shift[rows] = vector @ deviations(events.select(rows)) / np.sqrt(shares[count - 1] or 1)
        return 1 + shift, 1 - shift

    return {**{f"pdf_{k + 1}": partial(mode, modes[:, k]) for k in range(count)}, **more}


def _pair(weights: Sequence[str], sample: EventSample) -> tuple[np.ndarray, np.ndarray]:
    up = _factor(sample, weights[0])
    return up, _factor(sample, weights[1]) if len(weights) == 2 else 2 - up


def _factor(sample: EventSample, name: str) -> np.ndarray:
    if name not in sample.variations:
        choices = get_close_matches(name, sample.variations) or list(sample.variations)[:12] or ["(there are none)"]
        raise EftlearnError(f"{_source(sample)}: has no alternative weight {name}. Use: {', '.join(choices)}.")
    return sample.variations[name]


def _of_kind(sample: EventSample, kind: str) -> dict[str, dict[str, Any]]:
    described = sample.metadata.get("variations", {})
    return {name: info for name, info in described.items() if info["kind"] == kind and name in sample.variations}


def _source(sample: EventSample) -> str:
    return str(sample.metadata.get("source", "The sample"))
