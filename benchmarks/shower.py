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

import numpy as np
import pyhepmc
import pythia8mc
from harness import header, row

import eftlearn
from eftlearn.inference import Experiment

PB_PER_MB = 1e9
LUMINOSITY = 3000
ANALYSES = {"defaults": {}, "`trilepton`": {"function": {"_target_": "eftlearn.zw.reconstruction.trilepton"}}}


def shower(lhe, target, seed, mpi):
    """Write the weights under Pythia's names, and its running cross section, as its own HepMC interface does."""
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        plain, partial = Path(folder, "events.lhe"), Path(folder, target.name)
        with (gzip.open if lhe.suffix == ".gz" else open)(lhe, "rb") as source, plain.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        pythia = pythia8mc.Pythia("", False)
        settings = {"Beams:frameType": 4, "Beams:LHEF": plain, "PartonLevel:MPI": mpi, "Print:quiet": True}
        for name, value in {**settings, "SLHA:verbose": 0, "Random:setSeed": True, "Random:seed": seed}.items():
            pythia.readString(f"{name} = {value}")
        if not pythia.init():
            raise SystemExit(f"Pythia cannot shower {lhe}.")
        run = pyhepmc.GenRunInfo()
        with gzip.open(partial, "wb", compresslevel=1) as stream, pyhepmc.open(stream, "w", precision=8) as file:
            while (made := pythia.next()) or not pythia.infoPython().atEndOfFile():
                if made:
                    file.write(hepmc_event(pythia, run))
        partial.rename(target)


def hepmc_event(pythia, run):
    info, record = pythia.infoPython(), pythia.event
    kept = [record[1], record[2], *(one for one in record if one.isFinal() or is_b_hadron(one))]
    *momenta, pdg, status = np.array([(p.px(), p.py(), p.pz(), p.e(), p.m(), p.id(), p.statusHepMC()) for p in kept]).T
    parents = np.array([(0, 0)] * 2 + [(1, 2)] * (len(kept) - 2), np.int32)
    event = pyhepmc.GenEvent()
    event.from_hepevt(info.nAccepted(), *momenta, pdg.astype(np.int32), status.astype(np.int32), parents)
    if not run.weight_names:
        run.weight_names = info.weightNameVector()
    event.run_info, event.weights = run, info.weightValueVector()
    event.cross_section = pyhepmc.GenCrossSection()
    event.cross_section.set_cross_section(info.sigmaGen() * PB_PER_MB, info.sigmaErr() * PB_PER_MB)
    return event


def is_b_hadron(particle):
    return particle.isHadron() and 5 in (particle.idAbs() // 100 % 10, particle.idAbs() // 1000 % 10)


def limits(paths, options, seed):
    """The test events, and for each coefficient the expected likelihood interval and Neyman-Pearson reach."""
    events = eftlearn.read_events(paths[:-1], **options)
    model = eftlearn.train(events, luminosity=LUMINOSITY, seed=seed, progress=False)
    test = eftlearn.read_events(paths[-1], **events.metadata["selection"])
    experiment = Experiment(test.basis, test.terms, model.terms(test.observables), LUMINOSITY)
    likelihood = experiment.likelihood()
    return test, {name: (likelihood.interval(name), experiment.reach(name)) for name in test.coefficients}


def cell(interval):
    return f"{100 * interval.lower:.2f}, {100 * interval.upper:.2f}" + " (not valid)" * (not interval.valid)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("lhe", type=Path, nargs="+", help="reweighted runs of p p > w z with leptonic decays")
    parser.add_argument("--folder", type=Path, required=True, help="where the HepMC files are kept")
    parser.add_argument("--mpi", action="store_true", help="add multiparton interactions")
    parser.add_argument("--seed", type=int, default=0, help="of the training")
    options = parser.parse_args()
    if len(options.lhe) < 2:
        parser.error("give at least two runs: one to train and one to test")
    options.folder.mkdir(parents=True, exist_ok=True)
    showered = [options.folder / f"run_{k}{'_mpi' * options.mpi}.hepmc.gz" for k in range(1, len(options.lhe) + 1)]
    for seed, (lhe, target) in enumerate(zip(options.lhe, showered, strict=True), 1):
        if not target.exists():
            shower(lhe, target, seed, options.mpi)
    results = {
        f"{analysis}, {level}": limits(paths, reading, options.seed)
        for analysis, reading in ANALYSES.items()
        for level, paths in (("parton level", options.lhe), ("showered", showered))
    }
    for column, title in enumerate(("Likelihood", "Neyman-Pearson")):
        names = next(iter(results.values()))[0].coefficients
        header(f"{title}, 1e-2 TeV^-2", "Test events", "SM, fb", *names)
        for label, (test, found) in results.items():
            rate = f"{1000 * test.cross_section():.3f}"
            row(label, f"{len(test):,}", rate, *(cell(found[name][column]) for name in names))


if __name__ == "__main__":
    main()
