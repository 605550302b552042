"""The Drell-Yan problem beside the textbook cross section, written with vector and axial couplings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from eftlearn import EftlearnError, drell_yan

ALPHA, SIN2, M_Z, WIDTH = 1 / 128, 0.2312, 91.1876, 2.4952


def density(x, valence=0, power=0):
    return 0.11 * x**-0.33 * (1 - x) ** 8 + valence * x**0.55 * (1 - x) ** power / special.beta(0.55, power + 1)


def textbook(mass, y, cos, clq1=0, clq3=0, cqe=0, clu=0, ceu=0, cld=0, ced=0):
    """dsigma / (dmass dy dcos) in pb / GeV, from pi alpha^2 / (6 s) [F_1 (1 + cos^2) + 2 F_3 cos]."""
    s, total = mass**2, 0
    chi, contact = s / (s - M_Z**2 + 1j * M_Z * WIDTH) / (4 * SIN2 * (1 - SIN2)), s * 1e-6 / (16 * np.pi * ALPHA)
    x1, x2 = mass / 14e3 * np.exp(y), mass / 14e3 * np.exp(-y)
    v_l, a_l = -0.5 + 2 * SIN2, -0.5
    for charge, a_q, valence, (ll, lr, rl, rr) in (
        (2 / 3, 0.5, (2, 4), (clq1 - clq3, cqe, clu, ceu)),
        (-1 / 3, -0.5, (1, 5), (clq1 + clq3, cqe, cld, ced)),
    ):
        v_q = a_q - 2 * charge * SIN2
        vv = -charge + v_q * v_l * chi + contact * (ll + lr + rl + rr)
        aa = a_q * a_l * chi + contact * (ll - lr - rl + rr)
        va = v_q * a_l * chi + contact * (ll - lr + rl - rr)
        av = a_q * v_l * chi + contact * (ll + lr - rl - rr)
        even = abs(vv) ** 2 + abs(aa) ** 2 + abs(va) ** 2 + abs(av) ** 2
        odd = 2 * (vv * np.conj(aa) + va * np.conj(av)).real
        along, against = density(x1, *valence) * density(x2), density(x2, *valence) * density(x1)
        total += (along + against) * even * (1 + cos**2) + (along - against) * 2 * odd * cos
    return np.pi * ALPHA**2 / (6 * s) * total * 2 / mass * 0.3893793721e9


@pytest.fixture(scope="module")
def sliced():
    return drell_yan.generate(80_000, seed=1, sliced=True)


@given(st.floats(60, 6000), st.floats(0, 0.99), st.floats(-1, 1), st.lists(st.floats(-1, 1), min_size=7, max_size=7))
def test_exact_ratio_is_that_of_the_textbook_cross_sections(mass, share, cos, c):
    y, point = share * np.log(14e3 / mass), drell_yan.BASIS.point(c)
    terms = drell_yan.exact_terms({"mass": mass, "rapidity": y, "cos_theta": cos})
    expected = textbook(mass, y, cos, **point) / textbook(mass, y, cos)
    assert drell_yan.BASIS.evaluate(terms, point)[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("low, high", [(60, 120), (800, 1400), (1000, 2000), (3500, 6000)])
def test_events_follow_the_textbook_cross_section(sliced, low, high):
    grids = np.linspace(low, high, 301), np.linspace(0, 1 - 1e-9, 41), np.linspace(-1, 1, 5)
    mass, share, cos = np.meshgrid(*grids, indexing="ij")
    y, x = share * np.log(14e3 / mass), sliced.observables
    inside = (low < x["mass"]) & (x["mass"] < high)
    for point in ({}, {"clq3": 0.05, "ceu": 0.1, "cld": -0.1}):
        for on_grid, of_events in ((1, 1), (cos, x["cos_theta"]), (y, x["rapidity"])):
            expected = 2 * np.log(14e3 / mass) * textbook(mass, y, cos, **point) * on_grid
            for grid in grids:
                expected = integrate.simpson(expected, x=grid, axis=0)
            found = sliced.weights(point) * inside * of_events
            assert abs(found.sum() - expected) < 4 * np.sqrt(found @ found)


def test_exact_ratio_is_the_conditional_mean_of_weights_that_hide_their_channel(sliced):
    x, seen = sliced.observables, sliced.exact[:, 1:].any(axis=0)
    growth = (x["mass"][:, None] ** 2) ** sliced.basis.degrees[1:][seen]
    residual = (sliced.terms / sliced.terms[:, :1] - sliced.exact)[:, 1:][:, seen] / growth
    for probe in (x["mass"] < 120, x["mass"] > 400, x["cos_theta"], x["cos_theta"] * x["rapidity"]):
        moments = probe[:, None] * residual
        assert np.abs(moments.mean(axis=0) / moments.std(axis=0)).max() * np.sqrt(len(sliced)) < 4.5
    assert (residual.std(axis=0) > (sliced.exact[:, 1:][:, seen] / growth).std(axis=0)).all()


def test_unweighted_events_are_the_same_process_and_a_rare_tail_holds_the_information(sliced):
    peak = drell_yan.generate(50_000, seed=2)
    tail, expected = peak.observables["mass"] > 200, sliced.select(sliced.observables["mass"] > 200).cross_section()
    assert np.ptp(peak.weights()) == 0 and np.ptp(np.log10(sliced.weights())) > 7
    assert peak.cross_section() == pytest.approx(sliced.cross_section())
    assert peak.weights()[tail].sum() == pytest.approx(expected, rel=4 / np.sqrt(tail.sum()))
    information = peak.exact[:, peak.basis.term("clq3")] ** 2
    assert tail.mean() < 0.005 and information[tail].sum() > 0.8 * information.sum()


def test_seeds_and_streams_differ_and_repeat():
    first, again, *others = (
        drell_yan.generate(20, seed, stream=stream).observables["mass"]
        for seed, stream in [(0, 0), (0, 0), (1, 0), (0, 1)]
    )
    assert (first == again).all() and not np.isin(first, others).any()


def test_bad_input_is_refused():
    with pytest.raises(EftlearnError, match="n_events"):
        drell_yan.generate(1.5)
    with pytest.raises(EftlearnError, match="slices"):
        drell_yan.generate(5, sliced=True)
    with pytest.raises(EftlearnError, match="phase space"):
        drell_yan.exact_terms({"mass": 5000, "rapidity": 3, "cos_theta": 0})


@pytest.mark.parametrize("cache", [False, True])
def test_each_slice_keeps_its_cross_section_in_a_part(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("EFTLEARN_CACHE", str(tmp_path))
    drell_yan.generate(800, sliced=True, cache=cache)
    whole = drell_yan.generate(800, sliced=True, cache=cache)

    def by_slice(sample):
        return np.histogram(sample.observables["mass"], drell_yan.SLICES, weights=sample.terms[:, 0])[0]

    np.testing.assert_allclose(by_slice(whole.part(slice(300))), by_slice(whole), rtol=1e-6)
    np.testing.assert_array_equal(whole.stratum, np.digitize(whole.observables["mass"], drell_yan.SLICES) - 1)


def test_unsliced_events_are_one_stratum():
    assert drell_yan.generate(100).stratum is None
