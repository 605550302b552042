"""Generated events are recognised by their weights alone."""

import numpy as np
import pytest

from eftlearn import EventSample, zw
from eftlearn.training.sketch import Sketch
from tests.training.problem import events

N_CHEAP = 50_000


@pytest.fixture(scope="module")
def cheap():
    return zw.generate(N_CHEAP, seed=1)


@pytest.fixture(scope="module")
def sketch(cheap):
    return Sketch.of_events(cheap.select(slice(None, None, 6)), N_CHEAP)


def rounded(sample, dtype):
    """As in a file that has each weight over the SM's in this precision, and another normalisation."""
    return sample.unchecked(terms=3 * (sample.terms / sample.terms[:, :1]).astype(dtype).astype(float))


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_a_subset_is_found_whatever_its_normalisation_and_rounding(cheap, sketch, dtype):
    subset = cheap.select(slice(3000))
    is_representable = np.abs(subset.terms / subset.terms[:, :1]).max(axis=1) < 6e4
    assert sketch.overlap_with(rounded(subset.select(is_representable), dtype)) == "found"


@pytest.mark.parametrize("seed", range(2, 6))
def test_other_events_are_not(sketch, seed):
    assert sketch.overlap_with(zw.generate(5000, seed)) == "none"


def test_a_sample_that_is_too_small_to_show_is_unknown(sketch):
    assert sketch.overlap_with(zw.generate(100, seed=2)) == "unknown"


def test_weights_that_coincide_by_chance_raise_no_alarm():
    """With one coefficient and few digits, independent events have the very same weights."""

    def coarse(seed):
        amplitude = np.random.default_rng(seed).normal(size=3000).round(3)
        return EventSample({"x": amplitude}, np.stack([1 + 0 * amplitude, 2 * amplitude, amplitude**2], axis=1), ["a"])

    assert Sketch.of_events(coarse(0), 3000).overlap_with(coarse(1)) != "found"


def test_backgrounds_cannot_be_recognised():
    def with_background(seed):
        sample = events(4000, seed)
        terms = sample.terms.copy()
        terms[:1000, 1:] = 0
        return sample.unchecked(terms=terms)

    sketch = Sketch.of_events(with_background(0), 4000)
    assert sketch.overlap_with(events(4000, 1)) == "none"
    assert sketch.overlap_with(with_background(1)) == "unknown"
