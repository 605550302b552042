"""What the learned bins lose against the unbinned likelihood, with exact ratios and Wilks' threshold for both.

python benchmarks/likelihood_optimality.py [individual] [profiled] [tails] [controls] [regions] [bias]
"""

import sys
from functools import partial

import numpy as np
from harness import header, row
from toy_problems import Unbinned, experiment, grid, missed_points, steep_tail

from eftlearn import synthetic, zw
from eftlearn.common.polynomial import Basis
from eftlearn.inference import Data, Experiment, Likelihood, Normalisation, Shape
from eftlearn.machine.workers import in_parallel


def likelihood_of(events):
    return Experiment(events.basis, events.quiet_terms(), events.exact, 3000).likelihood(thresholds="wilks")


def individual():
    header("Individual limits over the unbinned ones", "Mean", "Worst")
    for label, events in (("ZW", zw.generate(300_000, seed=11)), ("d = 16", synthetic.generate(100_000, 16, seed=11))):
        likelihood = likelihood_of(events)
        ratios = []
        for name in events.coefficients:
            found = likelihood.interval(name)
            exact = Unbinned(3e6 * events.weights(), events.exact[:, events.basis.axis(name)])
            ratios += [abs(end) / exact.limit(np.sign([end])) for end in (found.lower, found.upper)]
        row(label, f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}")


def profiled_over_unbinned(likelihood, exact, name):
    """For the lower and the upper end. The unbinned search starts from the SM, and from where the bins' limit lies."""
    index = likelihood.basis.index(name)
    units = np.array([exact.limit(axis) for axis in np.eye(len(likelihood.basis))])
    allowed = likelihood.interval(name, profiled=True).allowed
    path = likelihood.path(name)
    for sign, end in ((-1, allowed[0][0]), (1, allowed[-1][1])):
        starts = [np.zeros(len(units)), path[np.argmin(np.abs(path[:, index] - end))]]
        found = [exact.furthest(start, index, sign, units=units) for start in starts]
        yield abs(end) / max(abs(point[index]) for point in found if point is not None)


def profiled():
    events = synthetic.generate(100_000, 8, seed=11)
    likelihood = likelihood_of(events)
    exact = Unbinned(3e6 * events.weights(), events.exact)
    ratios = [ratio for name in events.coefficients for ratio in profiled_over_unbinned(likelihood, exact, name)]
    header("Profiled limits over the unbinned ones", "Mean", "Worst")
    row("d = 8", f"{np.mean(ratios):.3f}", f"{max(ratios):.3f}")


def tails():
    header("Steep tail, events", "Term", "Over unbinned", "Over ten mass bins")
    for n_expected in (15, 100, 3e3, 1e5, 1e6, 1e7):
        for interfering in (True, False):
            counts, terms, m = steep_tail(n_expected, interfering)
            found = experiment(terms, n_expected, sm=counts).likelihood(thresholds="wilks").interval("a").upper
            bins = np.searchsorted(np.geomspace(1, (n_expected / 10) ** 0.25, 10)[1:], m)
            sums = np.array([np.bincount(bins, counts * column) for column in terms.T]).T
            references = Unbinned(counts, terms), Unbinned(sums[:, 0], sums / sums[:, :1])
            ratios = (f"{found / reference.limit(np.ones(1)):.3f}" for reference in references)
            row(f"{n_expected:g}", "interfering" if interfering else "quadratic", *ratios)


def over_the_full_likelihood(likelihood, signal, slopes, n_expected):
    """The Gaussian limit is known in closed form from each event's `signal`, (n,), and `slopes`, each (n,)."""
    count = n_expected / len(signal)
    overlap = np.array(slopes) @ signal * count
    constraints = np.eye(len(slopes)) + np.inner(slopes, slopes) * count
    full = 1.96 / np.sqrt(count * signal @ signal - overlap @ np.linalg.solve(constraints, overlap))
    found = likelihood.wilks().interval("a")
    return f"{(found.upper - found.lower) / 2 / full:.3f}"


def with_responses(signal, slopes, n_expected):
    responses = {f"nu{k}": slope for k, slope in enumerate(slopes)}
    nuisances = [Shape(name, 1 + slope) for name, slope in responses.items()]
    terms = np.column_stack([signal**0, signal, 0 * signal])
    return experiment(terms, n_expected, nuisances=nuisances).likelihood(observables=responses)


def controls(n=200_000, n_expected=1e4):
    """The bins are given each nuisance's exact response, which `evaluate.py` would learn."""
    x = grid(n)
    y = np.random.default_rng(0).permutation(x)
    half = 1.0 * (y > 0)
    cases = {
        "normalisation and tilt": (1 + 0.5 * x, [0.05 + 0 * x, 0.02 * x]),
        "three PDF-like modes": (1 + 0.5 * x, [0.02 * x**k for k in range(3)]),
        "a shape that another observable constrains": (x, [0.1 * x + 0.1 * y]),
        "a background with a control region": (1 - half, [0.15 + 0.15 * half]),
        "20% on half of the events": (1 + 0.1 * x, [0.2 * half]),
    }

    header("Nuisances", "Over the full likelihood")
    for label, (signal, slopes) in cases.items():
        row(label, over_the_full_likelihood(with_responses(signal, slopes, n_expected), signal, slopes, n_expected))
    terms = np.column_stack([x**0, 1 + 0.1 * x, 0 * x])
    sure = experiment(terms, n_expected / 2).likelihood()
    unsure = experiment(terms, n_expected / 2, nuisances=[Normalisation("n", 0.2)]).likelihood()
    both = Likelihood.combine({"sure": sure, "unsure": unsure})
    row("two channels, 20% on one", over_the_full_likelihood(both, terms[:, 1], [np.log(1.2) * half], n_expected))


def regions():
    seeds = range(2000, 2100)
    found = dict(zip(seeds, in_parallel([partial(missed_points, seed) for seed in seeds]), strict=True))
    header("Random problems", "With a missed allowed point", "With an interval that is not valid")
    row(len(found), [seed for seed, (missed, _) in found.items() if missed] or 0, sum(not v for _, v in found.values()))


def noisy_sample(rng, n, scatter, **options):
    """r = 1 + 0.1 a x at 1e7 events, with weights whose linear term has this `scatter`, and tails as Student's t_4."""
    x = rng.uniform(-1, 1, n)
    ratio = np.column_stack([x**0, 0.1 * x, 0 * x])
    weights = ratio + np.outer(scatter * rng.standard_t(4, n) / np.sqrt(2), [0, 1, 0])
    return Experiment(Basis(["a"]), weights / n, ratio, 1e4).likelihood(thresholds="wilks", **options)


def quoted_over_true(likelihood):
    """The expected limit over the one that endless simulation would give in the same bins. NaN without a limit."""
    x = grid(20_000)
    ratio = np.column_stack([x**0, 0.1 * x, 0 * x])
    (bins,) = likelihood.combination.binned(["a"]).bins.values()
    sm, slope = (bins.counts(Data(ratio, 1e7 / len(x) * term)) for term in ratio.T[:2])
    found = likelihood.interval("a")
    return found.upper * np.sqrt(np.sum(slope**2 / sm)) / 1.96 if found.bounded else np.nan


def bias(n_samples=100, n=5000):
    """Whether choosing the bins flatters a limit. With folds, the events that fill the bins also choose them."""
    header("Effect in Monte Carlo errors", "Bins chosen on", "Limits given", "Median of quoted over true")
    for effect in (5, 8, 16):
        scatter = 0.1 * np.sqrt(n / 3) / effect
        ratios = {"validation events": [], "the same events": []}
        for seed in range(n_samples):
            design = noisy_sample(np.random.default_rng([seed, 1]), n, scatter)
            for found, chooser in zip(ratios.values(), (design, None), strict=True):
                found.append(quoted_over_true(noisy_sample(np.random.default_rng(seed), n, scatter, design=chooser)))
        for label, found in ratios.items():
            given = np.array(found)[np.isfinite(found)]
            error = 1.25 * given.std() / np.sqrt(len(given))
            row(effect, label, f"{len(given) / n_samples:.0%}", f"{np.median(given):.3f} ± {error:.3f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (individual, profiled, tails, controls, regions, bias)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
