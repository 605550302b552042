import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, zw

ANGLES = {"s": 1e6, "theta_Z": 0.7, "theta_W": 1.9, "phi_Z": 0.4, "phi_W": 2.5}
ROWS = {"Q": [1, -1, 1, -1], "Theta": [1.0, 1.0, 2.2, 2.2], **ANGLES}


@pytest.mark.parametrize(
    ("point", "expected"),
    [
        ({"G_phi": 0.01}, [1.078838888, 1.051457886, 1.003448688, 1.011303632]),
        ({"G_W": 0.01}, [1.013981525, 1.011577820, 1.015521636, 1.021766126]),
        ({"G_phi": 0.02, "G_W": -0.03}, [1.180193744, 1.106805805, 0.971746393, 0.979736378]),
    ],
)
def test_reference_values(point, expected):
    np.testing.assert_allclose(zw.exact_ratio(ROWS, point), expected, rtol=0, atol=1e-8)


@given(st.floats(-10, 10), st.floats(-10, 10), st.floats(0, 2 * np.pi))
def test_ratio_is_positive_and_blind_to_the_neutrino_solution(g_phi, g_w, phi):
    point = {"G_phi": g_phi, "G_W": g_w}
    ratio = zw.exact_ratio({**ROWS, "phi_W": phi}, point)
    assert (ratio > 0).all()
    np.testing.assert_allclose(zw.exact_ratio({**ROWS, "phi_W": np.pi - phi}, point), ratio, rtol=1e-9)


def test_missing_observables_and_unknown_coefficients_are_named():
    with pytest.raises(EftlearnError, match="lacks Q, Theta"):
        zw.exact_ratio(ANGLES, {})
    with pytest.raises(EftlearnError, match="G_phi, G_W"):
        zw.exact_ratio(ROWS, {"cW": 1})
