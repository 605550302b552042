"""The limits of the exact ZW ratio three ways, beside those of an independent implementation."""

import numpy as np
from harness import header, row
from metric import DIRECTIONS, LUMINOSITY, held_out_events, limits

from eftlearn.inference import Experiment

# Options, the reference limits in 1e-2 TeV^-2, and the median p-values at G_W = 0.007 and 0.01.
COLUMNS = {
    "1000 bins": ({"bins": 1000}, [-0.739, 0.736, -0.367, 0.365, -0.340, 0.320, -0.322, 0.343], (0.060, 0.0104)),
    "Unbinned": ({"bins": None}, [-0.702, 0.698, -0.358, 0.360, -0.333, 0.314, -0.316, 0.336], (0.049, 0.0073)),
    "Asimov, 300 bins": (
        {"test": "asimov", "bins": 300},
        [-0.876, 0.872, -0.440, 0.437, -0.410, 0.381, -0.384, 0.413],
        (0.123, 0.022),
    ),
}


def main():
    events = held_out_events(6_000_000)
    experiment = Experiment(events.basis, events.terms[:, :1] * events.exact, events.exact, LUMINOSITY)
    header("Test", *DIRECTIONS, "Largest difference", "p at 0.007, 0.01 (reference)")
    for name, (options, reference, reference_p) in COLUMNS.items():
        found = 100 * limits(events, events.exact, **options)
        test = experiment.binned_test if "test" in options else experiment.p_value
        p = [test({"G_W": value}, bins=options["bins"]).p for value in (0.007, 0.01)]
        row(
            name,
            *(f"{low:.3f}, {high:.3f}" for low, high in found),
            f"{np.abs(found.ravel() / reference - 1).max():.2%}",
            "{:.2%}, {:.2%} ({:.1%}, {:.2%})".format(*p, *reference_p),
        )


if __name__ == "__main__":
    main()
