"""Time and peak memory of reading, against the number of weights an event: both should grow in proportion.

python benchmarks/many_weights.py
"""

import tempfile
from pathlib import Path

import numpy as np
from harness import header, measured, row

from eftlearn.common.polynomial import Basis
from eftlearn.events.weights.madgraph.reweight_card import card_text, design_points

N_EVENTS = 20


def write(folder, layout, size):
    """A table with about `size` weights an event, its options, and their number."""
    rng, options = np.random.default_rng(0), {"card": str(folder / "card.dat")}
    basis = Basis(f"c{k}" for k in range(2 if layout == "scan" else round((2 * size) ** 0.5) - 1))
    amplitudes = np.column_stack([np.ones(N_EVENTS), rng.normal(0, 0.1, (N_EVENTS, len(basis)))])
    ranges = dict.fromkeys(basis.names, (-1.0, 1.0))
    if layout == "terms":
        values = basis.from_matrix(amplitudes[:, :, None] * amplitudes[:, None, :])
        names, options = [f"w[{label}]" for label in basis.labels], {}
    else:
        if layout == "scan":
            c = rng.uniform(-1, 1, (size, 2))
            card = "".join(f"launch\nset c0 {one!r}\nset c1 {other!r}\n" for one, other in c.tolist())
        else:
            c, card = np.array([basis.vector(point) for point in design_points(ranges)]), card_text(ranges)
        (folder / "card.dat").write_text(card)
        values, names = (1 + amplitudes[:, 1:] @ c.T) ** 2, [f"w{k}" for k in range(len(c))]
    table = np.column_stack([rng.exponential(50, N_EVENTS), values / N_EVENTS])
    np.savetxt(folder / "events.csv", table, "%.8e", ",", header=",".join(["pt", *names]), comments="")
    return folder / "events.csv", options, len(names)


def main():
    header("Weights are", "Weights", "Seconds", "Peak memory, GB")
    for layout, words in (("terms", "terms"), ("scan", "points in 2 coefficients"), ("card", "eftlearn-card's points")):
        for size in (1500, 15_000):
            with tempfile.TemporaryDirectory() as folder:
                path, options, n_weights = write(Path(folder), layout, size)
                check = f"assert abs(eftlearn.read_events({str(path)!r}, **{options!r}).cross_section() - 1) < 1e-6"
                usage = measured("-c", f"import eftlearn; {check}")
            row(words, f"{n_weights:,}", f"{usage.seconds:.1f}", f"{usage.gigabytes:.2f}")


if __name__ == "__main__":
    main()
