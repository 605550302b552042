"""MadGraph events showered with Pythia, written as HepMC, read and trained on: the limits beside the parton-level ones.

    python benchmarks/shower.py run_1.lhe.gz run_2.lhe.gz run_3.lhe.gz --folder showered

Pythia runs with its defaults (QCD and QED radiation, hadronisation, decays), but without multiparton interactions
unless asked. The files keep the beams, the stable particles and the b hadrons. One that exists is not made again.
The last run gives the limits and the others train, so every row rests on the same generated events.
"""

import argparse
import gzip
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyhepmc
import pythia8mc
from harness import header, row

import eftlearn
from eftlearn.events.compression import open_bytes
from eftlearn.inference import Experiment

PB_PER_MB = 1e9
LUMINOSITY = 3000
FIXED_SETTINGS = {"Beams:frameType": 4, "Print:quiet": True, "SLHA:verbose": 0, "Random:setSeed": True}
ANALYSES = {"defaults": {}, "`trilepton`": {"function": {"_target_": "eftlearn.zw.reconstruction.trilepton"}}}


def shower(lhe, target, seed, mpi=False):
    """Write the weights under Pythia's names, and its running cross section, as its own HepMC interface does."""
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        plain = Path(folder, "events.lhe")
        partial = Path(folder, target.name)
        with open_bytes(lhe) as source, plain.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        write_hepmc(started_pythia(plain, {"PartonLevel:MPI": mpi, "Random:seed": seed}), partial)
        partial.rename(target)


def started_pythia(lhe, settings):
    pythia = pythia8mc.Pythia("", False)
    for name, value in {**FIXED_SETTINGS, "Beams:LHEF": lhe, **settings}.items():
        pythia.readString(f"{name} = {value}")
    if not pythia.init():
        raise SystemExit(f"Pythia cannot shower {lhe}.")
    return pythia


def write_hepmc(pythia, path):
    run = pyhepmc.GenRunInfo()
    with gzip.open(path, "wb", compresslevel=1) as stream, pyhepmc.open(stream, "w", precision=8) as file:
        while True:
            if pythia.next():
                file.write(hepmc_event(pythia, run))
            elif pythia.infoPython().atEndOfFile():
                return


def hepmc_event(pythia, run):
    info = pythia.infoPython()
    record = pythia.event
    beams = [record[1], record[2]]
    kept = beams + [particle for particle in record if particle.isFinal() or is_b_hadron(particle)]
    *momenta, pdg, status = np.array([(p.px(), p.py(), p.pz(), p.e(), p.m(), p.id(), p.statusHepMC()) for p in kept]).T
    parents = np.array([(0, 0)] * len(beams) + [(1, 2)] * (len(kept) - len(beams)), np.int32)
    event = pyhepmc.GenEvent()
    event.from_hepevt(info.nAccepted(), *momenta, pdg.astype(np.int32), status.astype(np.int32), parents)
    if not run.weight_names:
        run.weight_names = info.weightNameVector()
    event.run_info = run
    event.weights = info.weightValueVector()
    event.cross_section = pyhepmc.GenCrossSection()
    event.cross_section.set_cross_section(info.sigmaGen() * PB_PER_MB, info.sigmaErr() * PB_PER_MB)
    return event


def is_b_hadron(particle):
    return particle.isHadron() and 5 in (particle.idAbs() // 100 % 10, particle.idAbs() // 1000 % 10)


def showered_runs(runs, folder, mpi=False):
    """The HepMC file of each LHE file, made unless it is in the folder already."""
    folder.mkdir(parents=True, exist_ok=True)
    targets = []
    for number, lhe in enumerate(runs, 1):
        target = folder / f"run_{number}{'_mpi' if mpi else ''}.hepmc.gz"
        if not target.exists():
            shower(lhe, target, number, mpi)
        targets.append(target)
    return targets


class Limits(NamedTuple):
    """The test events, and for the name of each test the expected interval of each coefficient."""

    test: eftlearn.EventSample
    intervals: dict


def limits(paths, options, seed):
    events = eftlearn.read_events(paths[:-1], **options)
    model = eftlearn.train(events, luminosity=LUMINOSITY, seed=seed, progress=False)
    test = eftlearn.read_events(paths[-1], **events.metadata["selection"])
    experiment = Experiment(test.basis, test.terms, model.terms(test.observables), LUMINOSITY)
    likelihood = experiment.likelihood()
    intervals = {
        "Likelihood": {name: likelihood.interval(name) for name in test.coefficients},
        "Neyman-Pearson": {name: experiment.reach(name) for name in test.coefficients},
    }
    return Limits(test, intervals)


def cell(interval):
    ends = f"{100 * interval.lower:.2f}, {100 * interval.upper:.2f}"
    return ends if interval.valid else f"{ends} (not valid)"


def print_tables(results):
    first = next(iter(results.values()))
    names = first.test.coefficients
    for title in first.intervals:
        header(f"{title}, 1e-2 TeV^-2", "Test events", "SM, fb", *names)
        for label, found in results.items():
            rate = f"{1000 * found.test.cross_section():.3f}"
            row(label, f"{len(found.test):,}", rate, *(cell(found.intervals[title][name]) for name in names))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("lhe", type=Path, nargs="+", help="reweighted runs of p p > w z with leptonic decays")
    parser.add_argument("--folder", type=Path, required=True, help="where the HepMC files are kept")
    parser.add_argument("--mpi", action="store_true", help="add multiparton interactions")
    parser.add_argument("--seed", type=int, default=0, help="of the training")
    options = parser.parse_args()
    if len(options.lhe) < 2:
        parser.error("give at least two runs: one to train and one to test")
    levels = {"parton level": options.lhe, "showered": showered_runs(options.lhe, options.folder, options.mpi)}
    results = {}
    for analysis, reading in ANALYSES.items():
        for level, paths in levels.items():
            results[f"{analysis}, {level}"] = limits(paths, reading, options.seed)
    print_tables(results)


if __name__ == "__main__":
    main()
