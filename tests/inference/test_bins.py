"""The choice of bins, against limits that can be worked out without it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from eftlearn import EftlearnWarning, synthetic
from eftlearn.common.polynomial import Basis
from eftlearn.inference import Experiment, Shape
from eftlearn.inference.likelihood.target import Target
from tests.inference.problem import grid, squared

ONE = Basis(["a"])


def likelihood(counts, ratio=None, basis=ONE, **options):
    """Of events whose expected counts have these terms. The ratio is the exact one unless it is given."""
    ratio = counts / counts[:, :1] if ratio is None else ratio
    return Experiment(basis, counts, ratio, 1e-3).likelihood(thresholds="wilks", **options)


def poisson_limit(yields, bound):
    """The expected 95% limit between 0 and `bound`, in bins whose yields have the terms (B, 3)."""

    def deviance(c):
        sm = yields[:, 0]
        changed = yields @ [1, c, c**2]
        return 2 * np.sum(changed - sm + sm * np.log(sm / changed))

    return optimize.brentq(lambda c: deviance(c) - 3.841, 0, bound)


def test_a_tail_that_could_turn_negative_keeps_its_bin_at_linear_order():
    """Three of 3000 events have the slope 50, and so a negative yield below a = -0.02. The rate's limit is 0.065."""
    x = grid(20_000)
    counts = 0.15 * np.column_stack([x**0, np.where(x > 0.998, 50, 0.5), 0 * x])
    found = likelihood(counts).linear().interval("a")
    two_bins = np.array([[3, 150, 0], [2997, 1498.5, 0]])
    assert found.valid
    assert [found.lower, found.upper] == pytest.approx([poisson_limit(two_bins, c) for c in (-0.0199, 1)], rel=0.01)


def with_background(x, background_x, background_counts):
    """1000 events of a signal with r = (1 + a x)^2, and a background that the ratio takes for signal at its x."""
    ratio = squared(np.append(x, background_x))
    counts = np.vstack([1000 / len(x) * squared(x), np.outer(background_counts, [1, 0, 0])])
    return {"counts": counts, "ratio": ratio}


@pytest.mark.parametrize("signs", [[1] * 3, [1] * 14 + [-1] * 6], ids=["few", "signed"])
@pytest.mark.parametrize("weight", [300, 1e5])
def test_a_heavy_background_that_the_ratio_separates_costs_nothing(signs, weight):
    x = grid(4000)
    design = likelihood(**with_background(grid(3000), np.zeros(len(signs)), weight * np.array(signs)))
    found = likelihood(**with_background(x, np.zeros(len(signs)), weight * np.array(signs)), design=design)
    assert found.interval("a").upper == pytest.approx(poisson_limit(squared(x) / 4, 0.5), rel=0.01)


def test_the_largest_bins_are_the_rate_of_the_signal_beside_its_background():
    """They are the last resort for a limit from noisy weights."""
    combination = likelihood(**with_background(1 + grid(4000) / 2, np.zeros(3), np.full(3, 1e4))).combination
    largest = combination.binned_for(replace(Target.of(["a"]), least_simulated=10**9))
    assert sorted(largest.templates.nominal[:, 0]) == pytest.approx([1000, 3e4])


def test_a_heavy_background_keeps_its_own_fixed_bin():
    events = with_background(grid(4000), np.zeros(3), np.full(3, 1e4))
    z = np.append(grid(4000), np.full(3, 1.5))
    found = likelihood(**events, observables={"z": z}, edges={"z": [-1, 0, 1, 2]}).interval("a")
    halves = events["counts"][:4000].reshape(2, -1, 3).sum(axis=1)
    assert found.upper == pytest.approx(poisson_limit(halves, 0.5), rel=0.01)


def test_a_heavy_background_among_the_signal_leaves_no_bin_that_merely_lacks_its_events():
    """Fine bins between its 20 simulated events would promise a limit ten times tighter than the truth."""
    x = grid(4000)
    found = likelihood(**with_background(x, grid(20), np.full(20, 5000))).interval("a")
    true_yields = squared(x) / 4 + [1e5 / len(x), 0, 0]
    assert found.upper > poisson_limit(true_yields, 1)


def joint_sm_yields(basis, weights, ratio):
    combination = Experiment(basis, weights, ratio, 3000).likelihood().combination
    return np.sort(combination.binned(list(basis.names)).templates.nominal[:, 0])


@pytest.mark.parametrize(("n_events", "d"), [(3000, 1), (25_000, 2), (1500, 10)])
def test_the_bins_depend_on_no_order_and_no_unit(n_events, d):
    events = synthetic.generate(n_events, d, seed=1)
    rng = np.random.default_rng(0)
    basis = events.basis
    rows = rng.permutation(n_events)
    order = np.arange(d)[::-1]
    to_others = basis.substitution(np.diag(10 ** rng.uniform(-4, 4, d))[order])
    others = Basis(np.array(basis.names)[order].tolist())
    changed = joint_sm_yields(others, events.terms[rows] @ to_others, events.exact[rows] @ to_others)
    assert len(changed) > 10
    np.testing.assert_allclose(changed, joint_sm_yields(basis, events.terms, events.exact), rtol=1e-9)


def noisy_line(seed, n_events=2000):
    """r = 1 + a (0.3 + 0.3 x), where a hidden variable makes the weights scatter, at a million events."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n_events)
    ratio = np.column_stack([x**0, 0.3 + 0.3 * x, 0 * x])
    return x, (ratio + np.outer(rng.normal(size=n_events), [0, 1, 0])) * 1e6 / n_events, ratio


def test_the_test_events_do_not_choose_between_learned_bins_and_a_histogram():
    """Their weights alone have a strong shape in a second observable, which is weak in the validation events."""

    def channel(seed, luck, **options):
        x, counts, ratio = noisy_line(seed)
        y = np.resize([-1.0, 1.0], len(x))
        counts[:, 1] += luck * y * counts[:, 0]
        return likelihood(counts, ratio, histograms={"a": np.column_stack([y**0, 0.1 * y, 0 * y])}, **options)

    lucky = channel(0, 1, design=channel(1, 0.12))
    assert lucky.interval("a").binning == "learned"
    assert lucky.in_other_bins("a")["histogram"].upper < 0.5 * lucky.interval("a").upper
    assert channel(0, 1, design=channel(1, 1)).interval("a").binning == "histogram"


def three_amplitudes(n_events, seed):
    x, y = np.random.default_rng(seed).uniform(-1, 1, (2, n_events))
    return squared(x, y, x * y + 0.5 * x)


def test_profiled_bins_are_the_same_whatever_the_eft_weights_of_the_test_events():
    basis = Basis("abc")
    ratio = three_amplitudes(4000, 0)
    design = likelihood(three_amplitudes(2000, 1) / 2, basis=basis)
    tested = [likelihood(ratio / 4 * factor**basis.degrees, ratio, basis, design=design) for factor in (1, 1.5)]
    first, second = (one.combination.binned(["a"], profiled=True).bins["events"] for one in tested)
    np.testing.assert_array_equal(first.centres, second.centres)
    np.testing.assert_array_equal(first.labels, second.labels)


def test_one_heavy_test_event_does_not_cost_a_profiled_limit():
    """In a small bin it is a fifth of the statistic, and its noise."""
    basis = Basis("abc")
    ratio = three_amplitudes(4000, 0)
    design = likelihood(three_amplitudes(2000, 1) / 2, basis=basis)
    counts = ratio / 4
    right = likelihood(counts, ratio, basis, design=design).interval("b", profiled=True)
    counts[0, basis.term("b")] += 60
    found = likelihood(counts, ratio, basis, design=design).interval("b", profiled=True)
    assert found.valid and found.bins < right.bins
    assert found.upper == pytest.approx(right.upper, rel=0.2)


def test_one_heavy_validation_event_does_not_cost_the_bins():
    ratio = squared(grid(4000))
    counts = ratio / 4
    counts[-1, 2] += 5000
    found = likelihood(ratio / 4, design=likelihood(counts, ratio)).interval("a")
    assert found.upper == pytest.approx(poisson_limit(ratio / 4, 0.5), rel=0.01)


def test_coefficients_that_are_only_noise_do_not_take_the_joint_bins_from_another():
    def channel(seed, **options):
        rng = np.random.default_rng(seed)
        basis = Basis("abcd")
        x = rng.uniform(-1, 1, (4000, 4))
        ratio = np.hstack([np.ones((4000, 1)), x, np.zeros((4000, 10))])
        counts = ratio.copy()
        counts[:, 2:5] = rng.normal(size=(4000, 3))
        return likelihood(250 * counts, ratio, basis, **options)

    joint = channel(0, design=channel(1))
    assert len(joint.yields()["events"].data) >= 16
    found = joint.in_other_bins("a")["joint"]
    unbinned = 1.96 / np.sqrt(1e6 / 3)
    in_two_bins = 1.96 / np.sqrt(1e6 / 4)
    assert unbinned < found.upper < in_two_bins


def test_merged_fixed_bins_are_named_once_with_the_reason(recwarn):
    z = np.repeat([0.5, 1.5, 3.5, 4.5, 5.5], [100, 20, 100, 100, 3])
    counts = squared(0 * z + 0.1) * np.where(z == 1.5, -0.1, 1)[:, None]
    found = likelihood(counts, observables={"z": z}, edges={"z": range(7)})
    assert (
        found.interval("a").bins == found.linear().interval("a").bins == found.at_luminosity(1).interval("a").bins == 3
    )
    (text,) = (str(warning.message) for warning in recwarn if warning.category is EftlearnWarning)
    assert "6 fixed bins were merged into 3" in text
    assert "z from 1 to 2 (negative yield)" in text and "z from 2 to 3 (empty)" in text
    assert "[z from 4 to 5, z from 5 to 6 (3 effective events)]" in text


def decoupled(seed, with_histogram, **options):
    """r = 1 + a x + b y at 10,000 events. The network has learned x, and of y only a poor copy."""
    rng = np.random.default_rng(seed)
    basis = Basis("ab")
    x, y, unrelated = rng.uniform(-1, 1, (3, 4000))
    counts, ratio = (np.column_stack([x**0, x, b, 0 * x, 0 * x, 0 * x]) for b in (y, (y + 2 * unrelated) / 5))
    histograms = {"b": np.column_stack([y**0, np.round(4 * y) / 4, 0 * y])} if with_histogram else {}
    return likelihood(2.5 * counts, ratio, basis, histograms=histograms, **options)


def test_a_decoupled_coefficient_keeps_its_histogram_when_it_is_profiled():
    found = decoupled(0, True, design=decoupled(1, True)).linear()
    alone = found.interval("b")
    profiled = found.interval("b", profiled=True)
    assert alone.binning == "histogram"
    assert profiled.upper == pytest.approx(1.96 / np.sqrt(1e4 / 3), rel=0.05)
    assert profiled.notes == ()


def test_a_profiled_limit_that_its_bins_widen_says_so():
    """Sixteen independent directions share 320 bins, which is not two for each."""
    rng = np.random.default_rng(0)
    basis = Basis(f"c{number}" for number in range(16))
    x = rng.uniform(-1, 1, (4000, 16))
    found = likelihood(25 * np.hstack([np.ones((4000, 1)), x, np.zeros((4000, 136))]), basis=basis).linear()
    alone = found.interval("c0")
    profiled = found.interval("c0", profiled=True)
    (note,) = profiled.notes
    assert profiled.valid and "due to the bins" in note
    assert float(note.split()[3]) == pytest.approx(profiled.upper / alone.upper, abs=0.15)


def test_a_linear_limit_says_if_the_fisher_matrix_calls_it_noise():
    """One event with an extreme learned term has weights of no meaning, and takes over the Fisher matrix."""
    x = grid(4000)
    ratio = np.column_stack([x**0, x, 0 * x])
    counts = 25 * (ratio + np.outer(2 * np.random.default_rng(0).normal(size=len(x)), [0, 1, 0]))
    assert likelihood(counts, ratio).linear().interval("a").notes == ()
    ratio[-1, 1] = 300
    found = likelihood(counts, ratio).linear()
    assert np.isinf(found.fisher().sigma[0]) and found.interval("a").valid
    assert "Fisher matrix" in found.interval("a").notes[0]


def test_a_linear_limit_says_if_its_coefficient_is_most_of_a_flat_direction():
    """The effect of b is a tenth of that of a, and noise. So b - a / 10 is only noise, and yet b alone has a limit."""
    x = grid(4000)
    noise = np.random.default_rng(0).normal(size=4000)
    ratio = np.column_stack([x**0, x, 0.1 * x + 0.01 * np.sin(9 * x), 0 * x, 0 * x, 0 * x])
    counts = 25 * np.column_stack([x**0, x, 0.1 * x + 0.3 * noise, 0 * x, 0 * x, 0 * x])
    found = likelihood(counts, ratio, Basis("ab")).linear()
    assert list(found.principal().flat) == ["EV2"] and found.interval("a").notes == ()
    assert found.interval("b").valid and "EV2 is mostly b" in found.interval("b").notes[0]


def test_the_bins_resolve_the_combination_that_matters_among_a_hundred_responses():
    """Every nuisance has a part in the signal's direction x, and the same part in y, which can constrain it."""
    rng = np.random.default_rng(0)
    x, y, *unrelated = rng.uniform(-1, 1, (102, 5000))
    responses = {f"nu{number}": 0.01 * (x + y) + 0.001 * z for number, z in enumerate(unrelated)}
    ratio = np.column_stack([x**0, x, 0 * x])
    experiment = Experiment(ONE, 2 * ratio, ratio, 1e-3, [Shape(name, 1 + r) for name, r in responses.items()])
    found = experiment.likelihood(observables=responses, thresholds="wilks")
    slopes = np.array(list(responses.values()))
    overlap = 2 * slopes @ x
    information = 2 * x @ x - overlap @ np.linalg.solve(np.eye(100) + 2 * slopes @ slopes.T, overlap)
    assert found.interval("a").upper == pytest.approx(1.96 / np.sqrt(information), rel=0.05)
    assert found.fisher().sigma[0] == pytest.approx(1 / np.sqrt(information), rel=0.02)
