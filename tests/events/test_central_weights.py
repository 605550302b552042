"""Scale and PDF weights whose central one is not the nominal weight, and sets that end with alpha_s."""

import warnings

import numpy as np
import pytest
import uproot

from eftlearn import EftlearnWarning
from eftlearn.events.weights import variations
from tests.events import made
from tests.events.made import read_weights
from tests.events.made_root import PT, TERMS, listed, nanoaod

SCALES = [(mur, muf) for mur in (0.5, 1, 2) for muf in (0.5, 1, 2)]
SCALE_FACTORS = np.array([1 - 0.1 * np.log2(mur) + 0.02 * np.log2(muf) for mur, muf in SCALES])
UNITS = {"constant": np.full(40, 0.8), "varying": 0.6 + PT / 500}
pytestmark = pytest.mark.filterwarnings("ignore:.*(placeholder|states no cross section)")


def members(n_errors, alpha_s=True):
    """Factors of a symmetric Hessian set with an error of 2%, and then 3% up and down for alpha_s."""
    return np.array([1, *np.full(n_errors, 1 + 0.02 / np.sqrt(n_errors)), *([0.97, 1.03] if alpha_s else [])])


def lhe_with(declared, factors, group="variations", combine="none"):
    """A background whose weights have the bodies `declared`, and the `factors`, (40, k), on the nominal weight."""
    header = "".join(f"<weight id='{k}'> {body} </weight>\n" for k, body in enumerate(declared))
    text = [
        f"<LesHouchesEvents><header><initrwgt><weightgroup name='{group}' combine='{combine}'>\n{header}"
        "</weightgroup></initrwgt></header>\n<init>\n2212 2212 6500 6500 0 0 0 0 -4 1\n2 0 2 1\n</init>"
    ]
    for pt, row in zip(PT, factors * np.ones((40, 1)), strict=True):
        weights = "".join(f"<wgt id='{k}'>{2 * factor:.10e}</wgt>" for k, factor in enumerate(row))
        text.append(f"<event>\n1 1 2 91 0 0\n11 1 0 0 0 0 {pt} 0 0 {pt} 0 0 9\n<rwgt>{weights}</rwgt></event>")
    return "\n".join([*text, "</LesHouchesEvents>"])


def titled_nanoaod(path, monkeypatch, scales, pdfs, first=325300):
    scale_title = "; ".join(f'[{k}] is MUF="{muf}" MUR="{mur}"' for k, (mur, muf) in enumerate(SCALES))
    titles = {"LHEScaleWeight": scale_title, "LHEPdfWeight": f"for LHA IDs {first} - 0" if first else ""}
    monkeypatch.setattr(uproot.TBranch, "title", property(lambda branch: titles.get(branch.name, "")))
    return nanoaod(path, LHEScaleWeight=listed(scales), LHEPdfWeight=listed(pdfs))


def scale_file(kind, unit, tmp_path, write, monkeypatch):
    factors = unit[:, None] * SCALE_FACTORS
    if kind == "lhe":
        return write(lhe_with([f"lhapdf=260000 renscfact={mur}d0 facscfact={muf}d0" for mur, muf in SCALES], factors))
    if kind == "nanoaod":
        return titled_nanoaod(tmp_path / "a", monkeypatch, factors, unit[:, None] * members(100))
    names = [kind.format(mur, muf) for mur, muf in SCALES]
    columns = dict(zip(names, factors.T * TERMS[:, 0], strict=True))
    return write(made.csv({"pt": PT, "weight": TERMS[:, 0], **columns}))


def pdf_errors(sample, kind=None):
    """The relative errors on the cross section from the PDFs and from alpha_s."""
    shares = sample.weights() / sample.cross_section()
    changes = {name: shares @ vary(sample)[0] - 1 for name, vary in variations.pdfs(sample, kind).items()}
    alpha_s = changes.pop("alpha_s", 0)
    return np.linalg.norm(list(changes.values())), alpha_s


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("kind", ["lhe", "nanoaod", "w_muR_{}_muF_{}", "weight_MUR{}_MUF{}"])
def test_scale_weights_are_relative_to_their_central_one(kind, unit, tmp_path, write, monkeypatch):
    path = scale_file(kind, UNITS[unit], tmp_path, write, monkeypatch)
    with pytest.warns(EftlearnWarning, match="central weight .* is not the nominal weight"):
        sample = read_weights(path)
    up, down = variations.scales(sample)["muR"](sample)
    np.testing.assert_allclose([up, down], [0.9 * PT**0, 1.1 * PT**0], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*central weight")
def test_a_central_weight_that_is_not_kept_is_divided_out(tmp_path, write, monkeypatch):
    path = scale_file("nanoaod", UNITS["constant"], tmp_path, write, monkeypatch)
    kept = read_weights(path, variations=["muR2_muF1", "pdf32540[012]"]).variations
    assert list(kept) == ["muR2_muF1", "pdf325400", "pdf325401", "pdf325402"]
    np.testing.assert_allclose([kept["muR2_muF1"], kept["pdf325402"]], [0.9 * PT**0, 1.03 * PT**0])


@pytest.mark.filterwarnings("ignore:.*central weight")
@pytest.mark.parametrize("unit", UNITS)
def test_pdf_members_are_relative_to_theirs_also_after_saving(unit, tmp_path, monkeypatch):
    path = titled_nanoaod(
        tmp_path / "a", monkeypatch, SCALE_FACTORS * PT[:, None] ** 0, UNITS[unit][:, None] * members(100)
    )
    sample = read_weights(path)
    sample.save(tmp_path / "saved.h5")
    for events in (sample, read_weights(tmp_path / "saved.h5")):
        assert pdf_errors(events) == pytest.approx((0.02, 0.03), rel=1e-5)
        np.testing.assert_allclose(events.variations["muR2_muF1"], 0.9)
    # Only one that varies can be another PDF, and so a variation in its own right.
    np.testing.assert_allclose(sample.variations["pdf325300"], UNITS[unit] if unit == "varying" else 1)


def test_a_central_weight_that_cancels_blows_nothing_up(write):
    central = np.where(np.arange(40) == 3, 1e-6, 1 + PT / 1e4)
    path = write(lhe_with([f"lhapdf={13000 + k}" for k in range(3)], central[:, None] + [0, 0.01, -0.01]))
    np.testing.assert_allclose(read_weights(path).variations["pdf13001"], 1.01, atol=1e-3)


def test_weights_on_one_side_without_a_central_one(write):
    path = write(lhe_with(["renscfact=2 facscfact=2", "renscfact=0.5 facscfact=0.5"], np.array([0.72, 0.88])))
    with pytest.warns(EftlearnWarning, match="all lie on one side"):
        read_weights(path)


@pytest.mark.parametrize(
    ("first", "n_errors", "combine", "kind"),
    [
        (325300, 100, "hessian", None),  # as the POWHEG headers of CMS have it
        (91400, 30, "none", None),
        (93300, 40, "none", "symmhessian"),
        (777000, 100, "symmhessian", None),
        (777000, 6, "symmhessian+as", None),
    ],
)
def test_the_last_two_members_vary_alpha_s(first, n_errors, combine, kind, write):
    factors = members(n_errors)
    path = write(lhe_with([f"lhapdf={first + k}" for k in range(len(factors))], factors, combine=combine))
    assert pdf_errors(read_weights(path), kind) == pytest.approx((0.02, 0.03), rel=1e-5)


def test_a_set_without_alpha_s_keeps_its_last_members(write):
    path = write(lhe_with([f"lhapdf={325500 + k}" for k in range(101)], members(100, alpha_s=False)))
    with warnings.catch_warnings(action="error"):
        assert pdf_errors(read_weights(path), "symmhessian") == pytest.approx((0.02, 0), rel=1e-5)


def test_members_without_numbers(tmp_path, monkeypatch):
    def sample(n_errors):
        pdfs = members(n_errors) * PT[:, None] ** 0
        return read_weights(titled_nanoaod(tmp_path / f"{n_errors}", monkeypatch, pdfs[:, :9] ** 0, pdfs, first=None))

    assert pdf_errors(sample(100), "symmhessian") == pytest.approx((0.02, 0.03), rel=1e-5)
    with pytest.warns(EftlearnWarning, match="If they vary alpha_s"):
        pdf_errors(sample(30), "symmhessian")
