"""Events of any topology by chains of isotropic two-body decays, made with `vector`, and written as LHE."""

import numpy as np
import vector

from eftlearn import read_events

TOP, W, Z, HIGGS = 172.5, 80.379, 91.1876, 125.0
# A decay is (mass, first, second), and a stable particle is its PDG code.
SEMILEPTONIC = (600, (TOP, (W, -11, 12), 5), (TOP, (W, 1, -2), -5))
DILEPTONIC = (600, (TOP, (W, -11, 12), 5), (TOP, (W, 13, -14), -5))
WH = (500, (W, 13, -14), (HIGGS, 5, -5))
ZH = (500, (Z, 13, -13), (HIGGS, 22, 22))
WW = (400, (W, -11, 12), (W, 13, -14))
W_PHOTON = (400, (W, -13, 14), 22)
FOUR_LEPTONS = (HIGGS, (Z, 11, -11), (25, 13, -13))
VBS = (3000, (1500, 2, 1), (500, (Z, 11, -11), (W, -13, 14)))
TTZ = (1200, (Z, 13, -13), SEMILEPTONIC)


def events(chain, n=200, seed=0):
    """The final state as a list of (pdg, momenta), in the order of the chain."""
    rng = np.random.default_rng(seed)
    moving = {name: rng.normal(0, size, n) for name, size in (("px", 0), ("py", 0), ("pz", 300))}
    return _decayed(chain, vector.array({**moving, "mass": np.full(n, float(chain[0]))}), rng)


def _decayed(chain, parent, rng):
    if isinstance(chain, int):
        return [(chain, parent)]
    mass, *daughters = chain
    a, b = (0 if isinstance(daughter, int) else daughter[0] for daughter in daughters)
    direction = rng.normal(size=(3, len(parent)))
    direction *= (
        np.sqrt((mass**2 - (a + b) ** 2) * (mass**2 - (a - b) ** 2)) / (2 * mass) / np.linalg.norm(direction, axis=0)
    )
    found = []
    for daughter, own, p in zip(daughters, (a, b), (direction, -direction), strict=True):
        at_rest = vector.array({"px": p[0], "py": p[1], "pz": p[2], "E": np.sqrt(own**2 + (p**2).sum(axis=0))})
        found += _decayed(daughter, at_rest.boost_p4(parent), rng)
    return found


def write(path, particles, beams="2212 2212 6500 6500"):
    columns = [[np.broadcast_to(pdg, len(p)), p.px, p.py, p.pz, p.E] for pdg, p in particles]
    event = f"<event>\n{len(particles)} 1 2.0 91. 0.0078 0.118\n"
    event += "%d 1 0 0 0 0 %.12e %.12e %.12e %.12e 0. 0. 9.\n" * len(particles) + "</event>\n"
    body = "".join(event % tuple(row) for row in np.concatenate(columns).T.tolist())
    start = f'<LesHouchesEvents version="3.0">\n<init>\n{beams} 0 0 0 0 -4 1\n2.0 0 2 1\n</init>\n'
    path.write_text(f"{start}{body}</LesHouchesEvents>\n")
    return path


def read(folder, particles, beams="2212 2212 6500 6500", **options):
    return read_events(write(folder / "toys.lhe", particles, beams), cache=False, **options)


def reflected(particles, x=1, y=1, z=1):
    return [(pdg, vector.array({"px": x * p.px, "py": y * p.py, "pz": z * p.pz, "E": p.E})) for pdg, p in particles]
