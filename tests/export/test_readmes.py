"""What a README says, and the code that it has the user run. `benchmarks/consumers.py` runs it in the real programs."""

import ast
import html
import re
import runpy
import shlex
import warnings
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from scipy import optimize

from eftlearn import EftlearnWarning
from eftlearn.common.polynomial import Basis
from eftlearn.export import export_likelihood
from eftlearn.export.formats.shipped.intervals import POINTS, scan
from eftlearn.export.readme import _bullet
from eftlearn.inference import Experiment, Likelihood, Normalisation
from tests.export import readers
from tests.inference.problem import experiment, grid, squared

FORMATS = ["combine", "hs3", "smefit", "popxf"]
MARKDOWN = MarkdownIt().enable(["table", "strikethrough"])
X = grid(3000)
N_EXPECTED = 2000


@pytest.fixture(scope="module")
def rate(tmp_path_factory):
    """The exports of one bin with N = 2000 (1 + 10^4 a)^2, which allows a = 0 and a = -0.0002."""
    folder = tmp_path_factory.mktemp("rate")
    likelihood = experiment(squared(np.full(len(X), 1e4)), N_EXPECTED).likelihood()
    with warnings.catch_warnings(action="ignore", category=EftlearnWarning):
        export_likelihood(likelihood, FORMATS, folder)
    return folder


def ends_of_the_rate(yields):
    """Those of both parts, from the lowest and the highest yield that is allowed."""
    roots = np.sqrt(np.divide(yields, N_EXPECTED))
    return np.sort([*(roots - 1), *(-roots - 1)]) / 1e4


def poisson_chi2(_, a):
    expected = N_EXPECTED * (1 + 1e4 * a) ** 2
    return 2 * (expected - N_EXPECTED * np.log(expected))


def test_the_tables_have_every_part_of_an_interval(rate):
    def excess(n):
        return 2 * (n - N_EXPECTED - N_EXPECTED * np.log(n / N_EXPECTED)) - 3.841459

    poisson = ends_of_the_rate([optimize.brentq(excess, *sides) for sides in ((1000, 2000), (2000, 3000))])
    ample = readers.readme_sections(rate / "combine")["Expected limits with ample simulation"]
    np.testing.assert_allclose(ample.intervals["a"], poisson, rtol=2e-3)
    error = np.sqrt(N_EXPECTED + N_EXPECTED**2 / len(X))
    gaussian = ends_of_the_rate(N_EXPECTED + 1.96 * error * np.array([-1, 1]))
    found = readers.readme_sections(rate / "smefit")["Limits from the Gaussian likelihood"]
    np.testing.assert_allclose(found.intervals["a"], gaussian, rtol=2e-3)


def test_the_grids_of_combine_resolve_every_part(rate, capsys):
    section = readers.readme_sections(rate / "combine")["Expected limits with ample simulation"]
    ranges = []
    for command in section.code.replace("\\\n", "").splitlines()[:-1]:
        words = shlex.split(command)
        option = dict(pairwise(words))
        low, high = map(float, option["--setParameterRanges"].removeprefix("a=").split(","))
        values = np.linspace(low, high, int(option["--points"]))[
            int(option["--firstPoint"]) : int(option["--lastPoint"]) + 1
        ]
        assert len(values) >= POINTS and low <= 0 <= high and option["--setParameters"] == "a=0"
        ranges.append((values[0], values[-1]))
    scan("a", poisson_chi2, ranges)
    np.testing.assert_allclose(readers.interval_ends(capsys.readouterr().out), section.intervals["a"], rtol=5e-3)


def test_a_scan_marks_an_end_that_it_has_not_reached(capsys):
    scan("a", lambda _, a: a**2, [(-1, 3)])
    assert re.fullmatch(r"a: \[<-1, 1\.9[56]\d*\]\n", capsys.readouterr().out)


def test_the_code_for_popxf_prints_the_yields(rate, monkeypatch, capsys):
    monkeypatch.chdir(rate / "popxf")
    (rate / "read.py").write_text(readers.readme_sections(rate / "popxf")["Read the yields"].code)
    runpy.run_path(str(rate / "read.py"))
    assert ast.literal_eval(capsys.readouterr().out) == pytest.approx([N_EXPECTED])


def test_the_names_of_a_user_stay_text(tmp_path):
    names = ["c|`W`$(id)", "<b>x</b>;y", "*lumi*", "[a](b) & _c_"]
    coefficient, channel, nuisance, process = names
    nuisances = [Normalisation(nuisance, "free", process)]
    events = Experiment(Basis([coefficient]), squared(X) / len(X), squared(X), 1, nuisances, processes={process: X < 2})
    likelihood = Likelihood.combine({channel: events.likelihood(observables={"x": X}, edges={"x": [-1, 0, 1]})})
    with warnings.catch_warnings(action="ignore", category=EftlearnWarning):
        export_likelihood(likelihood, FORMATS, tmp_path, options={"name": "`rm` <i>"})
    for kind in FORMATS:
        page = MARKDOWN.render((tmp_path / kind / "README.md").read_text())
        assert all(html.escape(name) in " ".join(page.split()) for name in names)
        for section in readers.readme_sections(tmp_path / kind).values():
            assert not re.search(r"[`$;&<]", section.code)
            assert list(section.intervals) in ([], ["c_W_id"])


@given(st.lists(st.text("a1_*`<>|&#-+=[]()!\\~. \n", min_size=1, max_size=8), max_size=60).map(" ".join))
@example("1. a")
def test_a_note_is_shown_as_it_is(note):
    shown = re.fullmatch(r"<ul>\n<li>([^<]*)</li>\n</ul>\n", MARKDOWN.render(_bullet(f"{note} end")))
    assert html.unescape(shown[1]).split() == [*note.split(), "end"]
