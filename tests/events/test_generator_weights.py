"""The weights of WHIZARD and POWHEG, a lost generator weight, and events with most of the weight."""

import re

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.cli.inspect import describe
from tests.events import made
from tests.events.made import read_weights
from tests.events.made_root import PT, RATIOS, TERMS, delphes, listed, nanoaod, save

ALTERNATIVES = made.POINTS[1:]
LHE_WEIGHT = "LHEWeight_originalXWGTUP"


def lhe_of(tails, header="", init=""):
    start = f"<LesHouchesEvents>\n<header>{header}</header>\n<init>\n11 -11 250 250 0 0 0 0 3 1\n2 0 2 1\n{init}</init>"
    events = (f"<event>\n1 1 1.0 91 0 0\n11 1 0 0 0 0 50 0 0 50 0 0 9\n{tail}\n</event>" for tail in tails)
    return "\n".join([start, *events, "</LesHouchesEvents>"])


def words(values):
    return " ".join(f"{value:.10E}" for value in values)


def whizard(version):
    if version == 2:
        element = (
            '<weight name="sqme_prc">{}</weight><weight name="sqme_alt">{}</weight><weight name="wgts_alt">{}</weight>'
        )
        return lhe_of(
            element.format(pt, words(pt * row[1:]), words(row[1:])) for pt, row in zip(PT, RATIOS, strict=True)
        )
    names = ["sqme_prc", *(f"{kind}_alt{k}" for kind in ("sqme", "wgts") for k in range(1, 7))]
    tails = (f"<weights>{words([*pt * row, *row[1:]])}</weights>" for pt, row in zip(PT, RATIOS, strict=True))
    return lhe_of(tails, init="".join(f'<weightinfo name="{name}" />\n' for name in names))


@pytest.mark.parametrize("version", [2, 3])
def test_whizard(version, write):
    path = write(whizard(version))
    by_name = {f"wgts_alt{k}": point for k, point in reversed(list(enumerate(ALTERNATIVES, 1)))}
    for points in (by_name, ALTERNATIVES):
        made.assert_known(read_weights(path, points=points, generation_point={}))
    with pytest.warns(EftlearnWarning, match="wgts_alt1.* option points"):
        assert not any("sqme" in name for name in read_weights(path).variations)


@pytest.mark.filterwarnings("ignore:.*the variation weight1")
def test_whizard_by_position(write):
    path = write(whizard(3))
    made.assert_known(read_weights(path, points=ALTERNATIVES, offset=7, generation_point={}))
    made.assert_known(read_weights(path, points={f"weight{k}": point for k, point in enumerate(ALTERNATIVES, 8)}))


def powheg(bodies, group="weights"):
    """The `bodies` of the known points, after two scale weights and a PDF member that also state the coefficients."""
    others = ["renscfact=2d0 facscfact=2d0 cW=0d0", "renscfact=0.5d0 facscfact=0.5d0 cW=0d0", "lhapdf=13000 cW=0d0"]
    declared = "".join(f"<weight id='{k}'> {body} </weight>\n" for k, body in enumerate([*others, *bodies]))
    tails = ("".join(f"<wgt id='{k}'>{w:.9e}</wgt>" for k, w in enumerate([0.9, 1.1, 1.05, *row])) for row in RATIOS)
    return lhe_of(tails, f"<initrwgt><weightgroup name='{group}'>{declared}</weightgroup></initrwgt>")


BODIES = [f"cW={point.get('cW', 0)}d0 cB={point.get('cB', 0)}d0" for point in made.POINTS]


@pytest.mark.parametrize("more", ["", " renscfact=1d0 lhapdf=260000", " Lambda=1d3 cHW=0d0"])
def test_powheg(more, write):
    sample = read_weights(write(powheg([body + more for body in BODIES])))
    made.assert_known(sample)
    assert list(sample.variations) == ["muR2_muF2", "muR0.5_muF0.5", "pdf13000"]


def test_powheg_bodies_that_leave_coefficients_out(write):
    bodies = [re.sub(r"c\w=0d0", "", body).strip() or "cW=0d0" for body in BODIES]
    with pytest.warns(EftlearnWarning, match="does not set is taken to be at the SM"):
        made.assert_known(read_weights(write(powheg(bodies))))


def test_powheg_parameters_of_unknown_meaning(write):
    path = write(powheg([body.replace("cW", "lamz").replace("cB", "dg") for body in BODIES]))
    with pytest.warns(EftlearnWarning, match=r"set lamz, dg.* option coefficients"):
        assert read_weights(path).coefficients == ()
    made.assert_known(
        read_weights(path, rename={"lamz": "cW", "dg": "cB"}, coefficients=["cW", "cB"]).restrict(["cW", "cB"])
    )


@pytest.mark.parametrize("lhe_weight", [PT, np.where(PT > 150, -1.0, 1.0)], ids=["size", "sign"])
def test_a_generator_weight_that_has_lost_the_lhe_weight(lhe_weight, tmp_path):
    branches = {LHE_WEIGHT: lhe_weight, "LHEReweightingWeight": listed(RATIOS)}
    path = nanoaod(tmp_path / "a", **branches)
    options = {"points": made.POINTS, "cross_section": 2}
    with pytest.warns(EftlearnWarning, match=f"weight={LHE_WEIGHT}"):
        read_weights(path, **options)
    made.assert_known(read_weights(path, weight="genWeight", **options))
    sample = read_weights(path, weight=LHE_WEIGHT, **options)
    made.assert_known(sample, factor=lhe_weight / lhe_weight.mean())
    assert not sample.metadata["warnings"]
    with pytest.raises(EftlearnError, match=r"skim.*sum_of_weights"):
        read_weights(nanoaod(tmp_path / "b", generated=80, **branches), weight=LHE_WEIGHT, **options)


def test_a_delphes_weight_that_has_lost_the_lhe_weight(tmp_path):
    path = delphes(tmp_path / "a", RATIOS * PT[:, None] / 50, nominal=1, cross_section=2)
    with pytest.warns(EftlearnWarning, match="all 1 in size, but its SM weights vary"):
        read_weights(path, points=made.POINTS)


def with_heavy(rows, factor, n=40):
    factors = np.ones(n)
    factors[rows] = factor
    return factors


@pytest.mark.parametrize(("rows", "factor"), [([17], 2000), ([17], -30), ([17, 30], 2000)])
def test_an_event_with_most_of_the_weight(rows, factor, tmp_path):
    path = save(tmp_path / "a", Events={"pt": PT, "weight": 0.05 * with_heavy(rows, factor)})
    with pytest.warns(EftlearnWarning, match=r"event 18 has \d+% of its weight"):
        read_weights(path, cuts=[f"pt != {PT[17]}"])


def test_an_event_that_is_heavy_after_cuts_in_a_later_chunk(tmp_path):
    n = 50_000
    np.savez(tmp_path / "a.npz", x=np.arange(n) % 100, weight=with_heavy([45_000], 1000, n) / n)
    assert not read_weights(tmp_path / "a.npz").metadata["warnings"]
    with pytest.warns(EftlearnWarning, match="event 45001 has 67% of the weight that passes"):
        read_weights(tmp_path / "a.npz", cuts=["x == 0"])


def test_an_event_that_is_heavy_at_one_point(write):
    columns = {"pt": PT, "w_sm": TERMS[:, 0], "w_cW_1": TERMS[:, 0] * with_heavy([17], 1e4), "w_cW_m1": TERMS[:, 0]}
    with pytest.warns(EftlearnWarning, match="event 18 has 100% of the weight w_cW_1"):
        read_weights(write(made.csv(columns)))


def test_inspect_gives_the_monte_carlo_errors(write):
    columns = {"x": np.arange(100), "w[1]": np.full(100, 0.02), "w[cW]": np.resize([0.03, -0.01], 100)}
    columns["w[cW^2]"] = np.resize([0.04, 0, 0, 0], 100)
    [line] = [line for line in describe(read_events(write(made.csv(columns))), None) if "Monte Carlo" in line]
    assert line.endswith("SM: 0.2 pb (10.0%), cW: 0.224 pb (22.4%), cW^2: 0.2 pb (20.0%)")
