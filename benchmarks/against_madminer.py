"""MadMiner's ALICES beside eftlearn: G_W alone, on the same events, inputs and metric.

Each estimator first tries a few settings on a third of the events, judged on events of their own. The time of that
search, and of drawing MadMiner's training rows, is not counted.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import ROOT, header, row
from metric import POINT, held_out_events, p_ratio_of

import eftlearn
from eftlearn.models.features import Features, as_columns

ESTIMATORS = ("ParameterizedRatioEstimator", "QuadraticMorphingAwareRatioEstimator")
BASE = {"hidden": [64, 64], "size": 0.05, "alpha": 1.0, "initial_lr": 3e-3, "final_lr": 1e-4, "batch_size": 512}
# Each change is kept if it helps.
CHANGES = ({}, {"initial_lr": 1e-2}, {"alpha": 0.1}, {"size": 0.02}, {"hidden": [64, 64, 64]})
POINTS = POINT, {name: -value for name, value in POINT.items()}


def quality(taus, events):
    return np.mean([p_ratio_of(tau, point, events) for tau, point in zip(taus, POINTS, strict=True)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="an interpreter after pip install madminer")
    parser.add_argument("--events", type=float, default=3e5)
    parser.add_argument("--epochs", type=int, default=16)
    options = parser.parse_args()
    n, features = int(options.events), Features(eftlearn.zw.FEATURES)
    train = eftlearn.zw.generate(n, stream=1).restrict(["G_W"])
    tuning, test = eftlearn.zw.generate(100_000, stream=2), held_out_events()

    def madminer(settings, events):
        x, at = (features(as_columns(one.observables, features.observables)).T.numpy() for one in (train, events))
        with tempfile.TemporaryDirectory() as folder:
            given, found = Path(folder, "events.npz"), Path(folder, "tau.npz")
            np.savez(given, x=x, terms=train.terms, test=at, point=POINT["G_W"])
            command = [options.python, ROOT / "benchmarks/in_madminer.py", "train", given, found, json.dumps(settings)]
            subprocess.run(command, check=True)
            with np.load(found) as result:
                return quality(result["tau"], events), float(result["seconds"])

    header(f"Trained on {n:,} events", "p/p* at +-0.007", "Seconds", "Settings chosen")
    start = time.perf_counter()
    model = eftlearn.train(train, progress=False)
    seconds = time.perf_counter() - start
    taus = [model.log_ratio(test.observables, point) for point in POINTS]
    row("eftlearn", f"{quality(taus, test):.2f}", f"{seconds:.0f}", "the defaults")
    for estimator in ESTIMATORS:
        best, lowest = BASE, np.inf
        for change in CHANGES:
            trial = {**best, **change, "estimator": estimator, "events": n // 3, "n_epochs": options.epochs // 2}
            if (ratio := madminer(trial, tuning)[0]) < lowest:
                best, lowest = {**best, **change}, ratio
        ratio, seconds = madminer({**best, "estimator": estimator, "events": n, "n_epochs": options.epochs}, test)
        row(estimator, f"{ratio:.2f}", f"{seconds:.0f}", best)


if __name__ == "__main__":
    main()
