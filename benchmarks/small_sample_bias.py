"""Limits from small ZW samples with their noisy weights, over the limit that a large sample gives the same ratio."""

import argparse

import numpy as np
from harness import header, row
from metric import held_out_events

from eftlearn.inference import Experiment


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=60)
    parser.add_argument("--events", type=int, nargs="+", default=[3000, 20_000])
    options = parser.parse_args()
    events = held_out_events().restrict(["G_W"])
    columns = (
        "Quoted as valid",
        "Their median over the truth",
        "Too tight by over 2 errors",
        "Median without the allowance",
    )
    header("Test events", "Expected events", "Test", *columns)
    for luminosity in (300, 3e6):
        truth = Experiment(events.basis, events.quiet_terms(), events.exact, luminosity)
        for n in options.events:
            parts = [events.part(slice(k * n, (k + 1) * n)) for k in range(options.samples)]
            for test in ("neyman_pearson", "asimov"):
                true = truth.reach("G_W", test).upper
                found = [Experiment(p.basis, p.terms, p.exact, luminosity).reach("G_W", test) for p in parts]
                valid = [one for one in found if one.valid]
                median = f"{np.median([one.upper for one in valid]) / true:.2f}" if valid else ""
                tight = sum(one.upper + 2 * one.upper_error < true for one in valid)
                plain = np.median([one.plain[1] for one in found]) / true
                row(
                    f"{n:,}",
                    f"{truth.n_expected:,.0f}",
                    test,
                    f"{len(valid)} of {len(found)}",
                    median,
                    tight,
                    f"{plain:.2f}",
                )


if __name__ == "__main__":
    main()
