"""Which weight belongs to which point."""

import re

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning
from eftlearn.events.weights.madgraph.cards import read_card
from tests.events import made
from tests.events.made import read_weights
from tests.events.made_root import PT, RATIOS, TERMS, delphes, listed, nanoaod

pytestmark = pytest.mark.filterwarnings("error:(?!.*(launch does not set|no spare point)):eftlearn.EftlearnWarning")
UNNAMED = re.sub(r" --rwgt_name=\w+", "", made.card())
SIX = made.POINTS[:6]
PARAM_CARD = "Block SMEFT\n 1 0 # cW\n 2 0 # cB\nBlock MASS\n 6 172 # MT\n"


def numbered(text):
    """MadGraph's default ids, beside the scale weights 1 and 2."""
    return re.sub(r"id='p(\d)'", lambda match: f"id='rwgt_{int(match[1]) + 1}'", text)


def without_declarations(text):
    return re.sub(r"(?s)<weightgroup name='mg_rew.*?</weightgroup>", "", text)


class TestLhe:
    def test_scale_weight_1_is_not_rwgt_1(self, write):
        path = write(numbered(made.lhe()))
        for sample in (read_weights(path), read_weights(path, card=write(UNNAMED, "card"))):
            made.assert_known(sample)
            assert list(sample.variations) == ["muR2_muF2", "muR0.5_muF0.5"]

    def test_nor_does_it_stand_in_for_it(self, write):
        path = write(re.sub(r"<wgt id='rwgt_[12]'.*\n", "", numbered(made.lhe())))
        for options in ({}, {"card": write(UNNAMED, "card")}):
            with pytest.raises(EftlearnError, match="lacks the weight rwgt_1"):
                read_weights(path, **options)

    def test_a_launch_named_by_a_number(self, write):
        text = made.lhe().replace("weight id='p3'", "weight id='rwgt_33'").replace("wgt id='p3'", "wgt id='33'")
        made.assert_known(read_weights(write(text)))

    def test_two_blocks_of_declarations(self, write):
        made.assert_known(
            read_weights(write(made.lhe().replace("</weightgroup>", "</weightgroup></initrwgt><initrwgt>", 1)))
        )

    def test_lost_declarations_point_to_the_card(self, write):
        path = write(without_declarations(numbered(made.lhe())))
        with pytest.warns(EftlearnWarning, match="does not declare the weights rwgt_1.*option card"):
            assert len(read_weights(path).variations) == 2
        made.assert_known(read_weights(path, card=write(UNNAMED, "card")))

    def test_an_id_twice(self, write):
        with pytest.raises(EftlearnError, match="id p1 occurs twice"):
            read_weights(write(made.lhe().replace("'p6'", "'p1'")))

    def test_a_card_that_contradicts_the_header(self, write):
        card = write(made.card(SIX).replace("cB", "x").replace("cW", "cB").replace("x", "cW"), "card")
        with pytest.raises(EftlearnError, match="header has cW = 1 for the weight p1, but the card has 0"):
            read_weights(write(made.lhe(points=SIX)), card=card)

    def test_whole_cards_after_a_change_of_model(self, write):
        def body(match):
            point = made.POINTS[int(match[1])]
            card = f"Block NEW\n 5 {point.get('cW', 0)} # cW\n 6 {point.get('cB', 0)} # cB\nBlock MASS\n 6 173 # MT\n"
            return f"<weight id='p{match[1]}'>change model other\n{card}</weight>"

        made.assert_known(read_weights(write(re.sub(r"(?s)<weight id='p(\d)'>.*?</weight>", body, made.lhe()))))

    def test_a_lost_variation_is_no_obstacle_if_unwanted(self, write):
        events = made.lhe().split("<event>")
        events[7] = re.sub(r"<wgt id='2'>.*\n", "", events[7])
        path = write("<event>".join(events))
        with pytest.raises(EftlearnError, match=r"event 7 lacks the weight 2.*variations=false"):
            read_weights(path)
        made.assert_known(read_weights(path, variations=False))


class TestOrder:
    names = ("sm", "w_up", "w_down", "b_up", "b_down", "both", "check")

    def sorted_file(self, tmp_path, write, points, nominal=TERMS[:, 0]):
        """As Delphes stores the weights of HepMC 2: `Weight`, and then the others by name."""
        names = self.names[: len(points)]
        card = write(re.sub(r"=p(\d)", lambda match: f"={names[int(match[1])]}", made.card(points)), "card")
        weights = np.column_stack([nominal, made.at_points(TERMS, points)[:, np.argsort(names)]])
        return delphes(tmp_path / "a", weights, nominal), {"card": card, "offset": 1, "cross_section": 2}

    @pytest.mark.parametrize("points", [SIX, made.POINTS], ids=["by the nominal weight", "by a spare point"])
    def test_sorted_names_are_noticed(self, tmp_path, write, points):
        nominal = TERMS[:, 0] if points is SIX else made.BASIS.evaluate(TERMS, made.PROBE)
        path, options = self.sorted_file(tmp_path, write, points, nominal)
        with pytest.warns(EftlearnWarning, match="sorted by name"):
            made.assert_known(read_weights(path, **options))

    def test_an_order_that_nothing_shows_is_asked_for(self, tmp_path, write):
        self.names = ("a", "c", "b")  # which swaps cW = 1 and -1
        points = made.POINTS[:3]
        path, options = self.sorted_file(tmp_path, write, points)
        with pytest.raises(EftlearnError, match="weight_order=sorted"):
            read_weights(path, **options)
        found = read_weights(path, weight_order="sorted", **options)
        np.testing.assert_allclose(found.terms, TERMS[:, made.BASIS.axis("cW")], rtol=1e-6)

    @pytest.mark.parametrize("known", [{}, {"generation_point": {}}])
    def test_a_wrong_offset(self, tmp_path, known):
        points = [*SIX[1:], {}]
        weights = np.column_stack([made.at_points(TERMS, points), TERMS[:, 0] * PT / 80])
        path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(weights / TERMS[:, :1]))
        made.assert_known(read_weights(path, points=points, offset=0, cross_section=2, **known))
        with pytest.raises(EftlearnError, match="offset"):
            read_weights(path, points=points, offset=1, cross_section=2, **known)

    def test_nested_scans_follow_the_parameter_card(self, tmp_path, write):
        grid = [{"cW": w, "cB": b} for w in (-1, 0, 1) for b in (-1, 0, 1)]
        path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(made.at_points(TERMS, grid) / TERMS[:, :1]))
        card = write("launch\nset cB scan:[-1, 0, 1]\nset cW scan:[i - 1 for i in range(3)]\n", "card")
        with pytest.raises(EftlearnError, match="option param_card"):
            read_weights(path, card=card, cross_section=2)
        made.assert_known(read_weights(path, card=card, param_card=write(PARAM_CARD, "param"), cross_section=2))
        card.write_text(card.read_text().replace("cW", "smeft 1").replace("cB", "smeft 2"))
        made.assert_known(read_weights(path, card=card, rename={"smeft_1": "cW", "smeft_2": "cB"}, cross_section=2))

    def test_the_nominal_weight_of_delphes_is_found_or_doubted(self, tmp_path):
        weights = np.column_stack([TERMS[:, 0] * PT / 50, TERMS[:, 0]])
        with pytest.warns(EftlearnWarning) as caught:
            found = read_weights(delphes(tmp_path / "a", weights, weights[:, 0], TERMS[:, 0].cumsum()))
            read_weights(path := delphes(tmp_path / "b", weights, weights[:, 0]), cross_section=2)
            told = read_weights(path, cross_section=2, nominal_position=1)
        assert sum("is a guess" in str(warning.message) for warning in caught) == 1
        np.testing.assert_allclose([found.weights(), told.weights()], [TERMS[:, 0]] * 2)


class TestTenPoints:
    """With no point to spare, and rwgt_10 sorted before rwgt_2. Only squared amplitudes can show the order."""

    points = ({}, *({x: c} for x in "abc" for c in (1, -1)), *({x: 1, y: 1} for x, y in ("ab", "ac", "bc")))
    amplitudes = np.random.default_rng(0).normal(0, 0.2, (40, 3))
    weights = (1 + amplitudes @ np.transpose([[p.get(x, 0) for x in "abc"] for p in points])) ** 2 / 20
    names = tuple(f"rwgt_{k}" for k in range(1, 11))
    order = np.argsort(names)

    def check(self, path, **options):
        found = read_weights(path, cross_section=2, **options).weights({"a": 2, "b": 3, "c": -1})
        np.testing.assert_allclose(found, (1 + self.amplitudes @ [2, 3, -1]) ** 2 / 20, atol=1e-5)

    def test_numbered_columns(self, write):
        columns = dict(zip(self.names, self.weights.T, strict=True))
        with pytest.warns(EftlearnWarning, match="taken to be sorted by name"):
            self.check(write(made.csv({"pt": PT, **dict(sorted(columns.items()))})), points=list(self.points))

    def test_delphes_in_either_order(self, tmp_path, write):
        card = write(re.sub(r" --rwgt_name=\w+", "", made.card(self.points)), "card")
        self.check(delphes(tmp_path / "a", self.weights), card=card)
        with pytest.warns(EftlearnWarning, match="taken to be sorted by name"):
            self.check(delphes(tmp_path / "b", self.weights[:, self.order]), card=card)

    def test_a_list_in_any_format(self, tmp_path):
        np.savez(tmp_path / "card.npz", pt=PT, weights=self.weights)
        self.check(tmp_path / "card.npz", points=list(self.points))
        np.savez(tmp_path / "sorted.npz", pt=PT, weights=(weights := self.weights[:, self.order]))
        for path in (tmp_path / "sorted.npz", delphes(tmp_path / "a", weights)):
            with pytest.raises(EftlearnError, match="weight_order=sorted"):
                read_weights(path, points=list(self.points))
            self.check(path, points=list(self.points), weight_order="sorted")


class TestCards:
    @pytest.fixture
    def read(self, tmp_path, write):
        path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(RATIOS))
        return lambda card, **options: read_weights(path, card=write(card, "card"), cross_section=2, **options)

    def test_unnamed_launches_count_from_1_after_named_ones(self, write):
        launches = read_card(write("launch --rwgt_name=sm\nset a 0\nlaunch\nset a scan:[1, 2]\nlaunch\nset a 3"))
        assert [launch.name for launch in launches] == ["sm", "rwgt_1", "rwgt_2", "rwgt_3"]

    def test_a_block_with_a_name_or_all(self, read, write):
        card = re.sub(r"(launch.*)", r"\1\nset SMEFT all 0", made.card().replace("set ", "set smeft "))
        made.assert_known(read(card, generation_point={}))
        away = write(PARAM_CARD.replace(" 0 #", " 3 #"), "param")
        with pytest.raises(EftlearnError, match="not quadratic"):  # the nominal weight is not at (3, 3)
            read(card, param_card=away)
        with pytest.raises(EftlearnError, match="option param_card"):
            read(card.replace("all 0", "all 1"))

    def test_the_cut_off_and_widths_are_no_coefficients(self, read):
        card = re.sub(r"(launch.*)", r"\1\nset Lambda 1000\nset DIM6 1 1000\nset MT 172", made.card())
        assert read(card, generation_point={}).coefficients == ("cW", "cB")
        for line in (r"WT 1.4\2", "decay 6 auto"):
            with pytest.warns(EftlearnWarning, match="also change (WT|decay_6)"):
                made.assert_known(read(re.sub(r"(launch.*p(\d))", rf"\1\nset {line}", card), generation_point={}))

    def test_a_coefficient_that_every_launch_switches_off(self, write):
        text = made.lhe().replace("Block SMEFT", "Block SMEFT\n 9 0.3 # cG")
        sample = read_weights(
            write(re.sub(r"(<weight id='p\d'>)", r"\1set param_card smeft 9 0.0 # orig: 0.3\n", text))
        )
        assert sample.coefficients == ("cW", "cB")


class TestNanoAod:
    def test_the_nominal_weight_replaces_a_lost_first_launch(self, tmp_path, write):
        path = nanoaod(tmp_path / "a", LHEReweightingWeight=listed(RATIOS[:, 1:]))
        made.assert_known(
            read_weights(path, card=write(UNNAMED, "card"), offset=-1, generation_point={}, cross_section=2)
        )

    def test_named_weights_beside_unnamed_ones(self, tmp_path):
        labels = ["sm", "cW_1", "cW_m1", "cB_2", "cB_m2p0", "cW_1_cB_2"]
        named = {f"LHEWeight_{label}": ratio for label, ratio in zip(labels, RATIOS.T.copy(), strict=False)}
        made.assert_known(
            read_weights(nanoaod(tmp_path / "a", LHEReweightingWeight=listed(RATIOS), **named), cross_section=2)
        )

    def test_terms_without_names_or_with_a_gap(self, tmp_path):
        stored = (40 * TERMS[:, [0, 1, 3, 2, 4, 5]]).tolist()
        path = nanoaod(tmp_path / "a", EFTfitCoefficients=stored)
        with pytest.raises(EftlearnError, match="option coefficient_names"):
            read_weights(path)
        made.assert_known(read_weights(path, coefficient_names=["cW", "cB"], cross_section=2))
        with pytest.raises(EftlearnError, match="event 1 has 0 entries"):
            read_weights(nanoaod(path, EFTfitCoefficients=[[], *stored[1:]]), coefficient_names=["cW", "cB"])

    def test_merged_files_with_other_names(self, tmp_path):
        codes = np.int32([[int.from_bytes(name, "big") for name in (b"cW", b"cB")]] * 40)
        codes[30:] = codes[30:, ::-1]
        with pytest.raises(EftlearnError, match="event 31 has other WCnames"):
            read_weights(nanoaod(tmp_path / "a", EFTfitCoefficients=listed(TERMS), WCnames=listed(codes)))

    def test_a_gap_in_the_scale_weights(self, tmp_path):
        path = nanoaod(tmp_path / "a", LHEScaleWeight=[[0.9, 1.1]] * 6 + [[]] + [[0.9, 1.1]] * 33)
        with pytest.raises(EftlearnError, match=r"event 7 has 0 entries.*variations=false"):
            read_weights(path)
        assert len(read_weights(path, variations=False, cross_section=2)) == 40
