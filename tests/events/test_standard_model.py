"""Couplings whose SM value is not 0. The known polynomials are in cW = kt - 1 and in cB."""

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning
from tests.events import made
from tests.events.made import read_weights
from tests.events.made_root import PT, RATIOS, TERMS, listed, nanoaod

SM = {"standard_model": {"kt": 1}}
IN_KAPPA = [{"kt": point.get("cW", 0) + 1, "cB": point.get("cB", 0)} for point in made.POINTS]


def assert_offsets(sample):
    assert sample.coefficients == ("kt_minus_1", "cB")
    np.testing.assert_allclose(sample.terms, TERMS, atol=1e-7)
    assert not sample.metadata["warnings"]


def madgraph():
    text = made.lhe().replace("1.000000e-99 # cW", "1.0 # kt")
    for value in (1, -1, -0.5):
        text = text.replace(f"smeft 1 {value} # orig: 0", f"smeft 1 {value + 1} # orig: 1")
    return text


def test_a_header(write):
    path = write(madgraph())
    assert_offsets(read_weights(path, **SM))
    assert read_weights(path, coefficients=["KT"], **SM).coefficients == ("kt_minus_1",)
    renamed = read_weights(path, rename={"kt": "y"}, standard_model={"y": 1}, coefficients=["y_minus_1"])
    np.testing.assert_allclose(renamed.terms, TERMS[:, [0, 1, 3]], atol=1e-7)


@pytest.mark.parametrize("name", ["kt", "g"])
def test_the_hint(name, write):
    path = write(madgraph().replace("# kt", f"# {name}"))
    with pytest.warns(EftlearnWarning, match=rf"standard_model, as \{{{name}: 1\}}"):
        read_weights(path)
    assert not read_weights(path, standard_model={name: 0}).metadata["warnings"]


def test_no_hint_for_a_wilson_coefficient_of_one(write):
    assert not read_weights(write(made.lhe(generated={"cW": 1}))).metadata["warnings"]


def test_a_point_that_does_not_name_the_coupling_has_it_at_the_sm(write):
    names = ["w_sm", "w_kt_2", "w_kt_0", "w_cB_2", "w_cB_m2", "w_kt_2_cB_2", "w_kt_0p5_cB_1"]
    columns = dict(zip(names, made.at_points(TERMS).T, strict=True))
    assert_offsets(read_weights(write(made.csv(columns)), **SM))
    columns["weight"] = columns.pop("w_sm")
    assert_offsets(read_weights(write(made.csv(columns)), generation_point={}, **SM))


def test_unnamed_weights_with_a_card(tmp_path, write):
    path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(RATIOS))
    changes = [{name: c for name, c in point.items() if c != (name == "kt")} for point in IN_KAPPA]
    card = write(made.card(changes), "card")
    assert_offsets(read_weights(path, card=card, generation_point={}, cross_section=2, **SM))


def test_terms_about_zero_and_saved_files(tmp_path, write):
    sm, a, b, aa, ab, bb = TERMS.T
    about_zero = [sm - a + aa, a - 2 * aa, b - ab, aa, ab, bb]
    names = ["w[1]", "w[kt]", "w[cB]", "w[kt^2]", "w[kt*cB]", "w[cB^2]"]
    path = write(made.csv({"pt": PT, **dict(zip(names, about_zero, strict=True))}))
    sample = read_weights(path, **SM)
    assert_offsets(sample)
    sample.save(tmp_path / "moved.h5")
    read_weights(path, standard_model={"kt": 0}).save(tmp_path / "unmoved.h5")
    for name in ("moved.h5", "unmoved.h5"):
        assert_offsets(read_weights(tmp_path / name, **SM))
    with pytest.raises(EftlearnError, match="both kt_minus_1 and kt"):
        read_weights(tmp_path / "moved.h5", add=[path])


@pytest.mark.filterwarnings("ignore:.*lacks scale")
def test_added_processes_share_the_origin(write):
    names = [f"w[kt={point['kt']} cB={point['cB']}]" for point in IN_KAPPA]
    other = write(made.csv(dict(zip(names, made.at_points(TERMS).T, strict=True))), "other")
    sample = read_weights(write(madgraph()), add=[other], **SM)
    np.testing.assert_allclose(sample.totals(), 2 * TERMS.sum(axis=0), atol=1e-6)


def test_a_coupling_that_no_weight_varies(write):
    path = write(made.lhe().replace("</slha>", "  3 1.0 # kt\n</slha>"))
    with pytest.warns(EftlearnWarning, match=r"every weight has kt = 1.*standard_model"):
        read_weights(path)
    assert not read_weights(path, **SM).metadata["warnings"]


def test_faults(write):
    path = write(madgraph())
    with pytest.raises(EftlearnError, match=r"no coefficient kb to give an SM value.*kt"):
        read_weights(path, standard_model={"kb": 1})
    with pytest.raises(EftlearnError, match=r"kt is in both.*analysis\.map"):
        read_weights(path, combinations={"k": {"kt": 1, "cB": 1}}, **SM)
