"""Limits on W W -> l nu l nu from the default inputs, with and without those from the estimated neutrinos.

The events are those of the ZW generator, whose Z is given the W's mass, and a neutrino in the place of one lepton. So
they have the decay angles of two vector bosons, but are no simulation of W W. A figure is the half-width of the
expected 95% Neyman-Pearson interval at 3000 fb^-1.
"""

import argparse
import re
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from harness import header, row
from inputs import half_widths

import eftlearn
from eftlearn.events.observables.pdg import M_W
from eftlearn.problems.zw import lhe, momenta

OF_THE_W_PAIR = re.compile(r"mt2_ll|_ww_|_wp_|_wm_")
NEUTRINO = 12


def w_pair_events(n_events, seed):
    codes_of_zw = lhe._codes

    def codes(charge, rng):
        found = codes_of_zw(charge, rng)
        found["z_plus"] = np.where(charge > 0, -NEUTRINO, found["z_plus"])
        found["z_minus"] = np.where(charge > 0, found["z_minus"], NEUTRINO)
        return found

    with tempfile.TemporaryDirectory() as folder:
        with mock.patch.object(lhe, "_codes", codes), mock.patch.object(momenta, "M_Z", M_W):
            lhe.write_lhe(Path(folder, "ww.lhe"), n_events, seed)
        return eftlearn.read_events(Path(folder, "ww.lhe"), cache=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=40_000, help="half of them train")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    options = parser.parse_args()
    sample = w_pair_events(options.events, options.seeds[0])
    default = sample.metadata["features"]
    choices = {"default": default, "visible only": [text for text in default if not OF_THE_W_PAIR.search(text)]}
    header("Inputs", "Seed", *sample.coefficients)
    for seed in options.seeds:
        for label, features in choices.items():
            widths = half_widths(sample, options.events // 2, seed, model={"features": features})
            row(f"{label}, {len(features)}", seed, *(f"{width:.4g}" for width in widths))


if __name__ == "__main__":
    main()
