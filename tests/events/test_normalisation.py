import re

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning
from tests.events import made
from tests.events.made import read_weights
from tests.events.made_root import PT, RATIOS, TERMS, delphes, listed, nanoaod

pytestmark = pytest.mark.filterwarnings("error::eftlearn.EftlearnWarning")
WEIGHTS = made.at_points(TERMS)


def rescaled(text, factor):
    return re.sub(r"(<wgt id='p\d'>)([^<]*)", lambda match: f"{match[1]} {float(match[2]) * factor:.7e}", text)


class TestOtherScales:
    @pytest.mark.parametrize("generated", [None, {"cW": 2, "cB": 1}])
    @pytest.mark.parametrize("factor", [1 / 40, 2])
    def test_lhe(self, write, generated, factor):
        with pytest.warns(EftlearnWarning, match="on another scale"):
            made.assert_known(read_weights(write(rescaled(made.lhe(generated=generated), factor))), rtol=1e-5)

    def test_when_the_nominal_weight_is_a_needed_point(self, write):
        text = made.lhe(points=made.POINTS[1:6], n=400)
        with pytest.raises(EftlearnError, match="on another scale"):
            read_weights(write(rescaled(text, 1 / 400)))
        with pytest.warns(EftlearnWarning, match="turns negative along cW"):
            read_weights(write(rescaled(text, 400)))
        with pytest.warns(EftlearnWarning, match="of its events turn negative"):
            read_weights(write(rescaled(made.lhe(points=made.POINTS[1:6]), 40)))

    def test_a_small_factor_without_a_generation_point(self, tmp_path):
        with pytest.warns(EftlearnWarning, match="on another scale"):
            made.assert_known(read_weights(delphes(tmp_path / "a", 40 * WEIGHTS, 1, 2), points=made.POINTS))

    def test_a_table_in_pb_beside_another_weight(self, write):
        with pytest.warns(EftlearnWarning, match="taken to be in pb"):
            made.assert_known(read_weights(write(made.csv({**made.point_columns(), "genWeight": np.full(40, 213)}))))
        path = write(made.csv({**made.point_columns(), "weight": np.full(40, 213)}))
        with pytest.raises(EftlearnError, match="SM column with the option weight"):
            read_weights(path)
        with pytest.warns(EftlearnWarning, match="weight may hold weights"):
            made.assert_known(read_weights(path, weight="w[]"))

    def test_delphes_with_a_copy_of_the_nominal_weight_on_its_own_scale(self, tmp_path):
        path = delphes(tmp_path / "a", np.column_stack([TERMS[:, 0], WEIGHTS / 1000]), cross_section=2)
        with pytest.warns(EftlearnWarning, match="on another scale"):
            made.assert_known(read_weights(path, points=made.POINTS, offset=1))

    def test_delphes_generated_elsewhere(self, tmp_path):
        path = delphes(tmp_path / "a", WEIGHTS / 1000, made.BASIS.evaluate(TERMS, made.PROBE))
        with pytest.raises(EftlearnError, match="Give generation_point"):
            read_weights(path, points=made.POINTS, normalisation="sum")
        with pytest.warns(EftlearnWarning, match="on another scale"):
            made.assert_known(read_weights(path, points=made.POINTS, normalisation="sum", generation_point=made.PROBE))

    @pytest.mark.parametrize("nominal", [TERMS[:, 0], TERMS[:, 0] * np.linspace(0.5, 1.5, 40)])
    def test_ratios_in_a_table(self, write, nominal):
        ratios = {name: x / (TERMS[:, 0] if name != "pt" else 1) for name, x in made.point_columns().items()}
        path = write(made.csv({**ratios, "weight": nominal}))
        with pytest.raises(EftlearnError, match="relative=true"):
            read_weights(path)
        made.assert_known(read_weights(path, relative=True), factor=nominal / TERMS[:, 0])

    def test_variations(self, write):
        text = re.sub(r"(<wgt id='1'>)([^<]*)", lambda m: f"{m[1]} {float(m[2]) / 40}", rescaled(made.lhe(), 1 / 40))
        with pytest.warns(EftlearnWarning, match="reweighting weights are on another scale"):
            factors = read_weights(write(text)).variations
        assert [factor.mean() for factor in factors.values()] == pytest.approx([0.9, 1.2])
        with pytest.warns(EftlearnWarning, match="variation weight_up is typically 20 times"):
            read_weights(write(made.csv({**made.point_columns(), "weight_up": np.ones(40)})))


class TestStatedCrossSections:
    def test_a_placeholder_in_delphes(self, tmp_path):
        with pytest.warns(EftlearnWarning, match="placeholder"):
            made.assert_known(read_weights(delphes(tmp_path / "a", 40 * WEIGHTS, 2, 1), points=made.POINTS))
        with pytest.raises(EftlearnError, match="placeholder of 1 pb"):
            read_weights(delphes(tmp_path / "b", RATIOS, 1, 1), points=made.POINTS)

    def test_a_placeholder_in_lhe(self, write):
        text = made.lhe(norm="sum").replace("sum = event_norm", "").replace("2.000000e+00 0 1 1", "1.0 0 1 1")
        with pytest.warns(EftlearnWarning, match="<init> has 1 pb"):
            made.assert_known(read_weights(write(text)))

    def test_one_that_the_weights_contradict(self, tmp_path, write):
        path = delphes(tmp_path / "a", WEIGHTS, cross_section=5)
        for given in (None, 5):
            with pytest.warns(EftlearnWarning, match="states 5 pb, but the mean.*sum_of_weights"):
                read_weights(path, points=made.POINTS, cross_section=given)
        made.assert_known(read_weights(path, points=made.POINTS, cross_section=5, sum_of_weights=5))
        shares = {name: x / 2 for name, x in made.point_columns().items()}
        with pytest.warns(EftlearnWarning, match="sum to exactly 1"):
            read_weights(write(made.csv({**shares, "xsec": np.full(40, 2.0)})))
        with pytest.warns(EftlearnWarning, match="more than the cross section 0.05"):
            read_weights(write(made.csv({**made.point_columns(), "xsec": np.full(40, 0.05)})))

    def test_one_given_in_fb(self, write):
        with pytest.warns(EftlearnWarning, match="Check that it is in pb"):
            read_weights(write(made.lhe()), cross_section=2000)


class TestSkims:
    """The first half of the events, with the sums of all."""

    half = slice(20)

    def away(self, path, with_sums=False):
        nominal = 40 * made.BASIS.evaluate(TERMS, {"cW": 2})
        runs = {"genEventSumw": [nominal.sum()]}
        runs |= {"LHEReweightingSumw": [(40 * WEIGHTS.sum(axis=0) / nominal.sum()).tolist()]} if with_sums else {}
        ratios = listed(40 * WEIGHTS / nominal[:, None])
        return nanoaod(
            path, 40, self.half, runs, genWeight=nominal, LHEWeight_originalXWGTUP=nominal, LHEReweightingWeight=ratios
        ), nominal.sum()

    def test_the_cross_section_is_that_of_the_sm(self, tmp_path):
        path, nominal_sum = self.away(tmp_path / "a", with_sums=True)
        for more in ({}, {"sum_of_weights": nominal_sum}):
            made.assert_known(read_weights(path, points=made.POINTS, cross_section=6, **more), self.half, 3)

    def test_without_the_sm_sum_it_is_asked_for(self, tmp_path):
        path, nominal_sum = self.away(tmp_path / "a")
        for more in ({}, {"sum_of_weights": nominal_sum}):
            with pytest.raises(EftlearnError, match="sum of the SM weights"):
                read_weights(path, points=made.POINTS, cross_section=2, **more)
        with pytest.warns(EftlearnWarning, match="must be the sum of the SM weights"):
            made.assert_known(read_weights(path, points=made.POINTS, cross_section=2, sum_of_weights=80), self.half)

    def test_a_generation_point_that_only_rescales(self, tmp_path):
        points = [{"cW": p.get("cW", 0), "cH": p.get("cB", 0)} for p in made.POINTS]
        ratios = np.column_stack([(1 + p["cW"] * PT / 300 + p["cH"] / 4) ** 2 / 4 for p in points])  # at cH = 4
        path = nanoaod(tmp_path / "a", 40, self.half, LHEReweightingWeight=listed(ratios))
        with pytest.warns(EftlearnWarning, match="SM weight is 0.25 times|mean LHE weight"):
            found = [read_weights(path, points=points, cross_section=given).cross_section() for given in (None, 2)]
        assert found == pytest.approx([0.25, 1])

    def test_an_lhe_file_with_fewer_events_than_announced(self, write):
        text = made.lhe().replace("<header>", "<header>\n# Number of Events : 80")
        with pytest.warns(EftlearnWarning, match="give cross_section and sum_of_weights"):
            made.assert_known(read_weights(write(text), cross_section=2))
        made.assert_known(read_weights(write(text), cross_section=2, sum_of_weights=160), factor=1 / 2)

    def test_an_event_file_saved_after_cuts(self, write, tmp_path):
        for name, cut in (("all", "pt > 0"), ("some", "pt > 60")):
            read_weights(write(made.csv(made.point_columns())), cuts=[cut]).save(tmp_path / name)
        made.assert_known(read_weights(tmp_path / "all", cross_section=4), factor=2)
        with pytest.warns(EftlearnWarning, match="saved after a skim or cuts"):
            read_weights(tmp_path / "some", cross_section=4)

    def test_a_file_with_no_event_left_still_counts(self, tmp_path):
        paths = [
            nanoaod(tmp_path / name, count, rows, LHEReweightingWeight=listed(RATIOS))
            for name, count, rows in (("empty", 120, slice(0)), ("full", 40, self.half))
        ]
        made.assert_known(read_weights(paths, points=made.POINTS, cross_section=2), self.half, 1 / 4)
        with pytest.raises(EftlearnError, match="holds no events"):
            read_weights(paths[0], points=made.POINTS, cross_section=2)

    def test_so_may_a_table_have_no_row(self, write):
        text = made.csv(made.point_columns())
        paths = [write(text.partition("\n")[0], "empty"), write(text)]
        made.assert_known(read_weights(paths, cross_section=2, sum_of_weights=4), factor=1 / 2)

    def test_a_sum_of_weights_below_that_of_the_skim(self, write):
        with pytest.warns(EftlearnWarning, match="sum to 4 times sum_of_weights"):
            read_weights(write(made.csv(made.point_columns())), cross_section=2, sum_of_weights=0.5)
