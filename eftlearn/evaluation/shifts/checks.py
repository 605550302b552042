"""Finding the originals of shifted events, and whether those events can be what they are said to be."""

import warnings
from dataclasses import dataclass

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.shifts import matching
from eftlearn.evaluation.shifts.origins import EventOrigin
from eftlearn.evaluation.shifts.pieces import Replacement
from eftlearn.events.sample import EventSample

_DOUBTFUL_FACTOR = 1.3  # on a cross section: more than a calibration or a generator changes, and less than a doubling
_IMPOSSIBLE_FACTOR = 5
_NOISE_ERRORS = 4
_SAME_WEIGHT = 1e-3  # relative, and well above the rounding of any format
_NEARLY_ALL = (0.05, 0.95)  # quantiles
_PART_OF_A_SAMPLE = 0.9  # copies that weigh less than this share of their originals belong to a larger sample
_NORMALISING_OPTIONS = {"k_factor", "cross_section", "sum_of_weights", "normalisation", "weight", "combine"}
_ADD_NUMBERS = "Give both a column with the event number, or leave the events in the same order and cut here."


@dataclass(frozen=True, eq=False)
class Matcher:
    """It pairs shifted events with the nominal events of an `origin`.

    Attributes:
        trained_on_origin: Whether some of the nominal events have trained the network.
        other_training: The events that trained it instead, as far as they are known.
        has_network: Whether any events have trained a network.
    """

    origin: EventOrigin
    trained_on_origin: bool = False
    other_training: EventSample | None = None
    has_network: bool = False

    def match(self, replacement: Replacement, independent: bool) -> Replacement:
        """With its originals, once it has passed all checks. `independent` is what the user says of other files."""
        nominal = replacement.nominal
        shifted = replacement.shifted
        if replacement.reads_the_same_events:
            replacement = replacement.with_originals(matching.rows_in(shifted.position, nominal.position))
        elif len(shifted) and len(nominal):
            replacement = self._in_other_files(replacement, independent)
        newcomers = shifted.sample.select(~replacement.is_copy)
        if self.other_training is not None and matching.share_values(newcomers, self.other_training):
            raise _with_training_events(replacement)
        _compare_cross_sections(replacement)
        return replacement

    def _in_other_files(self, replacement: Replacement, independent: bool) -> Replacement:
        replacement = replacement.with_originals(matching.originals(replacement.shifted, replacement.nominal))
        samples = (replacement.shifted.sample, replacement.nominal.sample)
        if replacement.is_copy.any():
            self._compare_weights(replacement)
        elif matching.share_values(*samples) or (not independent and matching.share_order(*samples)):
            self._report_unmatched_copies(replacement)
        else:
            self._accept_as_independent(replacement, independent)
        return replacement

    def _report_unmatched_copies(self, replacement: Replacement) -> None:
        finding = (
            f"{replacement.shifted.source}: holds copies of the events of {replacement.nominal.source}, but neither "
            "event numbers nor positions match them, as happens if each was skimmed by itself."
        )
        if self.trained_on_origin:
            raise EftlearnError(f"{finding} Some would fill templates of a network that they trained. {_ADD_NUMBERS}")
        _warn(f"{finding} Their difference is taken to be as noisy as that of independent samples. {_ADD_NUMBERS}")

    def _accept_as_independent(self, replacement: Replacement, independent: bool) -> None:
        source = replacement.shifted.source
        if self.origin.lends_sum_of_weights(replacement.pieces[0].group, replacement.changes):
            raise EftlearnError(
                f"{source}: holds other events than the nominal files, whose sum_of_weights cannot normalise them. "
                "Give it its own."
            )
        if not independent:
            _warn(
                f"{source}: its events of {replacement.process} cannot be matched with the nominal ones, so they are "
                "taken to be an independent sample. Set independent: true to confirm. If they are copies, give both "
                "a column with the event number."
            )

    def _compare_weights(self, replacement: Replacement) -> None:
        """A copy weighs what its original does, unless the files were normalised differently."""
        factor = _common_factor(replacement)
        if factor is None or abs(factor - 1) < _SAME_WEIGHT or replacement.changes.keys() & _NORMALISING_OPTIONS:
            return
        has_further_events = replacement.is_copy.mean() < _PART_OF_A_SAMPLE
        if self.has_network and not self.trained_on_origin and factor < _PART_OF_A_SAMPLE and has_further_events:
            raise _with_training_events(replacement)
        _warn(
            f"{replacement.shifted.source}: each of its events of {replacement.process} weighs {factor:.4g} times its "
            "nominal original. That is right if it has fewer generated events. If both are skims that cross_section "
            "scales to one total, the shift of the rate is lost: give sum_of_weights."
        )


def changes_nothing(replacement: Replacement) -> bool:
    shifted = replacement.shifted.sample
    nominal = replacement.nominal.sample
    if not np.array_equal(shifted.terms, nominal.terms):
        return False
    return all(np.array_equal(values, nominal.observables[name]) for name, values in shifted.observables.items())


def _common_factor(replacement: Replacement) -> float | None:
    """The SM weight of a copy over that of its original, if nearly all have the same."""
    copies = replacement.shifted.sample.terms[replacement.is_copy, 0]
    originals = replacement.nominal.sample.terms[replacement.originals[replacement.is_copy], 0]
    ratios = copies[originals != 0] / originals[originals != 0]
    if not len(ratios):
        return None
    low, high = np.quantile(ratios, _NEARLY_ALL)
    return float(np.median(ratios)) if high - low < _SAME_WEIGHT * abs(high) else None


def _compare_cross_sections(replacement: Replacement) -> None:
    shifted = replacement.shifted.sample.weights()
    nominal = replacement.nominal.sample.weights()

    def differ_by(factor: float) -> bool:
        """Whether either is larger than so many times the other, beyond the noise."""
        for large, small in ((shifted, nominal), (nominal, shifted)):
            noise = np.sqrt(large @ large + factor**2 * small @ small)
            if large.sum() - factor * small.sum() > _NOISE_ERRORS * noise:
                return True
        return False

    finding = (
        f"{replacement.shifted.source}: gives {replacement.process} an SM cross section of {shifted.sum():.4g} pb "
        f"after the cuts, in place of {nominal.sum():.4g} pb."
    )
    remedy = "Check that it holds the same process and no other, and has the same normalisation, units and cuts."
    if differ_by(_IMPOSSIBLE_FACTOR):
        raise EftlearnError(f"{finding} That is no variation by one standard deviation. {remedy}")
    if differ_by(_DOUBTFUL_FACTOR):
        _warn(f"{finding} {remedy}")


def _with_training_events(replacement: Replacement) -> EftlearnError:
    return EftlearnError(
        f"{replacement.shifted.source}: holds copies of more than the test events, and so of those that trained the "
        "network. Give the copies of the test events alone, and those of the training events as the side's `train`."
    )


def _warn(text: str) -> None:
    warnings.warn(text, EftlearnWarning, stacklevel=3)
