"""Joint against staged training on the synthetic problem: how much wider than the exact limits, in what time."""

import argparse
import tempfile

import numpy as np
from harness import evaluate, header, row, train

import eftlearn


def widths(metrics, kind):
    return np.array(
        [(one[kind]["upper"] or np.inf) - (one[kind]["lower"] or -np.inf) for one in metrics["limits"].values()]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coefficients", type=int, nargs="+", default=[2, 8, 16, 30])
    parser.add_argument("--strategies", nargs="+", default=["joint", "staged"])
    parser.add_argument("--events", type=float, default=3e4, help="for training")
    parser.add_argument("--test-events", type=float, default=3e4)
    parser.add_argument("--report", action="store_true", help="time evaluate.py too")
    options = parser.parse_args()
    columns = (
        "Limits wider by: mean, worst",
        "Error of the mixed terms",
        "Training, s",
        "Whole command, s",
        "Memory, GB",
    )
    header("Coefficients", "Strategy", *columns, *["Report, s", "Its memory, GB"] * options.report)
    for d in options.coefficients:
        for strategy in options.strategies:
            sizes = (
                f"data.n_train={options.events}",
                f"data.n_validation={options.events // 6}",
                f"data.n_test={options.test_events}",
            )
            with tempfile.TemporaryDirectory() as folder:
                usage, metrics = train(
                    folder, "data=synthetic", f"data.n_coefficients={d}", f"recipe.strategy={strategy}", *sizes
                )
                report = evaluate(folder)[0] if options.report else None
                mixed = mixed_error(folder, d)
            excess = widths(metrics, "learned") / widths(metrics, "exact") - 1
            cells = [f"{metrics['training_seconds']:.0f}", f"{usage.seconds:.0f}", f"{usage.gigabytes:.1f}"]
            cells += [f"{report.seconds:.0f}", f"{report.gigabytes:.1f}"] if report else []
            row(d, strategy, f"{excess.mean():.1%}, {excess.max():.1%}", f"{mixed:.3f}", *cells)


def mixed_error(run, d):
    """The root mean square error of a mixed term, over 2 sqrt(b_i b_j), the largest value that it can have."""
    test = eftlearn.synthetic.generate(5000, d, stream=9)
    learned, exact = (
        test.basis.to_matrix(t)[:, 1:, 1:] for t in (eftlearn.load_model(run).terms(test.observables), test.exact)
    )
    rows, columns = np.triu_indices(d, 1)
    return np.sqrt(
        np.mean((learned - exact)[:, rows, columns] ** 2 / exact[:, rows, rows] / exact[:, columns, columns])
    )


if __name__ == "__main__":
    main()
