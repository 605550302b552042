"""Cuts, clipping, luminosities, maps, principal directions and yields, against closed forms and samples cut by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError
from eftlearn.common.polynomial import Basis
from eftlearn.inference import Asimov, Data, Experiment, Likelihood, Normalisation, implied_scale
from eftlearn.inference.linear_map import LinearMap
from tests.inference.problem import ONE, TWO, experiment, grid, squared

X = grid(4000)
N = 1e6
Z = 1.959964
ENERGY = 1000 * (1 + X)


def likelihood(source, **options):
    return source.likelihood(thresholds="wilks", spectators={"e": ENERGY}, **options)


def counted(terms, n_expected, nuisances=(), **options):
    """In four fixed bins of x."""
    source = experiment(terms, n_expected, nuisances=nuisances)
    return likelihood(source, observables={"x": X}, edges={"x": np.linspace(-1, 1, 5)}, **options)


def ends(interval):
    return np.array([interval.lower, interval.upper])


@pytest.mark.parametrize("upper", [500, 1500])
def test_the_limit_below_a_cut_is_that_of_the_information_there(upper):
    """With g = 1 + x the information below y = 1 + x is 2 N y^3 / 3. Clipped events join the outermost bin."""
    whole = likelihood(experiment(squared(1 + X), N))
    expected = Z / np.sqrt(2 * N * (upper / 1000) ** 3 / 3)
    assert whole.cut("e", upper).interval("a").upper == pytest.approx(expected, rel=0.01)
    assert whole.cut("e / 1000", upper / 1000).principal().sigma["EV1"] == pytest.approx(expected / Z, rel=1e-3)
    assert 1 < whole.clipped("e", upper).interval("a").upper / expected < 1.05


HIDDEN = np.random.default_rng(0).permutation(ENERGY)
COUNTS = np.random.default_rng(1).poisson(0.5, len(X))


def with_hidden_energy(rows, weights):
    """The likelihood and the data of some events, in four bins of x."""
    ratio = squared(1 + X[rows])
    columns = {"observables": {"x": X[rows]}, "spectators": {"e": HIDDEN[rows]}}
    source = Experiment(ONE, weights[rows] / len(X), ratio, 2.0, [Normalisation("lumi", 0.05)])
    found = source.likelihood(edges={"x": np.linspace(-1, 1, 5)}, thresholds="wilks", **columns)
    return found, Data(ratio, COUNTS[rows], **columns)


def test_cuts_and_clipping_equal_those_made_by_hand_also_with_data_and_a_signal():
    terms = squared(1 + X)
    whole, data = with_hidden_energy(slice(None), terms)
    cut, cut_data = with_hidden_energy(HIDDEN <= 800, terms)
    clipped = with_hidden_energy(slice(None), np.where(HIDDEN[:, None] <= 800, terms, [1, 0, 0]))[0]
    blind = Data(terms, COUNTS, {"x": X})
    signal = Asimov({"a": 0.3})
    for ours, theirs, given_ours, given_theirs in [
        (whole.cut("e", 800), cut, data, cut_data),
        (whole.cut("e", 800), cut, signal, signal),
        (whole.clipped("e", 800), clipped, blind, blind),
        (whole.clipped("e", 800).linear(), clipped.linear(), signal, signal),
    ]:
        np.testing.assert_allclose(ends(ours.interval("a", given_ours)), ends(theirs.interval("a", given_theirs)), 1e-6)
    with pytest.raises(EftlearnError, match="needs its value for each event"):
        whole.cut("e", 800).interval("a", blind)
    with pytest.raises(EftlearnError, match="No simulated event has e below -1"):
        whole.cut("e", -1)


def test_clipping_never_lets_its_variable_choose_a_bin():
    """Half of the events at each x lose the effect, and the data cannot tell which: the limit is twice as wide."""
    whole = experiment(squared(X), N).likelihood(spectators={"truth": np.arange(len(X)) % 2}, thresholds="wilks")
    ratio = whole.clipped("truth", 0.5).interval("a").upper / whole.interval("a").upper
    assert ratio == pytest.approx(2, rel=0.03)


def test_a_cut_may_empty_a_channel_and_leaves_a_control_region_whole():
    free = [Normalisation("mu", "free")]
    low, high = (counted(squared(1 + 0 * X), N, free) for _ in range(2))
    control = Experiment(Basis([]), np.ones((100, 1)) / 100, np.ones((100, 1)), N / 1000, free).likelihood()
    every = Likelihood.combine({"low": low, "high": high, "control": control})
    found = every.cut({"low": "e", "high": "e + 5000"}, 1000)
    assert found.interval("a").upper == pytest.approx(Z / 2 * np.sqrt(2 / N + 1 / N), rel=0.01)
    assert found.fisher().sigma[0] == pytest.approx(np.sqrt(2 / N + 1 / N) / 2, rel=1e-3)
    with pytest.raises(EftlearnError, match="The channel high has EFT terms"):
        every.cut({"low": "e"}, 1000)


def test_a_rate_improves_with_the_luminosity_until_its_systematic_remains():
    rate = counted(squared(1 + 0 * X), N, [Normalisation("lumi", 0.001)]).linear()
    for factor in (0.1, 10):
        scaled = Likelihood.combine({"one": rate, "two": rate.at_luminosity(3000)}).at_luminosity(1000 * factor)
        variance = 1 / (4 * N * factor)
        assert scaled.interval("a").upper == pytest.approx(Z / 2 * np.sqrt(variance + 1e-6), rel=0.01)
        assert scaled.without_systematics().interval("a").upper == pytest.approx(Z / 2 * np.sqrt(variance), rel=0.01)
    with pytest.raises(EftlearnError, match="The luminosity is 0"):
        rate.at_luminosity(0)


def test_linear_limits_on_data_are_those_of_least_squares_alone_and_profiled():
    """The quadratic terms are made to matter, by a signal of a = 0.2."""
    terms = squared(X, X**2)
    bins = np.repeat(np.arange(4), len(X) // 4)
    yields = np.array([terms[bins == k].sum(axis=0) for k in range(4)]) * 1000 / len(X)
    counts = np.round(yields @ TWO.monomials({"a": 0.2}))
    linear = counted(terms, 1000).linear()
    data = Data(terms[500::1000], counts, {"x": X[500::1000]})

    def deviance(a, b):
        mean = yields[:, 0] + a[..., None] * yields[:, 1] + b[..., None] * yields[:, 2]
        k = mean**2 / (np.array([np.sum((terms[bins == k, :3] @ [1, 0.2, 0]) ** 2) for k in range(4)]) / 16)
        beta = (counts + k) / (mean + k)
        return 2 * np.sum(-counts * np.log(beta * mean / counts) - k * np.log(beta), axis=-1)

    a, b = np.meshgrid(np.linspace(0.08, 0.32, 481), np.linspace(-0.15, 0.15, 301))
    for profiled, t in ((False, deviance(a[0], 0 * a[0])), (True, deviance(a, b).min(axis=0))):
        allowed = a[0][t - t.min() < Z**2]
        np.testing.assert_allclose(ends(linear.interval("a", data, profiled)), allowed[[0, -1]], atol=1.5e-3)


@pytest.mark.parametrize(
    ("equations", "amplitudes"),
    [
        ({"a": "2 * g", "b": "-g"}, [2 * X - X**2]),
        ({"b": "g"}, [X**2]),
        ({"A": "(g + h) / 2", "b": {"g": 1, "h": -3}}, [X / 2 + X**2, X / 2 - 3 * X**2]),
    ],
)
def test_a_map_gives_the_limits_and_fit_of_events_made_in_its_parameters(equations, amplitudes):
    terms = squared(X, X**2)
    counts = np.random.default_rng(0).poisson(0.25, len(X))
    ours = counted(terms, 1000).mapped(equations)
    theirs = counted(squared(*amplitudes), 1000)
    data = Data(terms, counts, {"x": X})
    own = Data(squared(*amplitudes), counts, {"x": X})
    found = ours.interval("g", data, profiled=True)
    expected = theirs.interval("a", own, profiled=True)
    np.testing.assert_allclose(found.allowed, expected.allowed, rtol=5e-3)
    assert ours.fit(Asimov({"g": 0.1})).errors["g"] == pytest.approx(theirs.fit(Asimov({"a": 0.1})).errors["a"], 1e-3)


def test_with_more_parameters_than_coefficients_only_individual_limits_remain():
    whole = likelihood(experiment(squared(X), N))
    wide = whole.mapped({"a": "2 * g + h"})
    assert wide.interval("g").upper == pytest.approx(whole.interval("a").upper / 2, rel=0.01)
    assert wide.mapped({"g": "k", "h": "k"}).interval("k").upper == pytest.approx(wide.interval("h").upper / 3, 0.01)
    assert not wide.interval("g", profiled=True).bounded
    principal = wide.principal()
    assert principal.flat == {"EV2": "At linear order it changes nothing that the analysis measures."}
    assert principal.directions["EV2"] == pytest.approx({"g": -(5**-0.5), "h": 2 * 5**-0.5})
    assert wide.mapped(principal.equations).basis.names == ("EV1",)


@given(st.lists(st.integers(-9, 9), min_size=4, max_size=4).filter(any))
def test_equations_are_read_as_their_matrix(factors):
    found = LinearMap(
        {"a": "{} * p + {} * q".format(*factors[:2]), "b": "(q * {1} - -p * {0}) / 2".format(*factors[2:])}
    )
    np.testing.assert_allclose(found.matrix, np.reshape(factors, (2, 2)) / [[1], [2]], atol=1e-15)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        *(({"a": side}, "not linear") for side in ("g * g", "g * h", "g + 1", "sqrt(g * g)", "1 / g", 2, "sin(g)")),
        ({"g": "a + b"}, "an equation for g, which is none of a, b"),
        ({"a": "g + G"}, "named twice"),
        ({"a": 0}, "every coefficient to 0"),
        ({"a": {"g": "x"}}, "finite number"),
        ({"a": "g.real"}, "not allowed"),
        (["a"], "Give each coefficient an equation"),
    ],
)
def test_a_faulty_map_is_refused(equations, message):
    with pytest.raises(EftlearnError, match=message):
        counted(squared(X, X**2), N).mapped(equations)


def test_principal_directions_are_the_eigenvectors_and_noise_is_named_flat():
    """The amplitudes x and x + x^2, and one that is random; a free normalisation removes their means."""
    noise = np.random.default_rng(0).normal(size=len(X))
    weights = squared(X, X + X**2, noise)
    ratio = squared(X, X + X**2, X**3)
    source = Experiment(Basis("abc"), weights / len(X), ratio, 1e4, [Normalisation("mu", "free")])
    whole = likelihood(source)
    (values, vectors) = np.linalg.eigh(4e7 * np.cov([X, X + X**2]))
    found = whole.principal()
    assert found.directions["EV3"] == {"c": 1.0}
    assert list(found.flat) == ["EV3"]
    assert "noise" in found.flat["EV3"]
    rotated = whole.mapped(found.equations).linear()
    for name, value, vector in zip(["EV2", "EV1"], values, vectors.T, strict=True):
        assert abs(TWO.vector(found.directions[name]) @ vector) == pytest.approx(1, abs=1e-5)
        assert found.sigma[name] == pytest.approx(value**-0.5, rel=0.01)
        assert rotated.interval(name, profiled=True).upper == pytest.approx(Z * value**-0.5, rel=0.03)
    assert list(whole.principal(flat_above=1.1 * found.sigma["EV1"]).flat) == ["EV2", "EV3"]


def test_one_coefficient_has_impacts_where_the_joint_fit_is_flat():
    """Both coefficients change only the rate, as the luminosity does."""
    rate = counted(squared(1 + 0 * X, 2 + 0 * X), N, [Normalisation("lumi", 0.01)])
    assert np.isinf(rate.fit().errors["b"])
    alone = rate.fit(name="b")
    assert alone.errors == pytest.approx({"b": np.hypot(0.01, 1e-3) / 4}, rel=0.01)
    assert alone.impacts["lumi"]["b"] == pytest.approx((0.01 / 4, -0.01 / 4), rel=0.01)


def test_yields_before_and_after_the_fit():
    """Four bins of 250 events, of which a = 1 adds 500 to the last. The first two are top, known to 10%."""
    top = X < 0
    weights = np.column_stack([np.ones(len(X)), 2.0 * (X > 0.5), 0 * X])
    processes = {"signal": ~top, "top": top}
    source = Experiment(ONE, weights / len(X), weights, 1, [Normalisation("t", 0.1, "top")], processes=processes)
    fixed = source.likelihood(observables={"x": X}, edges={"x": [-1, -0.5, 0, 0.5, 1]})
    (found,) = fixed.yields(Asimov({"a": 1})).values()
    shift = 250 * np.log(1.1)
    simulation = 250**2 / 1000
    assert (found.edges, found.observed) == ({"x": [-1, -0.5, 0, 0.5, 1]}, False)
    np.testing.assert_allclose(found.prefit.error**2, np.array([1, 1, 0, 0]) * shift**2 + simulation)
    np.testing.assert_allclose(found.prefit.sums["top"], [500, np.sqrt(4 * shift**2 + 2 * simulation)])
    np.testing.assert_allclose(found.postfit.processes["signal"], [0, 0, 250, 750], rtol=1e-3)
    np.testing.assert_allclose(found.postfit.error**2, [1 / (shift**-2 + 2 / 250)] * 2 + [0, 750], rtol=1e-3)
    np.testing.assert_allclose(found.postfit_sm, 250, rtol=1e-3)

    # In the third bin 300 data and 1000 simulated events measure one mean. The last has its own parameter.
    (found,) = fixed.yields(Data(weights[500::1000], [250, 250, 300, 400], {"x": X[500::1000]})).values()
    np.testing.assert_allclose(found.postfit.total[2:], [1300 / 5, 400], rtol=1e-3)
    np.testing.assert_allclose(found.postfit.error[2:], [np.sqrt(1300) / 5, 20], rtol=0.03)


def test_the_scale_follows_the_farthest_allowed_value():
    """The rate (1 + a)^2 allows a = -2 too."""
    interval = counted(squared(1 + 0 * X), N).interval("a")
    assert implied_scale(interval, 1000) == pytest.approx(1000 / np.sqrt(2), rel=1e-3)
    assert implied_scale(interval, 2, coupling=3, dimension=8) == pytest.approx(2 * (9 / 2) ** 0.25, rel=1e-3)
    assert np.isnan(implied_scale(counted(squared(0 * X), N).interval("a"), 1000))


def test_a_map_may_have_a_loop_factor():
    assert LinearMap({"a": "g / (16 * pi**2)"}).equations == {"a": {"g": pytest.approx(1 / 157.91367)}}


def test_channels_at_different_orders_are_not_combined():
    whole = Experiment(Basis(["a"]), np.ones((20, 3)), np.ones((20, 3)), 1).likelihood()
    with pytest.raises(EftlearnError, match="Only some of the channels are at linear order"):
        Likelihood.combine({"one": whole.linear(), "two": whole})
