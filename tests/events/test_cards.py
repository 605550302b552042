import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError
from eftlearn.common.polynomial import Basis, solve
from eftlearn.events.weights.labels import labelled_point
from eftlearn.events.weights.madgraph.cards import read_card
from eftlearn.events.weights.madgraph.reweight_card import card_text, design_points

CARD = """\
# a comment
change rwgt_dir rwgt
set cA 3
launch --rwgt_name=twice
  SET param_card cA 1.0  # one
launch
set SMEFT 4 1e-12
launch --rwgt_name=twice
set cA 2d0
launch
set cA scan1:[1, 2]
set cB scan1:[3, 4]
set cC scan:[5, 6]
"""


@pytest.mark.parametrize(
    "content", [CARD, CARD.encode("utf-16"), CARD.replace("\n", "\r\n").encode("utf-8-sig")], ids=range(3)
)
def test_launches_follow_madgraph(write, content):
    launches = read_card(write(content))
    assert [launch.name for launch in launches[:3]] == ["rwgt_1", "rwgt_2", "twice"]
    scan = [{"cA": a, "cB": a + 2, "cC": c} for a in (1, 2) for c in (5, 6)]
    assert [launch.values for launch in launches] == [{"cA": 3}, {"smeft_4": 1e-12}, {"cA": 2}, *scan]


@pytest.mark.parametrize("line", ["set cA 0,5", "set cA scan:[f(x) for x in range(3)]", "./param_card.dat"])
def test_what_cannot_be_understood_names_its_line(write, line):
    with pytest.raises(EftlearnError, match="card: line 2"):
        read_card(write(f"launch\n{line}\n", "card"))


@given(st.lists(st.tuples(st.integers(-12, 2), st.sampled_from([-1, -0.5, -0.01, 0, 0.5])), min_size=1, max_size=6))
def test_a_designed_card_does_not_magnify_rounding(scales):
    ranges = {f"c{k}": (low * 10.0**power, 10.0**power) for k, (power, low) in enumerate(scales)}
    basis, points = Basis(ranges), design_points(ranges)
    inverse, determined = solve(basis.design(points))
    assert determined.all()
    assert len(points) == basis.n_terms + 2
    inside = np.random.default_rng(0).uniform(*np.transpose(list(ranges.values())), (50, len(basis)))
    assert np.linalg.norm(basis.monomials(inside) @ inverse, axis=1).max() < 4 * len(basis)


def test_a_designed_card_reads_back(write):
    ranges = {"cW": (-0.5, 2.0), "FT0": (-1e-12, 1e-12)}
    for launch, point in zip(read_card(write(card_text(ranges))), design_points(ranges), strict=True):
        assert launch.values == {"cW": 0, "FT0": 0, **point}
        assert labelled_point(launch.name) == point
        assert launch.changes == ("change helicity False",)


@pytest.mark.parametrize("scan", ["[9**9**9]", "[1 / 0]", "[x for x in y]", "[(-1) ** 0.5]", "[]", "range(10**9)"])
def test_a_scan_is_never_run(write, scan):
    with pytest.raises(EftlearnError, match=r"line 2|over 100000 points"):
        read_card(write(f"launch\nset cA scan:{scan}\n"))
