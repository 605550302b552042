import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, EventSample, read_events
from eftlearn.common.polynomial import Basis
from eftlearn.events.weights import variations
from eftlearn.events.weights.sizes import typical_size
from tests.events import made


@pytest.fixture
def sample():
    pt, terms = made.truth()
    return EventSample({"p/T": pt}, terms, made.BASIS.names, {"up": pt / 50}, terms / terms[:, :1], {"source": "é"})


@given(st.lists(st.integers(-12, 2), min_size=1, max_size=5), st.integers(0, 100))
def test_points_of_any_size_recover_a_quadratic(powers, seed):
    rng, sizes = np.random.default_rng(seed), 10.0 ** np.array(powers)
    basis, matrices = Basis(f"c{k}" for k in range(len(sizes))), rng.normal(size=(3, len(sizes) + 1, len(sizes) + 1))
    padded = np.column_stack([np.ones(2 * basis.n_terms), rng.normal(size=(2 * basis.n_terms, len(sizes)))])
    weights, points = np.einsum("ki,eij,kj->ek", padded, matrices, padded), [basis.point(c[1:] * sizes) for c in padded]
    fitted = EventSample.from_points({"x": np.arange(3)}, weights[:, 1:], points[1:])
    np.testing.assert_allclose(fitted.weights(points[0]), weights[:, 0], atol=1e-8)


def test_rounding_makes_no_sm_weight_negative():
    x = np.random.default_rng(0).normal(size=50)
    weights = np.float32(np.outer(x, [1, -1, 2]) ** 2)
    assert EventSample.from_points({"x": x}, weights, [{"c": c} for c in (1, -1, 2)]).weights().min() == 0


def test_spare_points_catch_weights_that_are_not_quadratic():
    with pytest.raises(EftlearnError, match="not quadratic"):
        EventSample.from_points({"x": [0]}, [[1, 2, 0, 9]], [{"c": c} for c in (0, 1, -1, 2)])


def test_points_match_in_any_case_and_unknown_names_are_listed(sample):
    assert sample.cross_section({"CW": 1}) == sample.cross_section({"cW": 1, "cB": 0})
    with pytest.raises(EftlearnError, match="cW, cB"):
        sample.weights({"cX": 1})


def test_parts_are_disjoint_and_each_has_the_whole_cross_section(sample):
    parts = sample.split([20, 12, 8])
    assert len(np.unique(np.concatenate([part.observables["p/T"] for part in parts]))) == 40
    assert [part.cross_section() for part in parts] == pytest.approx([2, 2, 2])


def test_the_weights_of_a_slice_are_its_own(sample):
    assert not np.shares_memory(sample.select(slice(10)).terms, sample.terms)


def test_nan_is_refused():
    with pytest.raises(EftlearnError, match=r"'x' is NaN.*event 2"):
        EventSample({"x": [1, np.nan]}, np.ones((2, 1)), ())


def test_the_file_holds_everything(sample, tmp_path):
    sample.save(tmp_path / "a.h5")
    again = read_events(tmp_path / "a.h5")
    for name in ("observables", "terms", "coefficients", "variations", "exact", "metadata"):
        np.testing.assert_equal(getattr(again, name), getattr(sample, name))


def test_a_newer_or_a_damaged_file(sample, tmp_path):
    sample.save(path := tmp_path / "a.h5")
    content = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(EftlearnError, match=r"a.h5: written by a newer eftlearn"):
        read_events(path)
    for damaged in (content[:-100], content.replace(sample.terms[3].tobytes(), bytes(48))):
        path.write_bytes(damaged)
        with pytest.raises(EftlearnError, match=r"a.h5: .*corrupt"):
            read_events(path)


@pytest.mark.parametrize("unit", [1e-12, 10])
def test_the_typical_size_changes_the_weights_by_a_third(unit):
    sample = EventSample({"x": [0, 1]}, [[1, 1 / unit, 0], [1, -1 / unit, 0]], ["c"])
    assert typical_size(sample, "c") == pytest.approx(0.3 * unit)


@pytest.mark.parametrize("kind", ["replicas", "symmhessian", "hessian"])
def test_pdf_modes_keep_the_uncertainty_of_the_set(kind):
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 500)
    shifts = 0.01 * rng.normal(size=(20, 2)) @ [x**0, x]
    members = {"replicas": shifts, "symmhessian": shifts, "hessian": np.hstack([shifts, -shifts]).reshape(40, -1)}[kind]
    factors = {f"pdf{k}": 1 + shift for k, shift in enumerate([0 * x, *members])}
    about = {name: {"kind": "pdf", "member": k, "combine": kind} for k, name in enumerate(factors)}
    sample = EventSample({"x": x}, np.ones((500, 1)), (), factors, metadata={"variations": about})
    modes = np.array([variation(sample)[0] - 1 for variation in variations.pdfs(sample).values()])
    assert len(modes) == 2
    expected = shifts.var(axis=0, ddof=1) if kind == "replicas" else (shifts**2).sum(axis=0)
    np.testing.assert_allclose((modes**2).sum(axis=0), expected)


def test_a_column_added_to_a_restricted_sample_is_its_own():
    sample = EventSample({"x": np.zeros(2)}, np.ones((2, 6)), ["a", "b"])
    part = sample.restrict(["a"])
    part.observables["y"] = part.variations["up"] = np.ones(2)
    assert (list(sample.observables), sample.variations) == (["x"], {})
