"""The paper's studies, each a sweep of `train.py`, gathered into one table and one figure."""

import argparse
from pathlib import Path

from harness import ROOT, measured

STUDIES = ("width", "size", "seed", "data", "wilson_scale", "wilson_pairs", "classifier")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/studies"), help="finished runs in it are kept")
    parser.add_argument("--events", type=float, default=1e6, help="for training; the paper has 3e6")
    parser.add_argument("--jobs", type=int, default=2, help="at once")
    options = parser.parse_args()
    for name in STUDIES:
        overrides = [] if name == "size" else [f"data.n_train={options.events}"]
        overrides += [
            "data.n_validation=1e5",
            "data.n_test=5e5",
            "hydra/launcher=joblib",
            f"hydra.launcher.n_jobs={options.jobs}",
        ]
        measured(ROOT / "train.py", f"experiment=study_{name}", f"run_dir={options.out / name}", *overrides)
    sweeps = [options.out / name for name in STUDIES]
    print(measured("-c", "from eftlearn.cli.gather import main; main()", *sweeps, "--out", options.out).output)


if __name__ == "__main__":
    main()
