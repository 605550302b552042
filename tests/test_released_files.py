"""Files of format version 1, which every later release must open. They are never written again."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eftlearn

FOLDER = Path(__file__).parent / "fixtures" / "v1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def test_the_event_file():
    sample = eftlearn.read_events(FOLDER / "events.h5")
    assert (len(sample), sample.coefficients, list(sample.variations)) == (400, ("a", "b"), ["up"])
    assert sample.cross_section(EXPECTED["point"]) == pytest.approx(EXPECTED["cross_section"], rel=1e-12)
    np.testing.assert_allclose(sample.exact[:, 1], 2 * sample.observables["x"])


@pytest.mark.parametrize("name", EXPECTED["log_ratio"])
def test_the_model_files(name):
    model = eftlearn.load_model(FOLDER / name)
    tau = model.log_ratio(EXPECTED["observables"], EXPECTED["point"])
    np.testing.assert_allclose(tau, EXPECTED["log_ratio"][name], atol=1e-6)


def test_reading_and_statistics_need_no_torch():
    code = (
        "import sys, eftlearn; eftlearn.read_events, eftlearn.median_p_value, eftlearn.zw; "
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
