import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, zw
from tests.events.made import content


@pytest.fixture(scope="module")
def signed():
    return zw.generate_signed(150_000, 0.2, seed=2)


def test_the_exact_ratio_is_unchanged(signed, largest_pull):
    assert largest_pull(signed) < 4


def test_distributions_are_those_of_positive_events(signed):
    def moments(sample):
        x = sample.observables
        probes = np.array([x["s"] > 6e5, x["s"] > 1e6, x["s"] > 3e6, x["Q"], np.cos(x["Theta"]) ** 2], float)
        return probes @ sample.terms, probes**2 @ sample.terms**2

    (ours, our_variance), (theirs, their_variance) = moments(signed), moments(zw.generate(150_000, seed=3))
    assert np.abs((ours - theirs) / np.sqrt(our_variance + their_variance)).max() < 3.5


def test_negative_events_gather_at_high_energy_and_have_no_partner(signed):
    negative, mass = signed.weights() < 0, np.sqrt(signed.observables["s"])
    assert negative.mean() == pytest.approx(0.2, abs=0.003)
    assert negative[mass > 1500].mean() > 2.5 * negative[mass < 700].mean() > 0.1
    assert len(np.unique(mass)) == len(signed)
    assert (signed.weights({"G_W": 0.05})[negative] < 0).all()


def test_effective_size(signed):
    assert signed.metadata["effective_size"] == zw.effective_size(signed) == pytest.approx(150_000 * 0.6**2, rel=0.02)


@given(st.floats(0, 0.4), st.integers(0, 2**32))
def test_the_cross_section_is_kept(fraction, seed):
    assert zw.generate_signed(500, fraction, seed).cross_section() == pytest.approx(1.0505e-3, rel=1e-4)


def test_no_negative_weights_gives_the_ordinary_sample():
    assert content(zw.generate_signed(100, 0, 4, stream=1)) == content(zw.generate(100, 4, stream=1))


def test_a_smaller_sample_is_the_start_of_a_larger_one(signed):
    np.testing.assert_array_equal(zw.generate_signed(500, 0.2, 2).observables["s"], signed.observables["s"][:500])


@pytest.mark.parametrize("fraction", [-0.1, 0.5, 3, np.nan])
def test_impossible_fractions_are_refused(fraction):
    with pytest.raises(EftlearnError, match=r"below 0\.5"):
        zw.generate_signed(100, fraction)
