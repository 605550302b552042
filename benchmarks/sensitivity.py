"""Limits from the default training beside those of the rate, the best histogram, tuned trees and the exact ratio.

Each rival's half-width is given over the networks' on the same test events, so above 1 the networks win. With several
seeds, each with its own events or split, an error is that of the mean over them; with one it is the limits' own Monte
Carlo error, which overstates that of their ratio. A * marks a rival that wins by more than two errors, and "rough" a
limit that the test events do not support.
"""

import argparse
import os
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from harness import header, row
from trees import Trees

import eftlearn
from eftlearn import drell_yan, synthetic, zw
from eftlearn.inference import Experiment
from eftlearn.inference.baselines import best_histograms, rate_ratio
from eftlearn.training.dataset import part_sizes
from eftlearn.training.reach import Axis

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
    return eftlearn.read_events(Path(folder, pattern), **options)


def events(problem, seed, folder):
    """Training, validation and test events."""
    if problem in KNOWN:
        generate, sizes = KNOWN[problem]
        return [generate(n, seed=seed, stream=stream) for stream, n in enumerate(sizes, 1)]
    sample = real_sample(problem, folder)
    return sample.split(part_sizes(len(sample), None, None, None), seed)


def half_width(test, name, ratio, likelihood):
    """The half-width, its relative Monte Carlo error, and whether it is valid, from the terms 1, c and c^2."""
    weights = test.quiet_terms()[:, test.basis.axis(name)]
    experiment = Experiment(test.basis.subset([name]), weights, ratio, LUMINOSITY)
    found = experiment.likelihood(thresholds="wilks").interval(name) if likelihood else experiment.reach(name)
    width = found.upper - found.lower
    return width / 2, (found.upper_error + found.lower_error) / width, found.valid


def measure(problem, seed, options):
    """`half_width` for each coefficient and method."""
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
        found[name] = {method: half_width(test, name, ratio, options.likelihood) for method, ratio in ratios.items()}
    return found


def compared(rival, ours, marked):
    """A cell of the table, from the `half_width` of each seed, (seeds, 3)."""
    theirs, mine = np.isfinite(rival[:, 0]), np.isfinite(ours[:, 0])
    notes = f" (no limit in {np.sum(~theirs)})" if not theirs.all() else ""
    notes += f" (the only limit in {np.sum(theirs & ~mine)})" if (theirs & ~mine).any() else ""
    if not (both := theirs & mine).any():
        return notes.strip()
    logs = np.log(rival[both, 0] / ours[both, 0])
    error = logs.std(ddof=1) / np.sqrt(len(logs)) if len(logs) > 1 else np.hypot(rival[both, 1], ours[both, 1])[0]
    ratio, wins = np.exp(logs.mean()), marked and logs.mean() < -max(2 * error, 0.005)
    return f"{ratio:.2f} ± {ratio * error:.2f}{' *' if wins else ''}{notes}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"some of {', '.join([*KNOWN, *REAL])}; by default all")
    parser.add_argument("--samples", default=os.environ.get("EFTLEARN_SAMPLES"), help="the folder of the real samples")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13], help="those below 10 were tuned on")
    parser.add_argument("--likelihood", action="store_true", help="the binned likelihood, not Neyman-Pearson")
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
    header("Sample", "Coefficient", "Networks: half-width", *others)
    for problem in problems:
        seeds = [measure(problem, seed, options) for seed in options.seeds]
        for name, methods in seeds[0].items():
            found = {method: np.array([seed[name][method] for seed in seeds]) for method in methods}
            ours = found["Networks"]
            width = f"{np.median(ours[:, 0]):.3g} ± {np.median(ours[:, 1]):.0%}" + ", rough" * (not ours[:, 2].all())
            cells = (compared(found[method], ours, method in RIVALS) if method in found else "" for method in others)
            row(problem, name, width if np.isfinite(np.median(ours[:, 0])) else "no limit", *cells)


if __name__ == "__main__":
    main()
