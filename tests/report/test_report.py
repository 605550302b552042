"""The page, the tables and the figures, from saved results: those of release 0.1, and changes to them."""

import gzip
import json
import re
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import PolyCollection

from eftlearn import EftlearnError, evaluate
from eftlearn.report.earlier import completed
from eftlearn.report.figures import yields
from eftlearn.report.results import Results
from eftlearn.report.tables import fit, scans
from eftlearn.report.tables.likelihood import headline
from eftlearn.report.terminal import show_results

RELEASED = gzip.decompress((Path(__file__).parents[1] / "fixtures/results_0.1.json.gz").read_bytes())
HOSTILE = "<script>$x^$"


@pytest.fixture
def saved(tmp_path):
    (tmp_path / "results.json").write_bytes(RELEASED)
    return tmp_path


def interval(*allowed, problems=(), **more):
    lower, upper = allowed[0]
    record = {"test": "asimov", "best_fit": 0, "valid": not problems, "problems": problems}
    return record | {"lower": lower, "upper": upper, "allowed": list(allowed), **more}


def with_limits(rows):
    basis = {"coefficients": list(rows), "luminosity": 300, "cl": 0.95, "provenance": {}, "limits": {}}
    limits = {name: row if "likelihood" in row else {"likelihood": row} for name, row in rows.items()}
    empty = completed({"version": 1, "sample": None, "scans": {}, **basis})
    return Results(empty | {"limits": limits})


def read_off(results):
    """What a reader takes from the summary: by row, each bar's ends times the row's scale, and its hatching."""
    (panel,) = results.figures["limits"].axes
    texts = {round(text.get_position()[1]): text.get_text() for text in panel.texts if text.get_position()[1] >= 0}
    bars = {}
    for collection in (one for one in panel.collections if isinstance(one, PolyCollection)):
        for path in collection.get_paths():
            box = path.get_extents()
            row = round(box.intervaly.mean())
            scale = re.sub("[${}]", "", texts[row].replace(r"{\times}10^", "e").replace("10^", "1e"))
            ends = (box.intervalx * float(scale)).round(15)
            bars.setdefault(row, []).append((*ends, bool(collection.get_hatch())))
    return bars, texts, panel


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(-7, 6), st.floats(0.2, 5)), min_size=1, max_size=4))
def test_limits_of_any_size_can_be_read_off_the_summary(sizes):
    ends = [[-(10**power), skew * 10**power] for power, skew in sizes]
    bars, _, _ = read_off(with_limits({f"c{k}": interval(span) for k, span in enumerate(ends)}))
    for k, span in enumerate(ends):
        assert bars[k] == [pytest.approx((*span, False), rel=1e-6)]


def test_no_doubtful_limit_looks_like_a_sound_one():
    results = with_limits(
        {
            "near": interval([-1, 1], [2, 3]),
            "far": interval([-1, 1], [200, 300]),
            "noise": interval([-7.7, None], shortfall=4),
            "endless noise": interval([-7.7, 7.7], shortfall=None),
            "free": interval([None, None], problems=["No limit."]),
            "doubtful": interval([-1, 1], [8.8, 9.9], unresolved=[[8.8, 9.9]], problems=["Noise further out."]),
        }
    )
    bars, texts, panel = read_off(results)
    assert bars == {0: [(-1, 1, False), (2, 3, False)], 1: [(-1, 1, False)], 5: [(-1, 1, True)]}
    assert [texts[k] for k in (2, 3, 4)] == ["too little simulation"] * 2 + ["no limit"]
    islands = [line.get_ydata().tolist() for line in panel.lines if line.get_marker() == "D" and len(line.get_ydata())]
    assert islands == [[1]]
    cells = [row[1] for row in headline(results).rows]
    assert cells == ["[-1, 1]\nand [2, 3]", "[-1, 1]\nand [200, 300]", "-", "-", "no limit (1)", "[-1, 1] (2)"]


def test_a_linear_limit_that_dwarfs_the_other_leaves_the_frame():
    row = {"likelihood": interval([-1, 1]), "likelihood_linear": interval([-500, 500])}
    bars, _, panel = read_off(with_limits({"c": row}))
    assert bars[0][0] == (-1, 1, False)
    assert {line.get_marker() for line in panel.lines if len(line.get_xdata())} >= {"<", ">"}


def test_bins_that_are_added_for_a_figure_keep_their_correlations():
    rng = np.random.default_rng(0)
    sm = rng.uniform(1, 9, 40)
    modes = rng.normal(size=(3, 40))
    noise = rng.uniform(0, 1, 40)
    prefit = {"total": sm, "modes": modes, "mc_error": noise}
    record = {"binning": "learned", "prefit": prefit, "signals": {"c": {"total": sm * rng.uniform(0.5, 2, 40)}}}
    (shown,) = yields.channels({"yields": {"main": record}, "omitted": {}, "limits": {}})
    assert (shown.groups.sum(axis=0) == 1).all()
    assert (np.diff(shown.summed(record["signals"]["c"]["total"]) / shown.summed(sm)) > 0).all()
    toys = rng.normal(size=(20_000, 3)) @ modes + noise * rng.normal(size=(20_000, 40))
    assert shown.error(prefit) == pytest.approx((toys @ shown.groups.T).std(axis=0), rel=0.03)


def test_the_results_of_release_0_1_are_drawn(saved, capsys):
    old = json.loads(RELEASED)
    results = Results.load(saved, {"labels": {"A": r"$c_\alpha$"}, "units": "TeV$^{-2}$"})
    expected = "[{lower:.3g}, {upper:.3g}]".format(**old["limits"]["a"]["binned_with_systematics"])
    observed = "[{lower:.3g}, {upper:.3g}]".format(**old["limits"]["a"]["observed"])
    assert [row[:3] for row in headline(results).rows[:2]] == [
        ["a [TeV^-2]", "Observed", observed],
        ["", "Expected", expected],
    ]
    assert results.figures["limits"].axes[0].get_yticklabels()[0].get_text() == r"$c_\alpha$"
    assert {"limits", "calibration", "neyman_pearson_contours", "training"} <= set(results.figures)
    for name in ("calibrations", "distributions", "toys", "training", "fisher"):  # as in any report, and slow
        results[name] = {}
    del results.figures
    results.draw(saved)
    page = (saved / "report.html").read_text()
    assert {path.stem for path in saved.glob("figures/*.pdf")} == set(results.figures)
    assert "<b>Likelihood scans.</b> These results are from an earlier release" in page
    assert (saved / "results.json").read_bytes() == RELEASED
    show_results(results)
    assert expected in capsys.readouterr().out


def test_a_failed_check_stands_above_the_limits_and_text_stays_text(saved):
    results = Results.load(saved, {"units": "<script>", "experiment": "<script>"})
    results["checks"].append({"subject": "statistics", "name": "Toys", "status": "failed", "detail": HOSTILE})
    results["limits"][HOSTILE] = results["limits"].pop("b")
    page = results._repr_html_()
    marks = ["Failed: Toys", "CL limits at", "<img", "Diagnostics", "Neyman-Pearson test at"]
    assert sorted(marks, key=page.index) == marks
    assert "<script>" not in page


def test_the_style_neither_leaks_out_nor_is_lost(saved):
    results = Results.load(saved)
    plain = results.figures["limits"]._repr_png_()
    with matplotlib.rc_context({"font.family": "serif", "mathtext.fontset": "cm", "text.usetex": True}):
        before = dict.copy(matplotlib.rcParams)
        figure = results.figures["limits"]
        assert figure._repr_png_() == plain
        assert dict.copy(matplotlib.rcParams) == before
    assert [text.get_text() for text in figure.texts if text.get_text()] == ["300 fb$^{-1}$"]  # no experiment


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ({"labels": {"a": r"$\ttbar$"}}, r"report.labels.a .* cannot typeset .*ttbar"),
        ({"units": "TeV$^{-2}"}, "report.units .* without its partner"),
        ({"labels": {"a": "$\tau$"}}, "single quotes"),
        ({"label": {}}, "no setting report.label"),
    ],
)
def test_a_bad_label_is_refused_before_anything_is_read(report, message):
    with pytest.raises(EftlearnError, match=message):
        evaluate("no such run", report=report)


@pytest.mark.parametrize("content", ["{", "[]", '{"version": 2}', '{"limits": {}}', None])
def test_other_files_are_refused(tmp_path, content):
    if content:
        (tmp_path / "results.json").write_text(content)
    with pytest.raises(EftlearnError, match=r"results\.json: .* evaluate the run again"):
        Results.load(tmp_path)


def test_a_flat_direction_is_named_and_a_map_is_printed():
    results = with_limits({"u": interval([-1, 1]), "v": interval([-2, 2])})
    directions = {"EV1": {"u": 0.6, "v": 0.8}, "EV2": {"u": -0.8, "v": 0.6}}
    limits = {"EV1": {"likelihood": interval([-1, 1])}}
    results["principal"] = {"directions": directions, "sigma": {"EV1": 0.5}, "flat": {"EV2": "Why."}, "limits": limits}
    results["map"] = {"cW": {"u": 0.5, "v": -1}}
    assert "flat, fixed at 0" in [text.get_text() for text in results.figures["principal_limits"].axes[0].texts]
    assert results.figures["principal"].axes[0].get_yticklabels()[1].get_text() == "EV2, flat"
    assert scans.principal_directions(results).rows[1] == ["EV2", "-0.80 u +0.60 v", "flat (1)"]
    assert scans.mapping(results).rows == [["cW", "+0.5 u -1 v"]]


def test_the_limit_with_the_monte_carlo_error_stands_beside_the_ample_one():
    wide = {"likelihood": interval([-1, 1]), "likelihood_finite_simulation": interval([-31, 31])}
    table = headline(with_limits({"wide": wide, "same": interval([-2, 2])}))
    assert "MC error" in table.header[2]
    assert table.rows == [["wide", "[-1, 1]", "[-31, 31]"], ["same", "[-2, 2]", ""]]
    assert "MC error" not in "".join(headline(with_limits({"same": interval([-2, 2])})).header)


def test_a_note_is_printed_but_does_not_set_its_limit_apart():
    table = headline(with_limits({"a": interval([-1, 1], notes=["Why."]), "b": interval([-1, 1], problems=["No."])}))
    assert [(row[1], hasattr(row[1], "noted")) for row in table.rows] == [("[-1, 1] (1)", False), ("[-1, 1] (2)", True)]
    assert table.notes == ["Why.", "No."]


def test_rival_minima_are_listed_with_the_nuisances_that_differ(saved, capsys):
    results = Results.load(saved)
    rival = {"point": {HOSTILE: -2.0}, "rise": 0.5, "pulls": {"moved": -1.5, "same": 0.1, "top": np.log(2)}}
    results["best_fit"] |= {
        "pulls": {"moved": 1.0, "same": 0.0, "top": 0.0},
        "pull_errors": {"moved": 0.5, "same": 1.0, "top": 0.1},
        "free": ["top"],
        "rivals": [rival],
    }
    assert fit.rivals(results).rows == [[f"{HOSTILE} = -2", "moved: -1.50\ntop: factor 2", "0.50"]]
    show_results(results)
    assert f"{HOSTILE} = -2" in capsys.readouterr().out
    results.draw(saved, figures=False)
    assert "&lt;script&gt;$x^$ = -2" in (saved / "report.html").read_text()


def test_the_p_value_of_a_training_is_drawn_up_to_its_limit(saved):
    results = Results.load(saved)
    history = [{"step": step, "validation_loss": -step, "p_value": 0.2, "p_value_estimate": 0.04} for step in (1, 2)]
    results["training"] = {"model": {"history": history, "best_step": 2, "point": {"a": 1}}}
    panel = results.figures["training"].axes[1]
    assert list(panel.lines[0].get_ydata()) == [0.04, 0.04]
    assert list(panel.collections[0].get_paths()[0].get_extents().intervaly) == [0.04, 0.2]
