"""How a command slows down when it shares its cores: with a copy of itself, and with one busy process on each core.

    python benchmarks/shared_cores.py [--only train evaluate python] [--events 300000] [--busy]

Either neighbour takes half of the machine, so a factor of 2 is the ideal for a command that keeps every core at work.
`python` trains and evaluates in a script that imports torch first, when OpenMP's wait policy can no longer be chosen.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from subprocess import DEVNULL, PIPE

from harness import ROOT, header, row

from eftlearn.machine.cores import usable_cores

_SCRIPT = """
import torch, eftlearn
events, test = eftlearn.zw.generate({n} * 3 // 2).split([{n}, {n} // 2])
eftlearn.evaluate(eftlearn.train(events), test, analysis=dict(contours=None, profiled=False))
"""


def command(name, events, folder, copy):
    if name == "python":
        return ["-c", _SCRIPT.format(n=events)]
    if name == "evaluate":
        return [ROOT / "evaluate.py", f"run_dir={folder}/train-alone", f"out_dir={folder}/report-{copy}"]
    sizes = [f"data.n_train={events}", f"data.n_validation={events // 4}", f"data.n_test={events // 2}"]
    return [ROOT / "train.py", f"run_dir={folder}/train-{copy}", *sizes]


def seconds(commands, busy=0):
    """Until the last of the commands ends. They start together, each with an empty cache and no settings of threads."""
    plain = {key: value for key, value in os.environ.items() if not key.endswith(("_THREADS", "_WAIT_POLICY"))}
    with ExitStack() as stack:

        def start(*arguments):
            environment = {**plain, "EFTLEARN_CACHE": stack.enter_context(tempfile.TemporaryDirectory())}
            process = subprocess.Popen([sys.executable, *arguments], env=environment, stdout=DEVNULL, stderr=PIPE)
            stack.callback(process.kill)
            return process

        for _ in range(busy):
            start("-c", "while True: pass")
        begin = time.perf_counter()
        for process in [start(*one) for one in commands]:
            errors = process.communicate()[1]
            if process.returncode:
                sys.exit(errors.decode())
        return time.perf_counter() - begin


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=(names := ["train", "evaluate", "python"]), default=names)
    parser.add_argument("--events", type=int, default=300_000, help="for training")
    parser.add_argument("--busy", action="store_true", help="time it beside busy processes too")
    given = parser.parse_args()
    header("Command", "Alone", "Two at once", *[f"Beside {usable_cores()} busy processes"] * given.busy)
    with tempfile.TemporaryDirectory() as folder:
        if "train" not in given.only and "evaluate" in given.only:
            seconds([command("train", given.events, folder, "alone")])
        for name in filter(given.only.__contains__, names):
            alone, first, second, beside = (
                command(name, given.events, folder, copy) for copy in ("alone", "first", "second", "beside")
            )
            alone, shared = seconds([alone]), [seconds([first, second])]
            shared += [seconds([beside], usable_cores())] if given.busy else []
            row(name, f"{alone:.1f} s", *(f"{one:.1f} s ({one / alone:.2f} times)" for one in shared))


if __name__ == "__main__":
    main()
