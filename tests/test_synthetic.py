import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, synthetic
from tests.events.made import content

D = 16


@pytest.fixture(scope="module")
def sample():
    return synthetic.generate(40_000, D, seed=1)


def test_exact_ratio_is_the_conditional_mean_of_the_weights(sample):
    residual = sample.terms[:, 1:] / sample.terms[:, :1] - sample.exact[:, 1:]
    x = sample.observables
    for probe in (1, x["cos_1"][:, None], np.cos(x["phi_1"])[:, None], x["mass"][:, None] < 700, sample.exact[:, 1:]):
        # Dividing by a function of x keeps the mean at zero and tames the tail in the mass.
        moments = probe * residual / (x["mass"][:, None] / 500) ** 6
        pulls = moments.mean(axis=0) / moments.std(axis=0) * np.sqrt(len(sample))
        assert np.abs(pulls).max() < 4.5


def test_observables_do_not_determine_the_weights(sample):
    exact = sample.exact[:, 1 : D + 1]
    noise = sample.terms[:, 1 : D + 1] / sample.terms[:, :1] - exact
    assert (noise.std(axis=0) > 0.4 * exact.std(axis=0)).all()


@given(st.lists(st.floats(-100, 100), min_size=5, max_size=5), st.integers(0, 2**32))
def test_weights_and_ratio_are_never_negative(c, seed):
    sample = synthetic.generate(200, 5, seed)
    point = sample.basis.point(c)
    assert sample.weights(point).min() >= -1e-15
    assert sample.basis.evaluate(sample.exact, point).min() > 0


def test_it_resembles_a_global_fit(sample):
    score = sample.exact[:, 1 : D + 1]
    fisher = score.T @ score / len(sample)
    sensitivity = np.sqrt(np.diag(fisher))
    correlation = fisher / np.outer(sensitivity, sensitivity)
    assert sample.cross_section() * 3e6 == pytest.approx(3000)
    assert (np.abs(score.mean(axis=0)) < 0.5 * sensitivity).all()
    assert (np.abs(score.mean(axis=0)) < 0.05 * sensitivity)[1::4].all()
    assert sensitivity.max() > 30 * sensitivity.min()
    assert (np.diag(correlation, 1)[2::4] > 0.85).all()
    assert np.linalg.eigvalsh(correlation)[0] > 0.02


def test_thirty_coefficients_have_no_flat_direction():
    score = synthetic.generate(5000, 30).exact[:, 1:31]
    assert np.linalg.eigvalsh(np.corrcoef(score.T))[0] > 0.005


def test_smaller_samples_and_problems_are_the_start_of_larger_ones(sample):
    small, start = synthetic.generate(3000, 3, seed=1), sample.restrict(["c1", "c2", "c3"]).part(slice(3000))
    np.testing.assert_array_equal(small.observables["mass"], start.observables["mass"])
    np.testing.assert_allclose(small.terms, start.terms, rtol=1e-9, atol=1e-18)
    np.testing.assert_allclose(synthetic.exact_terms(small.observables, 3), start.exact, atol=1e-12)


def test_seeds_streams_and_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EFTLEARN_CACHE", str(tmp_path))
    keys = [(2, 0, 0), (2, 1, 0), (2, 0, 1), (3, 0, 0)]
    prints = [content(synthetic.generate(50, d, seed, stream=stream)) for d, seed, stream in keys]
    assert len(set(prints)) == 4
    for _ in range(2):
        assert prints == [content(synthetic.generate(50, d, s, stream=t, cache=True)) for d, s, t in keys]
    assert len(list(tmp_path.glob("*.h5"))) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0, 2), "n_events=0"), ((10, 2.5), "n_coefficients=2.5"), ((10, 2, -1), "seed=-1"), ((1e10, 30), "GB of memory")],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(EftlearnError, match=message):
        synthetic.generate(*arguments)


def test_a_missing_observable_is_named():
    with pytest.raises(EftlearnError, match="lacks pt_jet"):
        synthetic.exact_terms({"mass": np.ones(1)}, 2)
