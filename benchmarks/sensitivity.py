"""Limits from the default training beside those of the rate, the best histogram, tuned trees and the exact ratio.

"Quoted" is the half-width of the binned likelihood at 3000 fb^-1, as `train.py` prints it, and the median over seeds.
The other columns give a rival's unbinned Asimov half-width over that of the networks, so above 1 the networks win. They
are taken on the same test events and without the allowance for Monte Carlo noise, which jumps with single events. Each
seed has its own events or split. An error is the paired one from the test events, or that from the scatter of the
seeds if it is larger. A * marks a rival that wins by more than two errors and by 0.5%.
"""

import argparse
import os
import warnings
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from harness import header, row
from scipy import optimize
from trees import Trees

import eftlearn
from eftlearn import drell_yan, synthetic, zw
from eftlearn.inference import Experiment
from eftlearn.inference.baselines import best_histograms, rate_ratio
from eftlearn.training.dataset import part_sizes
from eftlearn.training.points.reach import Axis

LUMINOSITY = 3000.0
# A generator with its numbers of training, validation and test events.
KNOWN = {
    "drell-yan": (drell_yan.generate, (60_000, 20_000, 20_000)),
    "drell-yan-sliced": (partial(drell_yan.generate, sliced=True), (60_000, 20_000, 20_000)),
    "zw": (zw.generate, (300_000, 60_000, 300_000)),
    "synthetic": (partial(synthetic.generate, n_coefficients=8), (60_000, 20_000, 100_000)),
}
REAL = {
    "vbfh-smeftsim": ("vbfh-smeftsim/*.lhe.gz", {}),
    "wz-madgraph": ("wz-madgraph/*.lhe.gz", {}),
    "dy-inclusive": ("dy-inclusive/*.lhe.gz", {}),
    "dy-slices": ("dy-slices/*.lhe", {"combine": "add"}),
    "madminer-lhe": ("madminer-lhe/ratio_signal_*.lhe.gz", {}),
    "madminer-h5": ("madminer-h5/lhe_data_training_1_shuffled.h5", {}),
    "madminer-h5-dummy": ("madminer-h5/dummy_data.h5", {}),
    "madminer-h5-test": ("madminer-h5/data_test.h5", {}),
}
RIVALS = ("Rate", "Histogram", "Trees")


@cache
def real_sample(problem, folder):
    pattern, options = REAL[problem]
    sample = eftlearn.read_events(Path(folder, pattern), **options)
    return from_either_beam(sample) if problem == "dy-slices" else sample


def from_either_beam(sample):
    """Turn half of the events round. Generated as u u~, they all have the quark along +z, which no data would show."""
    signs = np.random.default_rng(0).choice([-1, 1], len(sample))
    turned = {name: signs * x for name, x in sample.observables.items() if name.startswith(("eta_", "beam_sign"))}
    return replace(sample, observables={**sample.observables, **turned})


def events(problem, seed, folder):
    """Training, validation and test events."""
    if problem in KNOWN:
        generate, sizes = KNOWN[problem]
        return [generate(n, seed=seed, stream=stream) for stream, n in enumerate(sizes, 1)]
    sample = real_sample(problem, folder)
    return sample.split(part_sizes(len(sample), None, None, None), seed)


def quoted(test, name, ratio):
    """The half-width of one coefficient, whose ratio has the terms 1, c and c^2, (n, 3)."""
    experiment = Experiment(test.basis.subset([name]), test.quiet_terms()[:, test.basis.axis(name)], ratio, LUMINOSITY)
    found = experiment.likelihood(thresholds="wilks").interval(name)
    return (found.upper - found.lower) / 2


def asimov_terms(counts, ratio, c):
    """Each event's part in q = 2 max_s sum [n(c) (1 - r^-s) - s n(0) log r], (n,).

    For the exact ratio s = 1, and q is the unbinned -2 log likelihood ratio on the SM expectation. Others give less.
    """
    tau, sm, change = np.log(np.maximum(ratio @ [1, c, c * c], 0.01)), counts[:, 0], counts[:, 1:] @ [c, c * c]

    def terms(s):
        return -2 * ((sm + change) * np.expm1(-s * tau) + s * sm * tau)

    return terms(optimize.minimize_scalar(lambda s: -terms(s).sum(), bounds=(0, 4), options={"xatol": 3e-3}).x)


def half_width(test, name, ratio, size):
    """The half-width at q = 3.84, and each test event's first-order share in the error of its logarithm, (n,)."""
    counts, ends, shares = 1e3 * LUMINOSITY * test.quiet_terms()[:, test.basis.axis(name)], [], []
    for sign in (-1, 1):

        @cache
        def excess(log_c, sign=sign):
            return np.log(max(asimov_terms(counts, ratio, sign * size * np.exp(log_c)).sum(), 1e-9) / 3.84)

        log_c = -7  # from below, since q can fall again far beyond the limit
        while excess(log_c) > 0:
            log_c -= 1
        while excess(log_c + 1) < 0:
            if (log_c := log_c + 1) > 8:
                return np.inf, np.zeros(len(test))
        slope = np.clip(excess(log_c + 1) - excess(log_c), 1, 4)
        ends.append(size * np.exp(optimize.brentq(excess, log_c, log_c + 1, xtol=1e-3)))
        terms = asimov_terms(counts, ratio, sign * ends[-1])
        shares.append((terms.mean() - terms) / 3.84 / slope)
    return np.mean(ends), np.average(shares, axis=0, weights=ends)


def measure(problem, seed, options):
    """For each coefficient, the quoted half-widths, and for each rival the figures that `compared` takes."""
    train, validation, test = events(problem, seed, options.samples)
    fit = partial(eftlearn.train, train, validation, seed=seed, progress=False)
    joint = {"Networks": fit().terms(test.observables), "Rate": rate_ratio(test.quiet_terms())}
    if options.change:
        joint[f"wilson.change={options.change}"] = fit(wilson={"change": options.change}).terms(test.observables)
    if test.exact is not None:
        joint["Exact"] = test.exact
    sizes = {name: Axis.of(train, name).span(LUMINOSITY)[1] for name in train.coefficients}
    histograms, trees, found = best_histograms(train, validation, sizes), Trees(train, validation), {}
    for name, size in sizes.items():
        ratios = {method: terms[:, test.basis.axis(name)] for method, terms in joint.items()}
        ratios["Histogram"] = histograms[name].ratio(test.observables)
        if not options.no_trees:
            ratios["Trees"] = trees.ratio(name, size, test)
        ours, own_shares = half_width(test, name, ratios["Networks"], size)
        found[name] = {"Quoted": [quoted(test, name, ratios[key]) for key in ("Networks", "Exact") if key in ratios]}
        for method in ratios.keys() - {"Networks"}:
            theirs, shares = half_width(test, name, ratios[method], size)
            found[name][method] = theirs, ours, np.linalg.norm(shares - own_shares)
    return found


def compared(found, marked):
    """A cell of the table, from each seed's two half-widths and the relative error of their ratio, (seeds, 3)."""
    theirs, ours = np.isfinite(found[:, :2].T)
    counts = {"no limit": np.sum(~theirs), "the only limit": np.sum(theirs & ~ours)}
    notes = [f"{text} in {count} of {len(found)}" for text, count in counts.items() if count]
    if n := len(both := found[theirs & ours]):
        logs = np.log(both[:, 0] / both[:, 1])
        error = max(np.linalg.norm(both[:, 2]) / n, logs.std(ddof=1) / np.sqrt(n) if n > 1 else 0)
        mark = " *" if marked and logs.mean() < -max(2 * error, 0.005) else ""
        notes.insert(0, f"{np.exp(logs.mean()):.2f} ± {np.exp(logs.mean()) * error:.2f}{mark}")
    return "; ".join(notes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"some of {', '.join([*KNOWN, *REAL])}; by default all")
    parser.add_argument("--samples", default=os.environ.get("EFTLEARN_SAMPLES"), help="the folder of the real samples")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13], help="those below 10 were tuned on")
    parser.add_argument("--change", type=float, help="also train with points set by hand, as with 0.3 in release 0.1")
    parser.add_argument("--no-trees", action="store_true")
    options = parser.parse_args()
    problems = options.problems or [*KNOWN, *(REAL if options.samples else ())]
    if unknown := [name for name in problems if name not in KNOWN and not (name in REAL and options.samples)]:
        parser.error(f"{unknown[0]} is unknown, or needs --samples or EFTLEARN_SAMPLES")
    if not (options.problems or options.samples):
        print("The real samples are left out: give their folder as --samples or EFTLEARN_SAMPLES.")
    warnings.simplefilter("ignore", eftlearn.EftlearnWarning)

    others = [*RIVALS, "Exact", *([f"wilson.change={options.change}"] if options.change else [])]
    header("Sample", "Coefficient", "Quoted", "Quoted, exact ratio", *others)
    for problem in problems:
        seeds = [measure(problem, seed, options) for seed in options.seeds]
        for name, methods in seeds[0].items():
            found = {method: np.array([seed[name][method] for seed in seeds]) for method in methods}
            widths = [f"{width:.3g}" if np.isfinite(width) else "no limit" for width in np.median(found["Quoted"], 0)]
            cells = (compared(found[method], method in RIVALS) if method in found else "" for method in others)
            row(problem, name, *[*widths, ""][:2], *cells)


if __name__ == "__main__":
    main()
