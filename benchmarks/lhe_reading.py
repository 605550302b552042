"""LHE reading beside pylhe and MadMiner on the given files, and memory on a million events."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pylhe
from harness import ROOT, header, measured, median_seconds, row

import eftlearn
from eftlearn.events.formats.lhe.events import blocks

FIELDS = {
    **{name: name for name in ("status", "mother1", "mother2", "px", "py", "pz", "e", "lifetime", "spin")},
    **{"pdg": "id", "colour1": "color1", "colour2": "color2", "generated_mass": "m"},
}
HEAD = ("nparticles", "pid", "weight", "scale", "aqed", "aqcd")


def count_equal_values(path):
    """Compare every number of every event with pylhe's."""
    theirs, count = iter(pylhe.LHEFile.fromfile(path).events), 0
    for block in blocks(path):
        events, record, ids = [next(theirs) for _ in range(len(block))], block.record(), block.weight_ids()
        pairs = [(record.fields[a], [getattr(p, b) for e in events for p in e.particles]) for a, b in FIELDS.items()]
        pairs += [(block.head(k), [getattr(e.eventinfo, name) for e in events]) for k, name in enumerate(HEAD)]
        pairs += (
            [(block.weights(ids, range(len(ids))), [[e.weights[name] for name in ids] for e in events])] if ids else []
        )
        for ours, expected in pairs:
            np.testing.assert_array_equal(ours, expected)
            count += ours.size
    assert next(theirs, None) is None
    return count


def speed(paths, python):
    n = len(eftlearn.read_events(paths, cache=False))
    jobs = {
        "eftlearn, one core, with default observables and the fit": lambda: eftlearn.read_events(
            paths, cache=False, workers=1
        ),
        "eftlearn, files in parallel": lambda: eftlearn.read_events(paths, cache=False),
        "pylhe, parsing only": lambda: [sum(1 for _ in pylhe.LHEFile.fromfile(path).events) for path in paths],
    }
    header("Reader", "Events a second")
    for name, job in jobs.items():
        row(name, f"{n / median_seconds(job):,.0f}")
    if python:
        rates = subprocess.check_output(
            [python, ROOT / "benchmarks/in_madminer.py", "read", paths[0]], text=True
        ).split()
        row("MadMiner, one observable, the faster of its two parsers", f"{max(map(float, rates)):,.0f}")
    print(f"\nAll {sum(map(count_equal_values, paths)):,} numbers equal pylhe's.")


def memory(n_events):
    code = (
        "import sys, eftlearn; s = eftlearn.read_events(sys.argv[1], observables=sys.argv[2:], cache=False); "
        "print(len(s))"
    )
    many = [f"leptons[{k}].{name}" for k in range(3) for name in ("pt", "eta", "phi", "px", "py", "pz", "e", "pdg")]
    header("Events", "File, GB", "Observables", "Kept, GB", "Peak memory, GB", "Seconds")
    with tempfile.TemporaryDirectory() as folder:
        for n, cases in ((n_events // 100, [many[:1]]), (n_events, [many[:1], many])):
            eftlearn.zw.write_lhe(path := Path(folder, "zw.lhe"), n)
            for names in cases:
                usage = measured("-c", code, path, *names)
                sizes = path.stat().st_size / 1e9, 8 * n * (6 + len(names)) / 1e9
                row(
                    f"{n:,}",
                    f"{sizes[0]:.2f}",
                    len(names),
                    f"{sizes[1]:.2f}",
                    f"{usage.gigabytes:.2f}",
                    f"{usage.seconds:.0f}",
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path)
    parser.add_argument("--python", help="an interpreter after pip install madminer")
    parser.add_argument("--events", type=float, default=1e6, help="for the memory; 0 leaves it out")
    options = parser.parse_args()
    if options.events:
        memory(int(options.events))
    speed(options.paths, options.python)


if __name__ == "__main__":
    main()
