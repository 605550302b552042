"""The limit with an energy scale, from files through train.py and evaluate.py, against its closed form.

An event has an energy x, which is exponential with the mean 1, and a mass m, whose logarithm is a unit Gaussian. Its
weight goes as (1 + c x)^2. The scale multiplies both by exp(SCALE nu), and the cut x > CUT comes after that. At the SM

    d log sigma / d c = 2 x,    d log sigma / d nu = SCALE (x - 1 + log m)

so the scale mimics c, and m measures it although the ratio does not depend on m. The limit follows from the Fisher
matrix of those two scores.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

SCALE = 0.05
CUT = 0.5
EXPECTED_EVENTS = 20_000  # after the cut, in 1 fb^-1
TRAINING = ["data=files", "data.observables=[x, m]", f"data.cuts=['x > {CUT}']", "analysis.luminosity=1"]
ANALYSIS = ["analysis.thresholds=wilks", "analysis.distributions=null", "analysis.n_toys=200", "figures=false"]


def columns(n, seed, nu=0):
    """The events of one seed are copies of each other at every nu."""
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=n)
    m = rng.lognormal(size=n)
    sm = np.full(n, EXPECTED_EVENTS * np.exp(CUT) / 1000 / n)
    factor = np.exp(SCALE * nu)
    return {"x": factor * x, "m": factor * m, "w[sm]": sm, "w[c=1]": sm * (1 + x) ** 2, "w[c=-1]": sm * (1 - x) ** 2}


def write(path, table):
    np.savez(path, **table)
    return str(path)


def closed_form(with_scale=True, with_mass=True):
    """The half-width of the interval at 95% CL."""
    mean = CUT + 1
    mean_square = mean**2 + 1
    of_c = EXPECTED_EVENTS * 4 * mean_square
    mixed = EXPECTED_EVENTS * SCALE * 2 * (mean_square - mean)
    of_nu = 1 + EXPECTED_EVENTS * SCALE**2 * (mean_square - 2 * mean + 1 + with_mass)
    return 1.959964 / np.sqrt(of_c - with_scale * mixed**2 / of_nu)


def half_width(results, kind="likelihood"):
    limit = results["limits"]["c"][kind]
    return (limit["upper"] - limit["lower"]) / 2


def shifts(folder, n):
    """The setting `systematics.shifts.jes` in each way of giving it."""
    copies = [write(folder / f"copy{nu}.npz", columns(n, 0, nu)) for nu in (1, -1)]
    others = [write(folder / f"other{nu}.npz", columns(n, 2 + nu, nu)) for nu in (1, -1)]
    up, down = (f"{{replace: {{x: 'x * exp({size})', m: 'm * exp({size})'}}}}" for size in (SCALE, -SCALE))
    return {
        "replaced columns": f"{{up: {up}, down: {down}}}",
        "shifted copies": f"{{up: {copies[0]}, down: {copies[1]}}}",
        "shifted copies, one side": f"{{up: {copies[0]}}}",
        "independent samples": f"{{up: {others[0]}, down: {others[1]}, independent: true}}",
    }


def main():
    from harness import evaluate, header, row, train

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--folds", type=int)
    parser.add_argument("--only", nargs="+", help="the rows whose labels hold any of these words")
    arguments = parser.parse_args()
    print(f"Closed form: {closed_form():.5f}; {closed_form(with_scale=False):.5f} without the scale.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        nominal = write(folder / "nominal.npz", columns(arguments.events, 0))
        train(folder / "run", *TRAINING, f"data.paths={nominal}", f"data.folds={arguments.folds or 'null'}")
        header("The shift is given as", "Half-width", "Over the closed form", "Seconds")
        for label, shift in shifts(folder, arguments.events).items():
            if arguments.only and not any(word in label for word in arguments.only):
                continue
            usage, results = evaluate(folder / "run", *ANALYSIS, f"systematics.shifts={{jes: {shift}}}")
            width = half_width(results)
            row(label, f"{width:.5f}", f"{width / closed_form():.3f}", f"{usage.seconds:.0f}")


if __name__ == "__main__":
    main()
