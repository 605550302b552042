"""Learned limits beside the best histogram's on the given files, with one test sample and with cross-fitting."""

import argparse
import tempfile

import numpy as np
from harness import evaluate, header, row, train

from eftlearn.runs.directory import Run


def information(run):
    """The root of the Fisher information per event at the SM, in 20 bins of each learned linear term."""
    test = run.dataset().test()
    terms, found = run.model().terms(test.observables), {}
    for name in test.coefficients:
        column = test.basis.term(name)
        sums = np.array(
            [test.terms[rows][:, [0, column]].sum(axis=0) for rows in np.array_split(np.argsort(terms[:, column]), 20)]
        )
        found[name] = np.sqrt(np.sum(sums[:, 1] ** 2 / sums[:, 0]) / sums[:, 0].sum())
    return found


def cell(interval):
    if interval["lower"] is None or interval["upper"] is None:
        return "no limit"
    half, error = (interval["upper"] - interval["lower"]) / 2, (interval["upper_error"] + interval["lower_error"]) / 2
    return f"{half:.3g} ± {error / half:.0%}" + ("" if interval["valid"] else ", rough")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("glob", help="in quotes")
    parser.add_argument("--folds", type=int, default=5)
    options = parser.parse_args()
    for folds in ("null", options.folds):
        with tempfile.TemporaryDirectory() as folder:
            usage, _ = train(folder, "data=files", f"data.paths='{options.glob}'", f"data.folds={folds}")
            _, results = evaluate(folder, "analysis.contours=null", "analysis.profiled=false")
            measure = information(Run.open(folder)) if folds == "null" else {}
        print(
            f"\ndata.folds={folds}: "
            f"{usage.seconds:.0f} s, {results['sample']['events']:,} test events, checks {results['verdict']}"
        )
        header("Half-width", "Learned", "Best histogram", "Rate only", "Information")
        for name, limits in results["limits"].items():
            row(
                name,
                *(cell(limits[kind]) for kind in ("learned", "histogram", "rate_only")),
                f"{measure[name]:.3f}" if measure else "",
            )


if __name__ == "__main__":
    main()
