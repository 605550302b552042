import gzip
import re

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events import one_file
from eftlearn.events.formats.lhe import events as lhe_events
from tests.events import made

PROCESS = "<MG5ProcCard>\ngenerate p p > z j {}\n</MG5ProcCard>"
DIALECTS = {
    "plain": lambda: made.lhe(),
    "gzip": lambda: gzip.compress(made.lhe().encode()),
    "sum": lambda: made.lhe(norm="sum"),
    "generated away from the SM": lambda: made.lhe(generated={"cW": 1, "cB": 2}),
    "generation point without a weight": lambda: made.lhe(points=made.POINTS[1:6]),
    "NLO ids": lambda: made.lhe(suffix="_nlo"),
    "double quotes and closed tags": lambda: made.lhe().replace("'", '"').replace('"p0"></weight>', '"p0"/>'),
    "a decay without operators": lambda: made.lhe().replace(
        "<slha>", PROCESS.format("NP=2, z > l+ l- NP=0") + "<slha>"
    ),
    "old group": lambda: made.lhe().replace("name='mg_rew", "type='mg_rew"),
    "Windows line ends": lambda: made.lhe().replace("\n", "\r\n"),
    "comments and attributes": lambda: (
        made.lhe().replace("<event>", "<event npLO=' 1'>").replace("<rwgt>", "# a\n<rwgt>")
    ),
    "Fortran exponents": lambda: re.sub(r"(\d)e([+-]\d\d </wgt>)", r"\1D\2", made.lhe()),
    "text after the end": lambda: made.lhe() + "# seeds 1 2\n",
    "positional weights": lambda: (
        re.sub(r"</?wgt[^>]*>", "", made.lhe()).replace("<rwgt", "<weights").replace("</rwgt", "</weights")
    ),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_same_polynomial(write, dialect):
    sample = read_events(write(DIALECTS[dialect]()))
    assert sample.coefficients == ("cW", "cB")
    made.assert_known(sample)
    np.testing.assert_allclose(sample.observables["pt_l1"], made.truth()[0])
    np.testing.assert_allclose(sample.variations["muR2_muF2"], 0.9, rtol=1e-6)


def test_free_text_needs_the_card(write):
    path = write(made.lhe(body="some words"))
    with pytest.raises(EftlearnError, match=r"events: the header does not say.*option card"):
        read_events(path)
    made.assert_known(read_events(path, card=write(made.card(), "card")))
    made.assert_known(read_events(path, points=made.POINTS))
    with pytest.raises(EftlearnError, match=r"events: event 1 has 7 reweighting weights, but the card .* has 6"):
        read_events(path, card=write(made.card(made.POINTS[:6]), "short"))


def test_ids_that_spell_their_points(write):
    text = made.lhe(body="free text")
    for k, label in enumerate(["sm", "cW_1.0", "cW_m1", "cB_2", "cB_-2.0", "cW_1_cB_2", "cW_m0p5_cB_1"]):
        text = text.replace(f"'p{k}'", f"'EFTrwgt{k}_{label}'")
    made.assert_known(read_events(write(text)))


def test_weights_of_the_interference_alone(write):
    change = "change process p p > z j NP=1 NP^2==1\n"
    text = made.lhe(points=[{"cW": 1}]).replace("set param_card", change + "set param_card")
    terms = made.truth()[1]
    found = read_events(write(text), order="linear").terms
    np.testing.assert_allclose(found[:, :2].T, [terms[:, 0], made.BASIS.evaluate(terms, {"cW": 1})], rtol=1e-6)


def test_alike_comments_give_block_names_that_can_be_renamed(write):
    path = write(re.sub("# c[WB]", "# MadMiner", made.lhe()))
    assert read_events(path).coefficients == ("smeft_1", "smeft_2")
    made.assert_known(read_events(path, rename={"smeft_1": "cW", "SMEFT_2": "cB"}))


def test_default_observables_hide_what_no_detector_sees(write):
    text = made.lhe()
    hidden = (
        re.sub(r"(?m)^(12 1 0 0 0 0 \S+ \S+) 7", r"\1 70", text).replace("\n21 1", "\n-2 1").replace(" 9.\n", " -1.\n")
    )
    one, other = read_events(write(text)), read_events(write(hidden, "other"))
    assert hidden != text
    np.testing.assert_equal(one.observables, other.observables)


def _without_a_weight(text):
    events = text.split("<event>")
    events[7] = re.sub(r"<wgt id='p3'>.*\n", "", events[7])
    return "<event>".join(events)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: text.rindex("<rwgt>")], "truncated after event 39"),
        (lambda text: text[:200], "truncated in its header"),
        (lambda text: gzip.compress(text.encode())[:-300], "corrupt or truncated"),
        (_without_a_weight, "event 7 lacks the weight p3"),
        (lambda text: text.replace("\n21 1 0 0 0 0 0 25", "\n21 1 0 0 0 0 NaN 25", 1), "NaN or infinite in event 2"),
        (lambda text: text.replace("\n4 1 ", "\n5 1 ", 1), "event 2 does not have the particles"),
        (lambda text: text + text, "second file begins after event 40"),
        (lambda text: "", "is empty"),
    ],
)
def test_damage_names_the_file_and_the_place(write, damage, message):
    with pytest.raises(EftlearnError, match=f"broken.lhe: .*{message}"):
        read_events(write(damage(made.lhe()), "broken.lhe"))


def test_an_endless_header_is_refused(write, monkeypatch):
    monkeypatch.setattr(lhe_events, "MAX_HEADER", 2**20)
    with pytest.raises(EftlearnError, match="header is over 1048576 bytes"):
        read_events(write("<LesHouchesEvents>" + "x " * 2**20))


def test_events_that_straddle_blocks(write, monkeypatch):
    monkeypatch.setattr(lhe_events, "_BLOCK", 1000)
    made.assert_known(read_events(write(made.lhe())))


def test_weights_that_are_not_quadratic_are_caught(write):
    with pytest.raises(EftlearnError, match="not quadratic"):
        read_events(write(made.lhe(cubic=0.2)))


def test_too_few_points_go_on_only_as_asked(write):
    path = write(made.lhe(points=made.POINTS[:5]))
    with pytest.raises(EftlearnError, match=r"1 terms .*cW\*cB.*coefficients=\[cW\].*order=linear"):
        read_events(path)
    terms = made.truth()[1]
    np.testing.assert_allclose(read_events(path, coefficients=["CW"]).terms, terms[:, [0, 1, 3]], rtol=1e-4)
    np.testing.assert_allclose(read_events(path, order="linear").terms, terms * [1, 1, 1, 0, 0, 0], atol=1e-8)


def test_points_too_near_the_sm_for_the_printed_digits(write):
    points = [{name: value * 1e-3 for name, value in point.items()} for point in made.POINTS]
    with pytest.warns(EftlearnWarning, match="too few digits"):
        sample = read_events(path := write(made.lhe(points=points)))
    sample.save(path)
    with pytest.warns(EftlearnWarning, match="too few digits"):
        assert read_events(path, cuts="pt_l1 > 50").metadata["precise_range"] == sample.metadata["precise_range"]


def test_the_cache_notices_a_changed_file_or_option(write, monkeypatch):
    monkeypatch.setattr(one_file, "_SMALLEST_CACHED", 0)
    calls, read = [], one_file._read
    monkeypatch.setattr(one_file, "_read", lambda *args: calls.append(1) or read(*args))
    path = write(made.lhe())
    made.assert_known(read_events(path))
    made.assert_known(read_events(path))
    assert len(calls) == 1
    assert len(read_events(path, cuts="count(jets) == 1")) == 20
    assert len(read_events(write(made.lhe(n=30)))) == 30
    monkeypatch.setattr(one_file, "_CODE_DIGEST", "of a later release")
    read_events(path)
    assert len(calls) == 4


def test_an_absurd_count_of_particles_is_a_fault_of_its_event(write):
    text = re.sub(r"(<event>\s*)\d+", rf"\g<1>{10**18}", made.lhe(), count=1)
    with pytest.raises(EftlearnError, match="event 1 does not have the particles that it announces"):
        read_events(write(text))
