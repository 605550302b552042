"""From a file of data without events to the limit."""

from pathlib import Path

import pytest

from eftlearn import EftlearnWarning, evaluate
from tests.training.problem import events

RUN = Path(__file__).parents[1] / "fixtures/v1/joint"
LUMINOSITY = 0.003


def test_a_header_alone_gives_the_limit_from_no_events(tmp_path):
    """With no events, -2 log L is twice the expected count."""
    (tmp_path / "data.csv").write_text("pt,eta\n")
    analysis = {
        "luminosity": LUMINOSITY,
        "thresholds": "wilks",
        "contours": None,
        "profiled": False,
        "directions": None,
    }
    test = events(2000, seed=7)
    with pytest.warns(EftlearnWarning, match="csv: holds no events"):
        results = evaluate(RUN, test, observed=tmp_path / "data.csv", analysis=analysis, figures=False)
    observed = results["observed"]["a"]
    assert observed["n_observed"] == 0
    for side in ("lower", "upper"):
        ratio = test.cross_section({"a": observed["interval"][side]}) / test.cross_section()
        assert 2 * observed["n_expected"] * (ratio - 1) == pytest.approx(3.84, rel=0.05)
