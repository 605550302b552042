"""From a sample's alternative weights to nuisance parameters, each a factor on every event at nu = +1 and -1."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import Variation, described, factor_of, source_of, varying
from eftlearn.events.weights.pdf_components import pdf_variations
from eftlearn.events.weights.pdf_sets import PdfChannel

# By nuisance parameter, the factors on (muR, muF) of its weights up and down.
_APART = {"muR": ((2, 1), (0.5, 1)), "muF": ((1, 2), (1, 0.5))}
_TOGETHER = {"mu": ((2, 2), (0.5, 0.5))}

Scheme = Mapping[str, Sequence[tuple[float, float]]]
Factors = tuple[np.ndarray, np.ndarray]


def named(shapes: Mapping[str, Sequence[str] | str]) -> dict[str, Variation]:
    """Each is the names of its weights up and down, or one name, whose change is then mirrored."""
    variations: dict[str, Variation] = {}
    for name, given in shapes.items():
        weights = [given] if isinstance(given, str) else list(given)
        if len(weights) not in (1, 2):
            raise EftlearnError(f"The variation {name} has {len(weights)} weights. Give [up, down], or only [up].")
        variations[name] = partial(_up_and_down, weights)
    return variations


def pdfs(sample: EventSample, kind: str | None = None) -> dict[str, Variation]:
    """The PDF components of one sample alone. Samples that share nuisances need `pdf_variations` of them all."""
    return pdf_variations({"main": PdfChannel(sample, sample, kind)})["main"]


def scales(sample: EventSample) -> dict[str, Variation]:
    """muR and muF doubled and halved one at a time or, if the sample has only that, together."""
    weights = _scale_weights(sample, _APART) or _scale_weights(sample, _TOGETHER)
    if not weights:
        raise EftlearnError(
            f"{source_of(sample)}: has no weights with the scales doubled and halved. "
            "Name the weights in systematics.shapes; eftlearn-inspect lists them."
        )
    return named(weights)


def scales_together(sample: EventSample) -> dict[str, Variation]:
    """What `scales` gives, in a form that can be shared with events whose scales vary only together.

    `mu` doubles and halves both. Where the sample can tell, `mu_ratio` doubles and halves muR / muF at a fixed product,
    so that the two cannot hide an uncertainty by cancelling in `mu`.
    """
    variations = scales(sample)
    if "mu" in variations:
        return variations
    stored = named(_scale_weights(sample, _TOGETHER)).get("mu")
    return {
        "mu": partial(_both_scales, variations["muR"], variations["muF"], stored),
        "mu_ratio": partial(_ratio_of_scales, variations["muR"], variations["muF"]),
    }


def scale_scheme(sample: EventSample, process: str) -> str | None:
    """Whether the weights of a process vary its scales `apart`, only `together`, or not at all."""
    for word, scheme in (("apart", _APART), ("together", _TOGETHER)):
        names = [name for pair in _scale_weights(sample, scheme).values() for name in pair]
        if varying(sample, process, names):
            return word
    return None


def _scale_weights(sample: EventSample, scheme: Scheme) -> dict[str, list[str]]:
    """The names of each nuisance's weights up and down. It is empty unless the sample has them all."""
    name_at = {(info["mur"], info["muf"]): name for name, info in described(sample, "scale").items()}
    if not all(up in name_at and down in name_at for up, down in scheme.values()):
        return {}
    return {nuisance: [name_at[up], name_at[down]] for nuisance, (up, down) in scheme.items()}


def _both_scales(mur: Variation, muf: Variation, stored: Variation | None, sample: EventSample) -> Factors:
    """The `stored` factors for both scales at once. An event without them takes the product of the two."""
    up, down = np.multiply(mur(sample), muf(sample))
    if stored is None:
        return up, down
    stored_up, stored_down = stored(sample)
    lacking = (stored_up == 1) & (stored_down == 1)
    return np.where(lacking, up, stored_up), np.where(lacking, down, stored_down)


def _ratio_of_scales(mur: Variation, muf: Variation, sample: EventSample) -> Factors:
    """Half a step of muR one way, and half a step of muF the other."""
    mur_up, mur_down = mur(sample)
    muf_up, muf_down = muf(sample)
    return (mur_up + muf_down) / 2, (mur_down + muf_up) / 2


def _up_and_down(weights: Sequence[str], sample: EventSample) -> Factors:
    up = factor_of(sample, weights[0])
    down = factor_of(sample, weights[1]) if len(weights) == 2 else 2 - up
    return up, down
