"""Ideal events written as LHE, read, reconstructed and trained on: the limits beside those of the exact ratio.

The exact ratio is that of the generated observables, for which the bosons are massless and the neutrino's two
solutions are simple. The physical W mass changes that ambiguity, so a light W is run too.
"""

import argparse
import tempfile
from pathlib import Path

from harness import header, row, train
from metric import DIRECTIONS, LUMINOSITY, held_out_events, limits

import eftlearn
from eftlearn.inference import Experiment
from eftlearn.problems.zw.momenta import M_W


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=float, default=5e5, help="for training and validation; as many again test")
    parser.add_argument("--w-masses", type=float, nargs="+", default=[1, M_W])
    options = parser.parse_args()
    n = int(options.events)
    generated = held_out_events(n)
    header("Limits, 1e-2 TeV^-2", *DIRECTIONS)
    row("Exact ratio", *(f"{low:.3f}, {high:.3f}" for low, high in 100 * limits(generated, generated.exact)))
    for mass in options.w_masses:
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{stream}.lhe") for stream in (1, 9)]
            for path in paths:
                eftlearn.zw.write_lhe(path, n, stream=int(path.stem), w_mass=mass)
            function = "data.function.cuts=false", "data.function.radius=0", f"+data.function.w_mass={mass}"
            sizes = f"data.n_validation={n // 10}", "data.n_test=1e4"
            train(f"{folder}/run", "experiment=zw_nlo", f"data.paths={paths[0]}", *function, *sizes)
            model = eftlearn.load_model(f"{folder}/run")
            test = eftlearn.read_events(paths[1], cache=False, **model.metadata["events"]["selection"])
        experiment = Experiment(test.basis, test.terms, model.terms(test.observables), LUMINOSITY)
        found = [experiment.reach(direction, bins=1000) for direction in DIRECTIONS.values()]
        row(
            f"Learned from LHE, W of {mass:.0f} GeV",
            *(f"{100 * one.lower:.3f}, {100 * one.upper:.3f}" for one in found),
        )


if __name__ == "__main__":
    main()
