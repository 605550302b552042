"""A Neyman-Pearson limit that is wider than the quoted one says why, in cases whose cause is known."""

import copy
import gzip
from pathlib import Path

import numpy as np
import pytest

from eftlearn.report.notes import add_notes
from eftlearn.report.results import Results
from eftlearn.report.terminal import show_metrics, show_results
from eftlearn.runs.records import to_json
from tests.inference.problem import experiment, grid, squared

X = grid(4000)


def limits_of(source, kind="learned"):
    row = {"likelihood": source.reach("a", "asimov"), kind: source.reach("a")}
    return {"limits": {"a": to_json(row)}, "luminosity": 1}


def notes_of(results, kind="learned"):
    add_notes(results)
    return " ".join(results["limits"]["a"][kind].get("notes", ()))


@pytest.fixture(scope="module")
def gaussian():
    return limits_of(experiment(squared(X), 1e6))


def test_a_tighter_limit_has_no_note(gaussian):
    assert not notes_of(copy.deepcopy(gaussian))


def test_a_ratio_that_orders_the_events_well_but_has_the_wrong_size():
    """With tau = x^9 the test keeps sqrt(57) / 11 of the significance, while bins in it lose nothing."""
    results = limits_of(experiment(squared(X), 1e6, ratio=squared(X**9)))
    row = results["limits"]["a"]
    assert row["learned"]["upper"] == pytest.approx(1.645 / np.sqrt(4e6 / 3) * 11 / np.sqrt(57), rel=0.02)
    assert "at face value" in notes_of(results)


def test_a_search_without_background():
    """No event excludes 3.0 expected ones, where Wilks' theorem on the Asimov data says 1.92."""
    terms = np.column_stack([1 + 0 * X, 0 * X, 1 + 0 * X])
    results = limits_of(experiment(terms, 1e-3), "exact")
    assert 1e-3 * results["limits"]["a"]["exact"]["upper"] ** 2 == pytest.approx(-np.log(0.05), rel=0.01)
    assert "few events" in notes_of(results, "exact")


@pytest.mark.parametrize(
    ("of_results", "of_likelihood", "reason"),
    [
        ({"channels": {"main": {}, "other": {}}}, {}, "all channels"),
        ({"injected": {"a": 1}}, {}, "injected signal"),
        ({"provenance": {"evaluation": {"analysis": {"bins": 10}}}}, {}, "bins of tau"),
        ({"calibrations": {"a": {"excess": {"status": "failed"}}}}, {}, "fails its calibration"),
        ({}, {"binning": "histogram"}, "a histogram"),
        ({}, {"binning": "rate"}, "the rate alone"),
        ({}, {"upper_error": 1.0}, "within their Monte Carlo errors"),
        ({}, {"shortfall": 5}, "withheld"),
    ],
)
def test_each_cause_is_named(gaussian, of_results, of_likelihood, reason):
    results = copy.deepcopy(gaussian) | of_results
    quoted = results["limits"]["a"]["likelihood"]
    quoted |= {"upper": quoted["upper"] / 2, **of_likelihood}
    assert reason in notes_of(results)


def test_noise_is_named_in_the_summary_of_a_training(gaussian, capsys):
    metrics = copy.deepcopy(gaussian) | {"n_test": 1}
    metrics["p_value"] = {"point": {"a": 1}, "learned": 0.1, "problems": [], "notes": ["The bins lose."]}
    metrics["limits"]["a"]["learned"]["upper"] *= 2
    show_metrics(metrics)
    printed = capsys.readouterr().out
    assert "Monte Carlo noise has widened it" in printed
    assert "The bins lose." in printed


def test_the_terminal_and_the_page_have_the_notes_of_the_results(tmp_path, capsys):
    released = gzip.decompress((Path(__file__).parents[1] / "fixtures/results_0.1.json.gz").read_bytes())
    (tmp_path / "results.json").write_bytes(released)
    results = Results.load(tmp_path)
    results["at_point"]["p_values"]["learned"]["binned"]["notes"] = ["The bins lose."]
    show_results(results)
    results.draw(tmp_path, figures=False)
    assert "two-sided" in results["at_point"]["binned"]["binned"]["notes"][0]
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "The bins lose." in text
        assert "two-sided, which about doubles" in text
        assert "best that any test" not in text
