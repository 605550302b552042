"""Limits on dileptonic top pairs from the default inputs, beside those from a function of your own.

Each figure is the half-width of the likelihood's expected 95% interval at 3000 fb^-1 that `train.py` prints.
"""

import argparse
import json
import sys
from pathlib import Path
from unittest import mock

from harness import header, row

from eftlearn.cli import train


def half_widths(run_dir, *overrides):
    """By coefficient, of a run that is trained unless it is finished."""
    with mock.patch.object(sys, "argv", ["train.py", f"run_dir={run_dir}", "data=files", *overrides]):
        train.main()
    limits = json.loads(Path(run_dir, "metrics.json").read_text())["limits"]
    return {name: half_width(kinds["likelihood"]) for name, kinds in limits.items()}


def half_width(interval):
    if interval["lower"] is None or interval["upper"] is None:
        return float("inf")
    return (interval["upper"] - interval["lower"]) / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="the events")
    parser.add_argument("--function", help="the dotted name of a `data.function` to compare with")
    parser.add_argument("--folder", type=Path, required=True, help="for the runs")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--overrides", nargs="*", default=[], help="for every run, such as data.detector=lhc")
    options = parser.parse_args()
    choices = {"default": []}
    if options.function:
        choices["function"] = [f"data.function={{_target_: {options.function}}}"]
    found = {}
    for seed in options.seeds:
        common = [f"data.paths={options.path}", f"seed={seed}", f"data.seed={seed}", *options.overrides]
        for label, own in choices.items():
            found[f"{label}, seed {seed}"] = half_widths(options.folder / f"{label}-{seed}", *common, *own)
    header("Inputs", *next(iter(found.values())))
    for label, widths in found.items():
        row(label, *(f"{width:.3g}" for width in widths.values()))


if __name__ == "__main__":
    main()
