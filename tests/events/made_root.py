"""ROOT files with the known polynomials of `made`."""

import awkward as ak
import numpy as np
import uproot

from tests.events import made

PT, TERMS = made.truth()
RATIOS = made.at_points(TERMS) / TERMS[:, :1]


def listed(array):
    return ak.from_regular(ak.Array(np.asarray(array).reshape(40, -1)))


def particles(**fields):
    return ak.zip({name: listed(values + 0 * PT) for name, values in {"pt": PT, "eta": 0, "phi": 1, **fields}.items()})


def save(path, rows=slice(None), **trees):
    with uproot.recreate(path) as file:
        for name, branches in trees.items():
            arrays = {
                key: ak.Array(values)[slice(None) if name == "Runs" else rows] for key, values in branches.items()
            }
            tree = file.mktree(name, {key: values.type.content for key, values in arrays.items()})
            if len(next(iter(arrays.values()))):
                tree.extend(arrays)
    return path


def nanoaod(path, generated=40, rows=slice(None), runs=(), **more):
    events = {"genWeight": np.full(40, 7.0), "LHEWeight_originalXWGTUP": np.full(40, 2.0), **more}
    events["Muon"] = particles(mass=0, charge=1)
    sums = {"genEventCount": np.array([generated]), "genEventSumw": np.array([7.0 * generated]), **dict(runs)}
    return save(path, rows, Events=events, Runs=sums)


def delphes(path, weights, nominal=TERMS[:, 0], cross_section=None):
    branches = {"Electron.PT": PT, "Electron.Eta": 0, "Electron.Phi": 0, "Electron.Charge": -1, "Event.Weight": nominal}
    branches |= {"MissingET.MET": PT / 2, "MissingET.Phi": 2, "MissingET.Eta": PT / 100}
    branches |= {} if cross_section is None else {"Event.CrossSection": cross_section}
    columns = {name: listed(values + 0 * PT) for name, values in branches.items()}
    return save(path, Delphes={**columns, "Weight.Weight": listed(weights)})
