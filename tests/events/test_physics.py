"""What the header or the weights reveal of the physics."""

import re
from contextlib import nullcontext

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events.weights.madgraph.coupling_orders import allows_two_insertions
from tests.events import made

pytestmark = pytest.mark.filterwarnings("error::eftlearn.EftlearnWarning")


def with_process(text, *processes, model="SMEFTsim_U35"):
    commands = "\nadd process ".join(processes)
    return text.replace("<slha>", f"<MG5ProcCard>\nimport model {model}\ngenerate {commands}\n</MG5ProcCard>\n<slha>")


def with_block(block):
    return made.lhe().replace("</slha>", f"Block {block}\n</slha>")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (made.lhe(run_card="1 = ickkw"), "not yet showered and merged .MLM"),
        (made.lhe(run_card="3 = ickkw"), "FxFx"),
        (made.lhe(run_card="30 = ktdurham"), "CKKW-L"),
        (with_process(made.lhe(), "p p > z NP<=1 @0", "p p > z j NP<=1 @1"), "several numbers of jets"),
        (made.lhe().replace("</header>", "<madspin>\ndecay z > l+ l-\n</madspin></header>"), "ignore the decay angles"),
        (with_process(made.lhe(points=made.POINTS[:6]), "p p > z j NP<=2"), "two EFT vertices"),
        (made.lhe(run_card="PYTHIA8 = parton_shower"), "NLO events, but was reweighted at LO"),
        (with_block("SMEFTcpv\n 2 0.5 # cWtil"), "cWtil = 0.5.*not the SM"),
        (with_block("DIM64F\n 2 -0.1 # cqq"), "cqq = -0.1.*not the SM"),
        (with_block("FRBlock\n 2 0.3 # cHB"), "cHB = 0.3.*not the SM"),
        (with_process(made.lhe(points=made.POINTS[:6]), "p p > z j NP<=2", model="mine"), "if a vertex has the order"),
    ],
    ids=range(11),
)
def test_the_header_warns(write, text, message):
    with pytest.warns(EftlearnWarning, match=message):
        made.assert_known(read_events(write(text), observables=["scale"]))


@pytest.mark.parametrize(
    "text",
    [
        made.lhe(run_card="0 = ickkw\n -1 = ktdurham"),
        with_process(made.lhe(), "p p > z j NP<=2"),  # the spare point shows that there is no c^4
        made.lhe(run_card="PYTHIA8 = parton_shower", suffix="_nlo"),
        with_process(made.lhe(), "p p > w+ z j NP<=1", "p p > w- z j NP<=1"),
        with_block(
            "DIM6\n 1 1000 # Lambda\n 2 1e-6 # cpDC\nBlock CKMBLOCK\n 1 0.2 # cabi\nBlock QNUMBERS 9\n 3 8 # colour"
        ),
        with_process(made.lhe(), "p p > z NP<=1\ngenerate p p > z j NP<=1"),
        with_process(made.lhe(points=made.POINTS[:6]), "p p > z j NP<=2", model="--modelname SMEFTatNLO"),
        with_process(made.lhe(points=made.POINTS[:6]), "p p > z j NP=2", model="mine"),
    ],
    ids=range(8),
)
def test_and_gives_no_false_alarm(write, text):
    made.assert_known(read_events(write(text), observables=["scale"]))


@pytest.mark.parametrize(
    ("process", "model", "twice"),
    [
        ("p p > t t~ NP=2 [QCD]", "SMEFTatNLO-NLO", False),
        ("p p > t t~ NP=4", "SMEFTatNLO-LO", True),
        ("p p > t t~ DIM6=2", "dim6top_LO_UFO", True),
        ("p p > h z NP<=2 NP^2<=2", "SMEFTsim", False),
        ("p p > h z NP=1, h > a a NP=1", "any", True),
        ("p p > h z NP=1, h > a a NP=1 @0 NP=1", "SMEFTsim", False),
        ("p p > h z NP=2, h > a a NP=0", "any", False),
    ],
)
def test_insertions_are_counted_in_the_models_own_orders(process, model, twice):
    assert allows_two_insertions(process, model) == twice


@pytest.mark.parametrize("generated", [None, {"cW": 1}])
def test_a_name_that_the_model_lacks(write, generated):
    text = made.lhe(points=[*made.POINTS, {}], generated=generated).replace("'p7'", "'EFTrwgt7_cWtil_1p0'")
    with pytest.warns(EftlearnWarning) as caught:
        read_events(write(text))
    assert "the model has no parameter cWtil" in str(caught[0].message)


def test_even_if_it_is_the_only_one(write):
    text = made.lhe(points=[{}, {}]).replace("'p1'", "'EFTrwgt1_cWtil_1p0'")
    with pytest.warns(EftlearnWarning, match=r"no parameter cWtil|no reweighting weight changes") as caught:
        assert read_events(write(text)).coefficients == ()
    assert "cWtil" in str(caught[0].message)


def two_bosons(summed, generated=None):
    """W Z, where cW feeds the helicities ++, which one event in twenty has."""
    rng = np.random.default_rng(1)
    same = rng.random(400) < 0.05
    growth = np.exp(rng.normal(0, 2, 400))
    square = growth if summed else 20 * growth * same
    head = made.lhe(points=made.POINTS[:3], generated=generated, n=400).partition("<event>")[0]
    events = []
    for plus, q in zip(same, square, strict=True):
        particles = [(2, -1, -1), (-1, -1, 1), (24, 1, 1), (23, 1, 1 if plus else -1)]
        rows = "".join(f"{pdg} {status} 0 0 0 0 {rng.normal()} 1 2 99 0 0 {spin}\n" for pdg, status, spin in particles)
        weights = "".join(f"<wgt id='p{k}'> {2 + c * c * q:.7e} </wgt>" for k, c in enumerate((0, 1, -1)))
        events.append(f"<event>\n4 1 {2 + q * bool(generated):.7e} 1 1 1\n{rows}<rwgt>{weights}</rwgt></event>\n")
    return re.sub(r"\S+ 0 1 1\n</init>", "0 0 1 1\n</init>", head) + "".join(events) + "</LesHouchesEvents>"


def test_weights_per_helicity(write):
    with pytest.warns(EftlearnWarning, match="per helicity.*cW.*change helicity False"):
        read_events(write(two_bosons(summed=False)), observables=["scale"])
    read_events(write(two_bosons(summed=True)), observables=["scale"])
    read_events(write(two_bosons(summed=False, generated={"cW": 1})), observables=["scale"])


def test_weights_of_single_orders_are_no_variations(write):
    text = made.lhe().replace('MUR="0.5" MUF="0.5" PDF="247000">', "> tag= 40002 dyn= -1 muR=0.5 muF=0.5")
    assert list(read_events(write(text)).variations) == ["muR2_muF2"]


def table(terms, points=made.POINTS):
    """With the eight digits of an LHE file."""
    names = ["w[" + " ".join(f"{name}={c}" for name, c in point.items()) + "]" for point in points]
    rounded = np.char.mod("%.7e", made.at_points(terms, points))
    return made.csv({"pt": made.truth()[0], **dict(zip(names, rounded.T, strict=True))})


def test_events_without_an_sm_weight(write):
    terms = made.truth()[1]
    terms[:4, :3] = 0
    with pytest.warns(EftlearnWarning, match=r"4 events \(10.0%\) have no SM weight"):
        read_events(write(table(terms)))
    terms[:, :3] = 0
    with pytest.warns(EftlearnWarning, match="SM cross section is 0"):
        assert read_events(write(table(terms))).cross_section() == 0


@pytest.mark.parametrize("points", [made.POINTS, [*made.POINTS[1:], {"cW": 2}]], ids=["stored", "extrapolated"])
def test_the_fit_invents_no_negative_weight(write, points):
    terms = made.truth()[1]
    terms[::2] *= [1e-12, 1e-6, 1e-12, 1, 1e-6, 1e-12]
    with nullcontext() if {} in points else pytest.warns(EftlearnWarning, match="no SM weight"):
        sample = read_events(write(table(terms, points)))
    assert sample.weights().min() >= 0
    if {} in points:
        for point in points:
            np.testing.assert_allclose(sample.weights(point), made.BASIS.evaluate(terms, point), rtol=1e-5)


class TestMovingTogether:
    def file(self, write):
        """cB is 2 x - y, in parameters of the model."""
        points = [{"cW": p.get("cW", 0), "x": 2 * p.get("cB", 0), "y": -p.get("cB", 0)} for p in made.POINTS]
        weights = {f"w{k}": column for k, column in enumerate(made.at_points(made.truth()[1]).T)}
        return write(made.csv({"pt": made.truth()[0], **weights})), points

    def test_it_is_said_and_can_be_named(self, write):
        path, points = self.file(write)
        with pytest.raises(EftlearnError, match=r"x and y always move together.*\{x_y: \{x: 1, y: -0.5\}\}"):
            read_events(path, points=points)
        made.assert_known(read_events(path, points=points, combinations={"cB": {"x": 2, "y": -1}}))

    @pytest.mark.parametrize(
        ("members", "message"), [({"x": 1, "y": 1}, "not determine"), ({"x": 2, "y": -1, "z": 1}, "no coefficient z")]
    )
    def test_another_direction_is_refused(self, write, members, message):
        path, points = self.file(write)
        with pytest.raises(EftlearnError, match=message):
            read_events(path, points=points, combinations={"cB": members})

    def test_any_direction_of_a_whole_polynomial(self, write):
        sample = read_events(write(made.lhe()), combinations={"t": {"cW": 0.3, "cB": -0.7}, "u": {"cW": 1}})
        expected = made.BASIS.evaluate(made.truth()[1], {"cW": 1.1, "cB": -1.4})
        np.testing.assert_allclose(sample.weights({"t": 2, "u": 0.5}), expected, rtol=1e-5)


def test_without_mixed_terms_each_axis_is_right(write, tmp_path):
    path, terms = write(made.lhe(points=made.POINTS[:5])), made.truth()[1]
    with pytest.raises(EftlearnError, match="mixed_terms=false"):
        read_events(path)
    with pytest.warns(EftlearnWarning, match="one coefficient at a time"):
        sample = read_events(path, mixed_terms=False)
        sample.save(tmp_path / "saved")
        again = read_events(tmp_path / "saved", cuts="pt_l1 > 50")
    assert sample.metadata["mixed_terms"] is again.metadata["mixed_terms"] is False
    np.testing.assert_allclose(sample.terms[:, [0, 1, 2, 3, 5]], terms[:, [0, 1, 2, 3, 5]], atol=1e-8)
    assert np.linalg.eigvalsh(sample.basis.to_matrix(sample.terms)).min() > -1e-8
