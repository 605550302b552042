"""The exports in the programs that they are for: yields at random points, and fitted intervals, against ours.

Give the Python of each consumer that is installed. It fails unless yields agree to 1e-6 and intervals to 1%.
popxf-validator's wheel lacks its schema: copy popxf-1.0.json into its folder popxf/validator/schemas.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import ROOT, header, row

import eftlearn
from eftlearn.common.polynomial import Basis
from eftlearn.export import export_likelihood
from eftlearn.export.fitters import joint_bins
from eftlearn.inference import Asimov, Data, Experiment, Likelihood, Normalisation, Shape
from eftlearn.inference.likelihood.combination import Binned
from eftlearn.inference.likelihood.intervals import wilks_interval
from eftlearn.runs.directory import Run

sys.path.insert(0, str(ROOT))
from tests.export.problem import analysis, by_name, expected, points

FORMATS = {"root": "hs3", "pyhs3": "hs3", "smefit": "smefit", "popxf": "popxf"}
YIELDS, INTERVALS = 1e-6, 0.01


def of_run(directory, luminosity, names):
    """A run's test events as two channels in learned bins, with four nuisances and pseudo-data from other events."""
    model, dataset = eftlearn.load_model(directory), Run.open(Path(directory)).dataset()
    events, others, rng = dataset.test(), dataset.folds[0].train(), np.random.default_rng(0)
    events = events.restrict(names or model.coefficients)
    ratio, seen = (model.terms(x.observables)[:, model.basis.columns(events.basis)] for x in (events, others))
    counts = rng.poisson(1e3 * luminosity * np.abs(others.weights()) * np.array([[1], [0.6]]))
    (first, split), (second, _) = ((events.observables[x], others.observables[x]) for x in model.observables[:2])
    middle, rank, channels, data = np.median(first), np.argsort(np.argsort(second)) / len(events), {}, {}
    for k, (name, share) in enumerate((("low", 1), ("high", 0.6))):
        rows, observed = (first > middle) == k, (split > middle) == k
        tilt = Shape("tilt", 1 + 0.05 * rank[rows], 1 - 0.03 * rank[rows])
        nuisances = [tilt, Normalisation("luminosity", 0.02), Normalisation(f"{name}_efficiency", 0.05)]
        experiment = Experiment(events.basis, events.terms[rows], ratio[rows], share * luminosity, nuisances)
        channels[name], data[name] = experiment.likelihood(), Data(seen[observed], counts[k, observed])
    return Likelihood.combine(channels), data


def our_intervals(likelihood, data, names):
    """The best fit and the ends at the chi-squared threshold, in the joint bins and without subtracting noise."""
    binned, found = joint_bins(likelihood), {}
    for name in names:
        alone = Binned(binned.bins, binned.templates.only(Basis([name])))
        interval = wilks_interval(likelihood.combination.scan(alone, name, data))
        found[name] = [interval.best_fit, *interval.plain]
    return found


def covariance(likelihood):
    """Of the counts at the SM, which SMEFiT must build from the errors. A free normalisation is one of 1000%."""
    templates = joint_bins(likelihood).templates
    sm = np.zeros((1, len(templates.constrained)))
    (yields,), (slopes,) = templates.slopes(sm)
    slopes = (slopes * np.where(templates.constrained, 1, 10)[:, None])[templates.d :]
    return np.diag(yields + templates.squares(templates.fluctuations(sm))[0]) + slopes.T @ slopes


def check(consumer, python, likelihood, folder, intervals):
    """The largest relative difference of a yield, and that of an interval's end over the interval's half-width."""
    folder, values = folder / FORMATS[consumer], points(likelihood)
    values = values if FORMATS[consumer] == "hs3" else values * (np.arange(values.shape[1]) < len(likelihood.basis))
    record = json.loads((folder / "export.json").read_text())
    ends = {record["renamed"]["coefficient"].get(name, name): found for name, found in intervals.items()}
    job = folder.parent / "job.json"
    job.write_text(json.dumps({"points": [by_name(likelihood, x, record) for x in values], "ends": ends}))
    command = [python, ROOT / "benchmarks/in_consumers.py", consumer, job]
    if (done := subprocess.run(command, cwd=folder, capture_output=True, text=True)).returncode:
        sys.exit(f"{consumer} failed:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
    found = json.loads(job.read_text())
    if "covariance" in found:
        ours = covariance(likelihood)
        np.testing.assert_allclose(found["covariance"], ours, rtol=YIELDS, atol=YIELDS * np.diag(ours).min())
    misses = [
        np.abs(np.subtract(theirs, ends[name][1:])).max() / (ends[name][2] - ends[name][1]) * 2
        for name, theirs in found.get("intervals", {}).items()
    ]
    return np.abs(found["yields"] / expected(likelihood, values) - 1).max(), np.max(misses) if misses else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for consumer in FORMATS:
        parser.add_argument(f"--{consumer}", metavar="PYTHON", type=lambda path: Path(path).absolute())
    parser.add_argument("--run", help="a run directory, in place of the built-in analysis")
    parser.add_argument("--luminosity", type=float, default=300, help="for --run, in fb^-1")
    parser.add_argument("--coefficients", nargs="+", help="for --run: only these, since pyhs3 is slow with many bins")
    parser.add_argument("--asimov", action="store_true", help="in place of pseudo-data")
    parser.add_argument("--fits", type=int, default=2, help="how many coefficients are fitted")
    given = parser.parse_args()
    if not (pythons := {name: getattr(given, name) for name in FORMATS if getattr(given, name)}):
        parser.error("give the Python of at least one consumer")
    likelihood, data = (
        of_run(given.run, given.luminosity, given.coefficients) if given.run else analysis(100_000, negative=True)
    )
    data = Asimov(finite_simulation=True) if given.asimov else data
    intervals, passed = our_intervals(likelihood, data, likelihood.basis.names[: given.fits]), True
    print(f"{len(joint_bins(likelihood).templates.nominal)} bins. Our best fits and intervals: {intervals}")
    header("Consumer", "Yields", "Interval")
    with tempfile.TemporaryDirectory() as folder:
        export_likelihood(likelihood, [FORMATS[name] for name in pythons], folder, data)
        for consumer, python in pythons.items():
            yields, interval = check(consumer, python, likelihood, Path(folder), intervals)
            row(consumer, f"{yields:.0e}", "" if interval is None else f"{interval:.2%}")
            passed &= yields < YIELDS and (interval is None or interval < INTERVALS)
    sys.exit(0 if passed else "A consumer disagrees.")


if __name__ == "__main__":
    main()
