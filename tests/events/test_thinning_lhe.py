"""A thinned LHE file is the thinned sample, for any reader. Warnings are errors here: none may take it for faulty."""

import gzip
import re
import tracemalloc
import warnings

import numpy as np
import pylhe
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events.compression import file_compression
from eftlearn.events.formats.lhe import events as lhe_events
from eftlearn.events.formats.lhe.rewritten_events import chosen_events, scaled_event
from eftlearn.events.thinning.lhe_file import thin_lhe
from tests.events import made

pytestmark = pytest.mark.filterwarnings("error::eftlearn.EftlearnWarning")
N = 400
WEIGHT = re.compile(r"[-+]\d\.\d{7}e[-+]\d\d")


def valid_xml(**options):
    return made.lhe(N, **options).replace("R&D: a < b", "")


def with_each_weight(text, write):
    return WEIGHT.sub(lambda weight: write(float(weight[0])), text)


def unity():
    halved = with_each_weight(valid_xml(), lambda weight: f"{weight / 2:+.7e}")
    return halved.replace("average = event_norm", "unity = event_norm").replace("247000 -4", "247000 3")


def with_trials():
    doubled = with_each_weight(valid_xml(), lambda weight: f"{2 * weight:+.7e}")
    return doubled.replace("<event>", "<event trials='2'>").replace("2.000000e+00 0 1 1", "1 1 1 1")


def positional():
    return re.sub(r"</?wgt[^>]*>", "", valid_xml()).replace("<rwgt>", "<weights>").replace("</rwgt>", "</weights>")


DIALECTS = {
    "average": valid_xml,
    "bias": lambda: valid_xml().replace("average = event_norm", "bias = event_norm"),
    "sum": lambda: valid_xml(norm="sum"),
    "no event_norm": lambda: valid_xml(norm="sum").replace("sum = event_norm", ""),
    "unity": unity,
    "trials": with_trials,
    "generated away from the SM": lambda: valid_xml(generated={"cW": 1, "cB": 2}),
    "generation point without a weight": lambda: valid_xml(points=made.POINTS[1:]),
    "positional weights": positional,
    "Windows line ends": lambda: valid_xml().replace("\n", "\r\n"),
    "gzip": lambda: gzip.compress(valid_xml().encode()),
}


def read(path):
    return read_events(path, observables={"pt": "leptons[0].pt"})


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_file_is_the_thinned_sample_and_its_mean_weights_are_in_pb(write, tmp_path, monkeypatch, dialect):
    monkeypatch.setattr(lhe_events, "_BLOCK", 2**16)
    path = write(DIALECTS[dialect]())
    target = tmp_path / "thinned.lhe"
    thin_lhe(path, target, 100, 3, {})
    expected = read(path).thin(100, seed=3)
    found = read(target)
    np.testing.assert_array_equal(found.observables["pt"], expected.observables["pt"])
    np.testing.assert_allclose(found.weights(made.PROBE), expected.weights(made.PROBE), rtol=1e-5)
    np.testing.assert_allclose(found.variations["muR2_muF2"], 0.9, rtol=1e-6)

    file = pylhe.LHEFile.fromfile(target)
    assert file.init.initInfo.weightingStrategy == -4
    events = list(file.events)
    nominal = [event.eventinfo.weight for event in events]
    assert np.mean(nominal) == pytest.approx(file.init.procInfo[0].xSection, rel=1e-5)
    assert max(nominal) == pytest.approx(file.init.procInfo[0].unitWeight, rel=1e-6)
    truth = made.BASIS.evaluate(made.truth(N)[1], made.POINTS[2]).sum()
    label = "p1" if "without" in dialect else "p2"
    assert np.mean([event.weights[label] for event in events]) == pytest.approx(truth, rel=1e-5)


def test_the_header_describes_the_new_events(write, tmp_path):
    text = made.lhe(N, norm="sum", run_card=f"{N} = nevents ! sum = event_norm is the old default")
    text = text.replace("<slha>", f"# Number of Events : {N}\n# \xe9\n<slha>")
    text = text.replace("</init>", f"<xsecinfo neve='{N}' totxsec='2.0' varweights='no' />\n</init>")
    target = tmp_path / "thinned.lhe"
    n = thin_lhe(write(text.encode("latin-1") + b"# random state\n"), target, 100, 0, {}).summary.n_kept
    written = target.read_text("latin-1")
    assert written.count("</event>") == n
    assert " average = event_norm ! R&D" in written
    assert f" {n} = nevents ! sum = event_norm is the old default" in written
    assert f"# Number of Events : {n}\n# \xe9\n" in written
    assert re.search(f"""<xsecinfo neve="{n}" .*meanweight="2.0000.*varweights="yes" totxsec='2.0' />""", written)
    assert written.endswith("</event>\n</LesHouchesEvents>\n# random state\n")


def test_every_kind_of_weight_is_scaled_and_nothing_else():
    event = """<event npLO=' 1 '>
# 1 2 3
 1 7 {} 91. 0.0078 0.118
 11 1 0 0 0 0 1. 2. 3. 4. 0. 0. 9.
#new weight,renfact,facfact,pdf1,pdf2 {} 2.0 1.0
<weight name="wgts_alt">{} {}</weight><wgt id='empty'/> 5
<weights>{}\n{}</weights><scales muf="90.1">5</scales>
<rwgt><wgt id = "2"> {} </wgt><wgt id='3'>broken</wgt></rwgt>
"""
    before = event.format("1.0", *["-.25000D+01"] * 5, "0.5")
    after = event.format("+2.0000000000e+00", *["-5.0000e+00"] * 5, "+1.0000e+00")
    assert scaled_event(before.encode(), 2.0).decode() == after


def test_coarse_weights_stay_as_coarse(write, tmp_path):
    """With more digits, their rounding would show as a misfit."""
    path = write(with_each_weight(made.lhe(N), lambda weight: f"{weight:.4e}"))
    thin_lhe(path, tmp_path / "thinned.lhe", 100, 0, {})
    assert read(tmp_path / "thinned.lhe").cross_section() == pytest.approx(2, rel=1e-4)


def test_a_term_that_is_mere_rounding_gets_no_events(write, tmp_path, monkeypatch):
    pt, terms = made.truth(N)
    terms[:, made.BASIS.term("cW", "cB")] = 0
    monkeypatch.setattr(made, "truth", lambda n, seed: (pt, terms))
    gains = thin_lhe(write(made.lhe(N)), tmp_path / "thinned.lhe", 100, 0, {}).summary.gains
    assert list(gains) == ["1", "cW", "cB", "cW^2", "cB^2"]


@pytest.mark.parametrize(("suffix", "kind"), {"gz": "gzip", "xz": "xz", "bz2": "bzip2", "zst": "zstd"}.items())
def test_the_suffix_chooses_the_compression(write, tmp_path, suffix, kind):
    target = tmp_path / f"thinned.lhe.{suffix}"
    thin_lhe(write(made.lhe(100)), target, 50, 0, {})
    assert file_compression(target) == kind
    assert read(target).cross_section() == pytest.approx(2)


def test_the_memory_does_not_grow_with_the_file(write, tmp_path, monkeypatch):
    monkeypatch.setattr(lhe_events, "_BLOCK", 2**16)
    head, first, rest = made.lhe(200).partition("<event>")
    events, closing_tag, _ = (first + rest).partition("</LesHouchesEvents>")
    peaks = []
    for copies in (3, 3, 30):  # the first fills the caches
        path = write(head + events * copies + closing_tag)
        tracemalloc.start()
        thin_lhe(path, tmp_path / "thinned.lhe", 100, 0, {})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 5400 * 24  # half of the further events' terms


FAULTS = {
    "truncated after event": (lambda: made.lhe()[:-300], {}),
    "not quadratic": (lambda: made.lhe(cubic=0.5), {}),
    "holds no events": (lambda: made.lhe().partition("<event>")[0] + "</LesHouchesEvents>", {}),
    "Give the LHE file": (lambda: made.csv(made.point_columns()), {}),
    "has no option k_factor": (made.lhe, {"k_factor": 2}),
    "no coefficient cG": (made.lhe, {"coefficients": ["cW", "cG"]}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_leaves_the_earlier_output(write, tmp_path, message):
    content, options = FAULTS[message]
    target = write("earlier", "thinned.lhe")
    with pytest.raises(EftlearnError, match=message):
        thin_lhe(write(content()), target, 10, 0, options)
    assert target.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["events", "thinned.lhe"]


def test_events_that_only_other_coefficients_fill_are_not_dropped(write, tmp_path, monkeypatch):
    pt, terms = made.truth()
    terms[::2, :-1] = 0
    monkeypatch.setattr(made, "truth", lambda n, seed: (pt, terms))
    with pytest.raises(EftlearnError, match="terms that the options leave out"):
        thin_lhe(write(made.lhe(generated={"cB": 2})), tmp_path / "thinned.lhe", 10, 0, {"coefficients": ["cW"]})


def test_a_file_that_has_changed_between_the_passes_is_refused(write):
    with pytest.raises(EftlearnError, match="has changed"):
        list(chosen_events(write(made.lhe(40)), np.array([3]), np.array([1.0]), n_events=41))


def test_doubts_about_the_input_are_passed_on(write, tmp_path):
    with pytest.warns(EftlearnWarning, match="events: its events are not yet showered and merged"):
        thin_lhe(write(made.lhe(run_card="1 = ickkw")), tmp_path / "thinned.lhe", 20, 0, {})


@pytest.mark.parametrize("name", ["helicity_summed", "per_helicity", "away", "bias"])
def test_madgraph_files_keep_their_cross_sections_and_their_warnings(samples, tmp_path, name):
    path = samples / "madgraph" / f"{name}.lhe.gz"
    with warnings.catch_warnings(action="ignore"):
        thin_lhe(path, tmp_path / "thinned.lhe", 150, 0, {})
        before = made.read_weights(path)
        after = made.read_weights(tmp_path / "thinned.lhe")
    assert len(after.metadata["warnings"]) == len(before.metadata["warnings"])
    assert (np.abs(after.totals() - before.totals()) <= 1e-5 * np.abs(before.terms).sum(axis=0)).all()
