"""What thinning saves: in training on the paper's problem, and in showered events for a limit on real MadGraph events.

    python benchmarks/thinning.py zw
    python benchmarks/thinning.py shower run_1.lhe.gz run_2.lhe.gz run_3.lhe.gz --folder showered

`zw` trains with the defaults, on both coefficients. The events that it counts include the fifth that validates.

`shower` showers all events once, as shower.py does, and takes the plain and the thinned samples from those. The rule
looks at the weights alone, which the shower leaves as they are, so that is statistically the same as thinning first.
The last row does thin first: it showers what eftlearn-thin writes. Each sample is cross-fitted by train.py, and gives
the expected likelihood intervals of evaluate.py. The seed chooses the events, the folds and the networks.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from subprocess import run

import numpy as np
from closure import run_command
from harness import header, mean_and_error, row
from metric import LUMINOSITY, POINT, held_out_events, p_ratio_of

import eftlearn
from eftlearn import zw
from eftlearn.cli import train
from eftlearn.common.polynomial import log_of
from eftlearn.evaluation.channels.together import combined_limits

TARGETS = {30_000: 1.30, 300_000: 1.069}  # of p/p*, by the number of events
POINTS = [POINT, {name: -value for name, value in POINT.items()}]
N_FOLDS = 5


def p_ratios(events, seed):
    """p/p* at each of `POINTS`."""
    test = held_out_events()
    terms = eftlearn.train(events, seed=seed, progress=False).terms(test.observables)
    return [p_ratio_of(log_of(test.basis.evaluate(terms, point)), point, test) for point in POINTS]


def on_zw(options):
    found = {}
    header("Events", "Seed", "p/p* at +0.007", "at -0.007")
    for seed in options.seeds:
        parent = zw.generate(options.parent, seed)
        for n, target in TARGETS.items():
            samples = {f"{n:,} thinned (aim: {target})": parent.thin(n, seed)}
            if options.plain:
                samples[f"{n:,} plain"] = parent.part(slice(n))
            for label, events in samples.items():
                ratios = p_ratios(events, seed)
                found.setdefault(label, []).append(ratios)
                row(label, seed, *(f"{ratio:.3f}" for ratio in ratios))
    for label, ratios in found.items():
        row(label, "mean", *map(mean_and_error, np.transpose(ratios)))


def intervals(events, seed):
    """The expected interval of each coefficient, by its name."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events.h5")
        run_dir = Path(folder, "run")
        events.save(path)
        data = ["data=files", f"data.paths={path}", f"data.folds={N_FOLDS}", f"data.seed={seed}"]
        run_command(train, *data, f"run_dir={run_dir}", f"seed={seed}", f"analysis.luminosity={LUMINOSITY}")
        limits = combined_limits(run_dir)
        return {name: limits.flagged(limits.full.interval(name)) for name in events.coefficients}


def cell(found):
    """The half-width and the relative Monte Carlo error of an end, as means over the valid intervals."""
    valid = [interval for interval in found if interval.valid and interval.bounded]
    if not valid:
        return "no limit"
    half_width = np.mean([(interval.upper - interval.lower) / 2 for interval in valid])
    error = np.mean([(interval.lower_error + interval.upper_error) / 2 for interval in valid])
    text = f"{half_width:.3g} ± {error / half_width:.1%}"
    return text if len(valid) == len(found) else f"{text} ({len(valid)} of {len(found)} given)"


def thinned_and_showered(runs, n, seed, selection):
    """About n events in all, from the command's output for each run."""
    from shower import showered_runs

    with tempfile.TemporaryDirectory() as folder:
        thinned = [Path(folder, f"thinned_{number}.lhe.gz") for number in range(len(runs))]
        for lhe, target in zip(runs, thinned, strict=True):
            arguments = [lhe, target, f"--events={n // len(runs)}", f"--seed={seed}"]
            command = [sys.executable, "-c", "from eftlearn.cli.thin import main; main()", *arguments]
            run(command, check=True, capture_output=True)
        return eftlearn.read_events(showered_runs(thinned, Path(folder)), cache=False, **selection)


def print_rows(label, samples, names):
    """A row for each of the `samples`, which are keyed by their seeds, and one for their mean."""
    results = []
    for seed, events in samples.items():
        results.append(intervals(events, seed))
        row(label, seed, f"{len(events):,}", *(cell([results[-1][name]]) for name in names))
    if len(results) > 1:
        row(label, "mean", "", *(cell([found[name] for found in results]) for name in names))


def on_showered_events(options):
    from shower import showered_runs  # which needs Pythia

    parent = eftlearn.read_events(showered_runs(options.lhe, options.folder))
    names = parent.coefficients
    n_plain = options.factor * options.events
    header("Half-width ± Monte Carlo error", "Seed", "Showered events", *names)
    print_rows("Plain", {seed: parent.split([n_plain], seed)[0] for seed in options.seeds}, names)
    print_rows("Thinned", {seed: parent.thin(options.events, seed) for seed in options.seeds}, names)

    seed = options.seeds[0]
    direct = thinned_and_showered(options.lhe, options.events, seed, parent.metadata["selection"])
    print_rows("eftlearn-thin, then Pythia", {seed: direct}, names)
    gaps = np.abs(direct.restrict(names).totals() - parent.totals()) / np.abs(parent.terms).sum(axis=0)
    print(f"\nAfter Pythia, a term of the cross section is off by at most {gaps.max():.1e} of its absolute weights.")
    print(f"Warnings of the reader: {direct.metadata['warnings'] or 'none'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    problems = parser.add_subparsers(required=True)
    ideal = problems.add_parser("zw")
    ideal.add_argument("--parent", type=int, default=3_000_000, help="the events before thinning")
    ideal.add_argument("--plain", action="store_true", help="also train on as many events without thinning")
    ideal.set_defaults(measure=on_zw)
    real = problems.add_parser("shower")
    real.add_argument("lhe", type=Path, nargs="+", help="reweighted runs of one process")
    real.add_argument("--folder", type=Path, required=True, help="where the HepMC files are kept")
    real.add_argument("--events", type=int, default=4000, help="after thinning")
    real.add_argument("--factor", type=int, default=3, help="how many times more events the plain samples have")
    real.set_defaults(measure=on_showered_events)
    for problem in (ideal, real):
        problem.add_argument("--seeds", type=int, nargs="+", default=[41, 42, 43])
    options = parser.parse_args()
    options.measure(options)


if __name__ == "__main__":
    main()
