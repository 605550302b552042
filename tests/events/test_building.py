"""Observables, cuts and combinations of files."""

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from tests.events import made

PT = made.truth()[0]


def test_expressions_match_hand_calculations(write):
    observables = {
        "m": "mass(leptons[0], leptons[1])",
        "angle": "angle(leptons[0], leptons[1])",
        "ht": "sum(leptons.pt)",
        "hard": "count(hard)",
        "met": "met.pt",
    }
    found = read_events(
        write(made.lhe()), observables=observables, objects={"hard": "leptons[leptons.pt > 60]"}
    ).observables
    np.testing.assert_allclose(found["m"], np.sqrt(2 * PT * 25), rtol=1e-7)
    np.testing.assert_allclose(found["angle"], np.pi / 2)
    np.testing.assert_allclose(found["ht"], PT + 20)
    np.testing.assert_array_equal(found["hard"], PT > 60)
    np.testing.assert_allclose(found["met"], np.hypot(PT, 20 + 25 * (np.arange(40) % 2)))


def test_cuts_keep_the_normalisation(write):
    made.assert_known(read_events(write(made.lhe()), cuts=["leptons[0].pt > 60"]), PT > 60)
    with pytest.raises(EftlearnError, match=r"events: none of the 40 events left passes 'met.pt < 0'"):
        read_events(write(made.lhe()), cuts=["met.pt < 0"])


def test_the_rule_for_a_missing_object(write):
    path, observables = write(made.lhe()), {"pt": "jets[0].pt"}
    with pytest.raises(EftlearnError, match=r"observable pt is missing.* event 1\b"):
        read_events(path, observables=observables)
    assert read_events(path, observables=observables, missing=-1).observables["pt"].tolist() == [-1, 25] * 20
    made.assert_known(read_events(path, observables=observables, missing="drop"), slice(1, None, 2))
    made.assert_known(read_events(path, observables=observables, cuts="jets[0].pt < 100"), slice(1, None, 2))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "met.__class__",
        "[x for x in jets]",
        "9**9**9**9",
        "1+" * 1500 + "1",
        "-" * 500 + "1",
    ],
)
def test_expressions_are_not_python(write, text):
    with pytest.raises(EftlearnError, match="events: "):
        read_events(write(made.lhe()), observables={"x": text})


def test_a_function_by_target(write, tmp_path, monkeypatch):
    write(
        "def pt(events, factor):\n    return {'x': factor * events['leptons'].at(0).field('pt')}\n", "my_observables.py"
    )
    monkeypatch.chdir(tmp_path)
    sample = read_events(write(made.lhe()), function={"_target_": "my_observables.pt", "factor": 2})
    np.testing.assert_allclose(sample.observables["x"], 2 * PT)


@pytest.mark.parametrize("workers", [1, 2])
def test_runs_are_averaged_by_their_sizes(write, workers):
    sample = read_events([write(made.lhe(), "a"), write(made.lhe(120, 1, generated={"cW": 1}), "b")], workers=workers)
    assert sample.cross_section() == pytest.approx(2)
    made.assert_known(sample.select(slice(40)), factor=1 / 4)


def test_run_cards_that_suggest_the_other_way(write):
    low, high = (write(made.lhe(seed=k, run_card=f"{cut} = mmll"), f"s{k}") for k, cut in enumerate((100, 500)))
    assert read_events([low, high], combine="add").cross_section() == pytest.approx(4)
    with pytest.warns(EftlearnWarning, match="differ in mmll.*combine=add"):
        read_events([low, high])
    with pytest.warns(EftlearnWarning, match="same run card.*combine=average"):
        read_events([write(made.lhe(), "a"), write(made.lhe(seed=1), "b")], combine="add")


def test_the_same_events_twice_are_refused(write):
    with pytest.raises(EftlearnError, match="begins with the same events"):
        read_events([write(made.lhe(), "a"), write(made.lhe(), "b")])


def test_backgrounds_and_factors(write):
    signal, background = write(made.lhe(), "signal"), write(made.lhe(seed=1, points=[]), "background")
    sample = read_events(signal, k_factor=1.5, add=[{"paths": background, "cross_section": 10}])
    made.assert_known(sample.select(slice(40)), factor=1.5)
    assert sample.weights(made.PROBE)[40:].sum() == pytest.approx(10)
    with pytest.raises(EftlearnError, match=r"background: has no EFT weights.*option add"):
        read_events([signal, background])


def test_samples_with_different_coefficients(write):
    only = write(made.lhe(seed=1, points=made.POINTS[:3]), "only_cW")
    with pytest.warns(EftlearnWarning, match="only_cW: has no weights for cB"):
        sample = read_events(write(made.lhe()), add=[only])
    np.testing.assert_allclose(sample.terms[40:], made.truth(seed=1)[1] * [1, 1, 0, 1, 0, 0], rtol=1e-4)


def test_unknown_names_list_the_known_ones(write, tmp_path):
    with pytest.raises(EftlearnError, match=r"'cX'.*cW, cB"):
        read_events(write(made.lhe()), coefficients=["cX"])
    with pytest.raises(EftlearnError, match=r"no setting k_facter.*k_factor"):
        read_events(write(made.lhe()), k_facter=2)
    with pytest.raises(EftlearnError, match=r"nothing.*no such file"):
        read_events(tmp_path / "nothing*")
