"""Peak memory and time per event of `train.py` and `evaluate.py`: under a cap, and with the events resident.

The events are the synthetic problem's, in an event file without the exact ratio, as a user's would be. The cap is set
by RLIMIT_DATA and EFTLEARN_MEMORY. The peak is the kernel's own figure for the largest process or, if that is less, the
sum over the process tree, sampled five times a second with each shared page counted once. Linux only.

    python benchmarks/streaming.py --events 5e6 --coefficients 16 --cap 3 [recipe.steps=200]
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from harness import ROOT, header, row

MAKE = """import sys
from eftlearn import synthetic
synthetic.generate(float(sys.argv[1]), int(sys.argv[2])).unchecked(exact=None).save(sys.argv[3])"""


def tree_bytes(process):
    with suppress(psutil.Error):
        if children := process.children(recursive=True):
            return sum(one.memory_full_info().pss for one in (process, *children))
    return 0


def measured(arguments, cap):
    """Wall seconds, CPU seconds, peak bytes, and bytes read from the disk itself."""

    def limit():
        if cap:
            resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))

    environment = {**os.environ, "EFTLEARN_MEMORY": f"{cap}B" if cap else ""}
    with tempfile.TemporaryFile("w+") as log:
        start, peak = time.perf_counter(), 0
        command = [sys.executable, *map(str, arguments)]
        child = subprocess.Popen(command, env=environment, preexec_fn=limit, stdout=log, stderr=log)
        process = psutil.Process(child.pid)
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            peak = max(peak, tree_bytes(process))
            time.sleep(0.2)
        _, child.returncode, usage = ended
        if child.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{log.read()}")
    seconds = time.perf_counter() - start
    return seconds, usage.ru_utime + usage.ru_stime, max(peak, 1024 * usage.ru_maxrss), 512 * usage.ru_inblock


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--events", type=float, default=5e6)
    parser.add_argument("--coefficients", type=int, default=16)
    parser.add_argument("--cap", type=float, default=3, help="in GB")
    parser.add_argument("--modes", nargs="+", default=["streamed", "resident"], choices=["streamed", "resident"])
    parser.add_argument("--folder", help="keeps the event file and the runs; a file that is there is used again")
    parser.add_argument("--no-report", action="store_true", help="leave out evaluate.py")
    parser.add_argument("overrides", nargs="*", help="for train.py")
    options = parser.parse_args()
    cap, n = int(options.cap * 1e9), int(options.events)

    def report(step, mode, arguments):
        wall, cpu, peak, read = measured(arguments, cap if mode == "streamed" else 0)
        times = (f"{x:.0f}" for x in (wall, cpu))
        row(
            step,
            mode,
            f"{peak / 1e9:.2f}",
            *times,
            f"{1e6 * wall / n:.1f}",
            f"{1e6 * cpu / n:.1f}",
            f"{read / 1e9:.1f}",
        )

    with tempfile.TemporaryDirectory(dir="/var/tmp") as temporary:
        folder, limits = Path(options.folder or temporary), []
        events = folder / f"synthetic-{n}-{options.coefficients}.h5"
        header("step", "mode", "peak GB", "wall s", "CPU s", "wall µs/event", "CPU µs/event", "GB from disk")
        if not events.exists():
            report("generate", "streamed", ["-c", MAKE, n, options.coefficients, events])
        for mode in options.modes:
            run = f"run_dir={folder / mode}"
            data = ["data=files", f"data.paths={events}", "overwrite=true"]
            report("train.py", mode, [ROOT / "train.py", run, *data, *options.overrides])
            if not options.no_report:
                report("evaluate.py", mode, [ROOT / "evaluate.py", run])
            results = folder / mode / ("metrics.json" if options.no_report else "results.json")
            limits.append(json.loads(results.read_text())["limits"])
    if len(limits) == 2:
        print(f"\nThe limits are {'the same to the last digit' if limits[0] == limits[1] else 'NOT the same'}.")


if __name__ == "__main__":
    main()
