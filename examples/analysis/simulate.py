"""Write the inputs of docs/analysis.md: simulated WZ events, a stand-in for a top background, and pseudo-data."""

import argparse

import numpy as np

from eftlearn import EventSample, zw

LUMINOSITY = 1000  # fb^-1
SIGNAL = {"G_phi": 0.03}  # in the pseudo-data, in TeV^-2
TOP_CROSS_SECTION = 1e-3  # pb
TOP_FACTOR = 1.3  # the pseudo-data have this much more background than is simulated


def wz(n: int, rng: np.random.Generator) -> EventSample:
    """The paper's process, which has no b jets, with a shape uncertainty that grows with the mass."""
    sample = zw.generate(n, seed=int(rng.integers(2**31)))
    x = dict(sample.observables)
    x |= {"m_wz": np.sqrt(x.pop("s")), "n_b": np.zeros(n)}
    tilt = 0.05 * np.log(x["m_wz"] / 600)
    return EventSample(x, sample.terms, sample.coefficients, {"qcd_up": 1 + tilt, "qcd_down": 1 - tilt})


def top(n: int, rng: np.random.Generator) -> EventSample:
    """It has no EFT weights, a softer spectrum, flat angles, both charges alike, and usually a b jet."""
    like = wz(n, rng)
    x = like.observables | {"Q": rng.choice([-1, 1], n), "n_b": rng.binomial(2, 0.5, n)}
    x |= {name: np.arccos(rng.uniform(-1, 1, n)) for name in ("theta_Z", "theta_W")}
    x |= {name: rng.uniform(0, 2 * np.pi, n) for name in ("phi_Z", "phi_W")}
    weights = 1 / x["m_wz"]
    return EventSample(x, (TOP_CROSS_SECTION * weights / weights.sum())[:, None], (), like.variations)


def collisions(sample: EventSample, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A row for each event of a Poisson sample with these weights in pb."""
    counts = rng.poisson(1000 * LUMINOSITY * weights)
    return np.repeat(np.column_stack(list(sample.observables.values())), counts, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=120_000, help="of the signal; the background has a third")
    n = parser.parse_args().events
    rng = np.random.default_rng(1)

    signal = wz(50_000, rng)
    background = top(50_000, rng)
    data = np.vstack(
        [
            collisions(signal, signal.weights(SIGNAL), rng),
            collisions(background, TOP_FACTOR * background.weights(), rng),
        ]
    )
    np.savetxt("data.csv", data, "%.7g", ",", header=",".join(signal.observables), comments="")
    wz(n, rng).save("wz.h5")
    top(n // 3, rng).save("top.h5")
    print(f"Wrote wz.h5, top.h5, and data.csv with {len(data)} events.")
