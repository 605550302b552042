"""Limits from the default inputs, beside those from laboratory observables alone and from `trilepton`.

Every row of a table has the same events, split and training seeds. A figure is the half-width of the expected 95%
Neyman-Pearson interval at 3000 fb^-1, as the mean over the seeds.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import header, row

import eftlearn
from eftlearn.events.formats import open_source
from eftlearn.events.observables.defaults.draft import Draft
from eftlearn.events.observables.defaults.laboratory import observe_laboratory
from eftlearn.events.observables.seen import SeenObjects
from eftlearn.events.options import ReadOptions, Selection
from eftlearn.inference import Experiment

LUMINOSITY = 3000.0
TRILEPTON = {"_target_": "eftlearn.zw.reconstruction.trilepton", "cuts": False, "radius": 0}
# The files, the events for training and validation, and the cuts.
REAL = {
    "wz-madgraph": ("run_*.lhe.gz", 24_000, None),
    "vbfh-smeftsim": ("*.lhe.gz", 24_000, None),
    "madminer-lhe": ("ratio_signal_*.lhe.gz", 10_000, None),
    # Above 200 GeV there are a hundred events, which make the limits of any inputs vary tenfold with the split.
    "dy-inclusive": ("events_*.lhe.gz", 24_000, "mass(leptons[0], leptons[1]) < 200"),
}


def laboratory_observables(path, detector):
    source = open_source(path, ReadOptions())
    chunk = next(source.chunks(weights=False))
    draft = Draft([(SeenObjects(Selection(detector=detector), source)(chunk), chunk.n)])
    observe_laboratory(draft)
    return draft.observables


def half_widths(sample, n_train, seed, **settings):
    train, test = sample.split([n_train, len(sample) - n_train], seed)
    model = eftlearn.train(train, progress=False, seed=seed, **settings)
    experiment = Experiment(test.basis, test.terms, model.terms(test.observables), LUMINOSITY)
    found = [experiment.reach({name: 1}) for name in sample.coefficients]
    return np.array([(interval.upper - interval.lower) / 2 for interval in found])


def compare(title, paths, n_train, seeds, detector, cuts=None):
    choices = {"Default": {}, "Laboratory only": {"observables": laboratory_observables(paths[0], detector)}}
    if title in ("zw.write_lhe", "wz-madgraph") and not detector:  # with one, `trilepton` keeps fewer events
        choices["`trilepton`"] = {"function": TRILEPTON}
    for label, options in choices.items():
        sample = eftlearn.read_events(paths, variations=False, cuts=cuts, detector=detector, **options)
        widths = np.array([half_widths(sample, n_train, seed) for seed in range(seeds)])
        if label == "Default":
            header(f"{title}, {n_train:,} of {len(sample):,} events", *sample.coefficients)
            default = widths
        ratios = default / widths
        errors = ratios.std(axis=0, ddof=1) / np.sqrt(seeds)
        cells = [f"{width:.4g}" for width in widths.mean(axis=0)]
        if label != "Default":
            cells = [
                f"{cell} (default: {100 * (ratio - 1):+.1f} ± {100 * error:.1f}%)"
                for cell, ratio, error in zip(cells, ratios.mean(axis=0), errors, strict=True)
            ]
        row(label, *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=Path, help="the folder of public samples; without it, only ZW is run")
    parser.add_argument("--only", nargs="+", choices=["zw", *REAL], default=["zw", *REAL])
    parser.add_argument("--seeds", type=int, default=3, help="at least 2")
    parser.add_argument("--detector", choices=["lhc"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", eftlearn.EftlearnWarning)
    if "zw" in options.only:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "zw.lhe")
            eftlearn.zw.write_lhe(path, 100_000, seed=2)  # the inputs were designed on seed 1
            compare("zw.write_lhe", [path], 50_000, options.seeds, options.detector)
    for name, (pattern, n_train, cuts) in REAL.items():
        if options.samples and name in options.only:
            compare(
                name, sorted((options.samples / name).glob(pattern)), n_train, options.seeds, options.detector, cuts
            )


if __name__ == "__main__":
    main()
