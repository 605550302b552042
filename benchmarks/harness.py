"""What the benchmarks share: running a command with its time and memory, and printing Markdown tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Usage:
    seconds: float
    gigabytes: float
    output: str


# A child's peak starts at its parent's size, so a small process stands between the benchmark and the command.
_WATCHER = """import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, [sys.executable, *sys.argv[1:]]), 0)
print(f"\\n{usage.ru_maxrss * (1 if sys.platform == 'darwin' else 1024)}")
sys.exit(status != 0)"""


def measured(*arguments):
    """Run Python with these arguments and an empty cache. The memory is the peak resident size."""
    command = [sys.executable, "-c", _WATCHER, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "EFTLEARN_CACHE": cache})
        seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{' '.join(command[3:])} failed:\n{done.stderr}")
    output, size = done.stdout.rstrip().rpartition("\n")[::2]
    return Usage(seconds, int(size) / 1e9, output)


def train(directory, *overrides):
    """The usage of `train.py`, and the run's metrics."""
    usage = measured(ROOT / "train.py", f"run_dir={directory}", *overrides)
    return usage, json.loads(Path(directory, "metrics.json").read_text())


def evaluate(directory, *overrides):
    """The usage of `evaluate.py`, and its results."""
    usage = measured(ROOT / "evaluate.py", f"run_dir={directory}", *overrides)
    return usage, json.loads(Path(directory, "results.json").read_text())


def header(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|", flush=True)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def mean_and_error(values, sign=""):
    error = f" ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}" if len(values) > 1 else ""
    return f"{np.mean(values):{sign}.3f}{error}"


def median_seconds(job, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))
