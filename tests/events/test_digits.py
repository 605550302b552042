import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn.events.formats.lhe.digits import to_floats


@given(
    st.sampled_from(["{:+.10e}", " {:+.7e} ", "{:.14E}", "{:+.16e}", "{:g}"]), st.integers(0, 120), st.integers(0, 99)
)
def test_the_bits_are_those_of_float(style, spread, seed):
    rng = np.random.default_rng(seed)
    values = np.append(rng.normal(size=500) * 10.0 ** rng.integers(-spread, spread + 1, 500), [0.0, -0.0])
    for numbers in (values, np.abs(values)):
        words = [style.format(number).encode() for number in numbers]
        assert to_floats(words).tobytes() == np.array([float(word) for word in words]).tobytes()


@pytest.mark.parametrize("word", [b"+1.x0e+00", b"+1,50e+00", b"*1.50e+00", b"+1.50e,00"])
def test_a_damaged_word_is_refused(word):
    with pytest.raises(ValueError, match="could not convert"):
        to_floats([b"+1.50e+00", word])
