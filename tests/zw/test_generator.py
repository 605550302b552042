import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from eftlearn.zw import generator

from eftlearn import EftlearnError, zw
from tests.events.made import content


@pytest.fixture(scope="module")
def sample():
    return zw.generate(300_000, seed=1)


def test_cross_section_polynomial(sample):
    femtobarns = 1e3 * sample.terms
    error = femtobarns.std(axis=0) * np.sqrt(len(sample))
    expected, rounding = np.array([1.051, 4.385, 0, 27.9, 0, 40.3]), np.array([1e-3, 5e-3, 0, 0.05, 0, 0.05])
    assert (np.abs(femtobarns.sum(axis=0) - expected) < 3.5 * error + rounding).all()
    assert (error[[1, 3, 5]] < 0.05 * expected[[1, 3, 5]]).all()


def test_charge_fraction_and_pt_threshold(sample):
    x = sample.observables
    assert np.mean(x["Q"] > 0) == pytest.approx(0.692, abs=0.003)
    assert 300 <= np.min(np.sqrt(x["s"]) / 2 * np.sin(x["Theta"])) < 300.1
    assert np.ptp(sample.weights()) == 0


def test_exact_ratio_is_the_conditional_mean_of_the_latent_weights(sample, largest_pull):
    assert largest_pull(sample) < 4
    noise = sample.terms[:, 2] / sample.terms[:, 0] - sample.exact[:, 2]
    assert noise.std() > sample.exact[:, 2].std()


def test_that_check_notices_a_wrong_convention(sample, largest_pull):
    mirrored = {**sample.observables, "theta_Z": np.pi - sample.observables["theta_Z"]}
    assert largest_pull(replace(sample, exact=zw.exact_terms(mirrored))) > 10


def test_a_smaller_sample_is_the_start_of_a_larger_one(sample):
    small, start = zw.generate(2e4, seed=1), sample.part(slice(20_000))
    for name, column in small.observables.items():
        np.testing.assert_array_equal(column, start.observables[name])
    np.testing.assert_allclose(small.terms, start.terms, rtol=1e-9, atol=1e-18)


def test_seeds_and_streams_share_no_event():
    s = [zw.generate(20_000, seed, stream=stream).observables["s"] for seed, stream in [(0, 0), (1, 0), (0, 1)]]
    assert len(np.unique(s)) == 60_000


def test_a_seed_gives_the_events_it_always_gave():
    """If this fails by design, raise the revision in the cache key."""
    np.testing.assert_allclose(np.sqrt(zw.generate(2).observables["s"]), [1677.99636, 868.579098], rtol=1e-8)


def test_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EFTLEARN_CACHE", str(tmp_path))
    first = zw.generate(100, cache=True)
    (entry,) = tmp_path.glob("*.h5")
    entry.write_bytes(entry.read_bytes()[:500])
    assert content(zw.generate(100, cache=True)) == content(first) == content(zw.generate(100))
    assert content(zw.generate(100, stream=1, cache=True)) != content(first)
    monkeypatch.setattr(generator, "draw_latent", None)
    again = zw.generate(1e2, cache=True)
    assert (content(again), again.metadata) == (content(first), first.metadata)
    np.testing.assert_array_equal(again.exact, first.exact)


@pytest.mark.parametrize(
    "arguments", [{"n_events": 0}, {"n_events": 2.5}, {"n_events": np.nan}, {"seed": -1}, {"seed": 0.5}, {"stream": -1}]
)
def test_bad_requests_are_refused(arguments):
    with pytest.raises(EftlearnError, match="whole numbers"):
        zw.generate(**{"n_events": 10, **arguments})


def test_a_sample_beyond_the_memory_is_refused():
    with pytest.raises(EftlearnError, match="GB of memory"):
        zw.generate(1e12)


def test_generating_needs_no_optional_package(tmp_path):
    code = (
        "import sys; sys.modules.update(awkward=None, vector=None, torch=None)\n"
        "from eftlearn import zw; zw.generate(5); zw.write_lhe(sys.argv[1], 5)\n"
        "import eftlearn.zw.angles; print('without extras'); import eftlearn.zw.reconstruction"
    )
    result = subprocess.run([sys.executable, "-c", code, tmp_path / "a.lhe"], capture_output=True, text=True)
    assert (tmp_path / "a.lhe").read_text().count("<event>") == 5
    assert result.stdout == "without extras\n"
    assert "pip install" in result.stderr.splitlines()[-1]
