"""The exports in the programs that they are for. Give the path of each that is installed.

For each of several small analyses, every block of code in an export's README is run as it is printed. The intervals
that it prints are compared with the README's table, and the program's yields at random points with ours. In Combine our
card is also combined with others, in ways that must work and ways that must fail.

popxf-validator's wheel lacks its schema: copy popxf-1.0.json into its folder popxf/validator/schemas.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import ROOT, header, row

sys.path.insert(0, str(ROOT))
from export_models import MODELS, of_run

from eftlearn.export import export_likelihood
from tests.export import readers
from tests.export.problem import by_name, expected, points

FORMATS = {"combine": "combine", "root": "hs3", "pyhs3": "hs3", "smefit": "smefit", "popxf": "popxf"}
YIELDS = 1e-5  # relative; Combine's templates are in single precision
# Of an end, over the half-width of its part. Combine constrains a Monte Carlo error by a Gaussian, and we by a Poisson.
INTERVALS = {"combine": 0.05, "root": 0.02, "pyhs3": 0.02, "smefit": 0.02, "popxf": 0}
COMBINED = {("combine", "bare"), ("combine", "nuisances")}  # one channel is renamed otherwise than several
OTHER_CARD = """\
imax 1
jmax 0
kmax 1
shapes * * FAKE
bin main
observation 100
bin main
process other
process 1
rate 100
other_rate lnN 1.1
"""


@dataclass(frozen=True)
class Consumer:
    """`program` is `combine`, or the Python of another consumer. Its folder holds the other commands."""

    name: str
    program: Path

    @property
    def python(self):
        return self.program.with_name("python3") if self.name == "combine" else self.program

    def shell(self, code, folder):
        environment = os.environ | {"PATH": f"{self.program.parent}{os.pathsep}{os.environ['PATH']}"}
        return subprocess.run(["bash", "-ec", code], cwd=folder, env=environment, capture_output=True, text=True)

    def output(self, language, code, folder):
        """What the code prints. It must succeed."""
        if language == "sh":
            done = self.shell(code, folder)
        else:
            done = subprocess.run([self.python, "-c", code], cwd=folder, capture_output=True, text=True)
        if done.returncode or "Minimization failed" in done.stdout or "MultiDimFit failed" in done.stdout:
            sys.exit(f"{self.name} failed in {folder}:\n{code}\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
        return done.stdout

    def sections(self, folder):
        """Those of the README that are for this program. That of HS3 serves two."""
        sections = readers.readme_sections(folder)
        return {title: one for title, one in sections.items() if ("pyhs3" in title) == (self.name == "pyhs3")}

    def job(self, folder, **job):
        """The answer of `in_consumers.py`."""
        (folder / "job.json").write_text(json.dumps(job))
        self.output("sh", f"'{self.python}' '{ROOT / 'benchmarks/in_consumers.py'}' {self.name} job.json", folder)
        return json.loads((folder / "job.json").read_text())


def printed_intervals(output):
    return {name: readers.interval_ends(text) for name, text in re.findall(r"^(\w+): (\[.*\])$", output, re.MULTILINE)}


def largest_miss(found, table):
    """Of any end, over the half-width of its part. It is infinite if a part is missing."""
    misses = [0.0]
    for name, ends in table.items():
        if len(found.get(name, ())) != len(ends) or np.any(np.isinf(ends) != np.isinf(found[name])):
            print(f"{name}: expected {ends}, found {found.get(name)}")
            return np.inf
        parts = np.reshape(ends, (-1, 2))
        closed = np.isfinite(parts).all(axis=1)
        differences = np.abs(np.reshape(found[name], (-1, 2))[closed] - parts[closed])
        misses += list(np.ravel(differences / np.diff(parts[closed]) * 2))
    return max(misses)


def follow_readme(consumer, folder):
    """The largest miss of each section that has a table."""
    (folder / "mine.txt").write_text(OTHER_CARD)
    misses = {}
    for title, section in consumer.sections(folder).items():
        output = consumer.output(section.language, section.code, folder)
        if section.intervals:
            misses[title] = largest_miss(printed_intervals(output), section.intervals)
    if consumer.name == "pyhs3":  # its README has no fit
        table = readers.readme_sections(folder)["Limits in ROOT"].intervals
        misses["BFGS on its likelihood"] = largest_miss(consumer.job(folder, ends=table)["intervals"], table)
    return misses


def miss_of_yields(consumer, folder, likelihood):
    """The largest relative one. Interpolations differ within one sigma, so the nuisances are at 0 or beyond that.

    Combine has shapes exactly only at one sigma of each, so it is compared with the reader that the tests rely on.
    """
    values = points(likelihood, pulls=1)
    nu = values[:, len(likelihood.basis) :]
    nu[:] = nu + np.sign(nu) if consumer.name in ("combine", "root", "pyhs3") else 0
    record = json.loads((folder / "export.json").read_text())
    named = [by_name(likelihood, point, record) for point in values]
    ours = expected(likelihood, values)
    if consumer.name == "combine":
        ours[2:] = [readers.Datacard(folder).yields(point) for point in named[2:]]
    return np.abs(consumer.job(folder, points=named)["yields"] / ours - 1).max()


def join_scalings(folder, other):
    """Write `both.json`, and return the number of processes that it scales."""
    entries = [entry for one in (folder, other) for entry in json.loads((one / "scaling.json").read_text())]
    (folder / "both.json").write_text(json.dumps(entries))
    return sum(1 for entry in entries if entry["channel"])


def combine_with_other_cards(combine, folder):
    """Whether each way of combining does what it must. A card without EFT terms must leave the limits alone."""
    build, limits, *_ = combine.sections(folder).values()
    output = combine.output("sh", limits.code.replace("workspace.root", "combined.root"), folder)
    outcomes = {"As in the README: same limits": largest_miss(printed_intervals(output), limits.intervals) < 0.05}

    to_workspace = build.code.replace("card.txt", "trial.txt").replace("workspace.root", "trial.root")
    with_both = to_workspace.replace("scaling.json", "both.json")
    n_scaled = join_scalings(folder, folder.parent / "renamed/combine")
    output = combine.output(
        "sh", f"combineCards.py .=card.txt .=../renamed/combine/card.txt > trial.txt\n{with_both}", folder
    )
    outcomes["Two exports: all is scaled"] = len(set(re.findall("Will scale (.*) using", output))) == n_scaled

    join_scalings(folder, folder.parent / "other/combine")
    must_fail = {
        "Without labels": ("card.txt mine.txt", to_workspace),
        "With a label": ("eft=card.txt .=mine.txt", to_workspace),
        "With the default model": (".=card.txt .=mine.txt", "text2workspace.py trial.txt -o trial.root"),
        "With another export's card alone": (".=../other/combine/card.txt", to_workspace),
        "Two exports with the same names": (".=card.txt other=../other/combine/card.txt", with_both),
    }
    for title, (cards, command) in must_fail.items():
        combine.output("sh", f"combineCards.py {cards} > trial.txt", folder)
        outcomes[f"{title}: fails"] = combine.shell(command, folder).returncode != 0
    return outcomes


def check(consumer, model, likelihood, data, folder, other_cards):
    """Print the rows of one consumer and one analysis, and return whether all passed."""
    with warnings.catch_warnings(action="ignore"):
        export_likelihood(likelihood, FORMATS[consumer.name], folder, data)
        if other_cards:
            export_likelihood(likelihood.linear(), "combine", folder / "other")
            export_likelihood(likelihood, "combine", folder / "renamed", data, {"name": "second"})
    folder = folder / FORMATS[consumer.name]
    misses = follow_readme(consumer, folder)
    for title, miss in misses.items():
        row(consumer.name, model, title, f"{miss:.2%}")
    yields = miss_of_yields(consumer, folder, likelihood)
    row(consumer.name, model, "Yields", f"{yields:.0e}")
    outcomes = combine_with_other_cards(consumer, folder) if other_cards else {}
    for title, outcome in outcomes.items():
        row(consumer.name, model, title, "yes" if outcome else "NO")
    return (
        yields < YIELDS and all(miss < INTERVALS[consumer.name] for miss in misses.values()) and all(outcomes.values())
    )


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in FORMATS:
        parser.add_argument(f"--{name}", metavar="COMBINE" if name == "combine" else "PYTHON", type=Path)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--run", help="a run directory, in place of the built-in analyses")
    parser.add_argument("--luminosity", type=float, default=300, help="for --run, in fb^-1")
    parser.add_argument("--coefficients", nargs="+", help="for --run: only these")
    parser.add_argument("--keep", type=Path, help="a folder for the exports and what the programs write")
    given = parser.parse_args()
    if not any(getattr(given, name) for name in FORMATS):
        parser.error("give the path of at least one consumer")
    return given


def main():
    given = arguments()
    consumers = [Consumer(name, getattr(given, name).absolute()) for name in FORMATS if getattr(given, name)]
    if given.run:
        models = {"run": of_run(given.run, given.luminosity, given.coefficients)}
    else:
        models = {name: MODELS[name]() for name in given.models}
    header("Consumer", "Analysis", "Check", "Result")
    with tempfile.TemporaryDirectory() as scratch:
        passed = [
            check(
                consumer,
                name,
                *model,
                Path(given.keep or scratch, name, consumer.name),
                (consumer.name, name) in COMBINED,
            )
            for consumer in consumers
            for name, model in models.items()
        ]
    sys.exit(0 if all(passed) else "A consumer disagrees.")


if __name__ == "__main__":
    main()
