"""Methods that only earlier programs use still give the right answer, and warn at the caller's line."""

import numpy as np
import pytest

from eftlearn.inference import Normalisation
from tests.inference.problem import experiment, grid, squared

COUNTING = experiment(squared(np.ones_like(grid(1000))), 400, nuisances=[Normalisation("luminosity", 0.1)])
POINT = {"a": 0.1}


def warned(method, *arguments):
    with pytest.warns(DeprecationWarning, match=rf"\.{method.__name__} is deprecated\. Use \w+") as caught:
        result = method(*arguments)
    assert caught[0].filename == __file__
    return result


def test_the_cells_of_a_line_and_a_point():
    assert warned(COUNTING.line, np.ones(1)).histogram(0.1).change.sum() == pytest.approx(84)
    assert warned(COUNTING.point, np.array([0.1])).histogram(1).change.sum() == pytest.approx(84)


def test_the_fits_of_a_binned_model():
    model = COUNTING.binned_model(POINT, bins=1)
    assert warned(model.scaled, 0.5).at_point == pytest.approx([442])
    assert warned(model.slopes)[0] == pytest.approx([484 * np.log(1.1)])
    assert warned(model.fit, 1).deviance == pytest.approx(COUNTING.binned_test(POINT, bins=1).plain_t, rel=1e-4)
    assert warned(model.local_fits)[0].deviance == pytest.approx(0, abs=1e-6)
