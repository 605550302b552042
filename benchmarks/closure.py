"""Closure through the whole product: from files of random analyses with a known truth to intervals and p-values.

Each analysis is simulated once, trained by train.py, and set up as evaluate.py does it. Its data sets are drawn from
fresh events, each with its own true nuisance parameters, written to a file, and fitted.

A 95% interval covers if the test of the true value gives p >= 0.05, since it is the set of such values. That takes toys
at one point, and the interval at several, so the interval itself is computed for a few data sets only, and compared.

    python benchmarks/closure.py trials.jsonl --first 0 --count 100

Trials are added to that file, and the table is of all that it holds, so several jobs can share the seeds between them.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
import time
import warnings
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import yaml
from harness import header, row
from made_up.analyses import TRAITS, random_analysis
from made_up.world import pseudo_data, write_data

import eftlearn
from eftlearn.cli import evaluate, train
from eftlearn.common.progress import Bar
from eftlearn.evaluation.blinding.procedure import blinding_procedure
from eftlearn.evaluation.channels.together import build_channels, open_channels
from eftlearn.evaluation.channels.trained import TrainedChannel
from eftlearn.evaluation.request import Request, open_trained
from eftlearn.evaluation.samples import samples_of

DATA_FILE = "data.csv"
THREE_SIGMA = 0.0027
# A short training gives a poorer ratio than the default. That must cost sensitivity, and not coverage.
TRAINING = ["model.members=1", "model.width=16", "recipe.steps=100"]
N_FOLDS = 3
PROFILED_SHARE = 0.25  # of the data sets of analyses with several coefficients
LARGEST_SIGNAL = 4.0  # true coefficients are uniform within this many typical errors


@dataclass(frozen=True)
class Trial:
    """The test of the true value of one coefficient on one data set.

    Attributes:
        p_true: Its p-value. At the SM it is that of a discovery.
        in_interval: Whether the 95% interval holds the true value, where that was computed.
    """

    seed: int
    traits: list[str]
    p_true: float
    valid: bool
    in_interval: bool | None
    seconds: float

    @property
    def covers(self):
        return self.p_true >= 0.05


def run_command(program, *arguments):
    """In this process, so that torch is imported once."""
    output = io.StringIO()
    with (
        mock.patch.object(sys, "argv", [program.__name__, *arguments]),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
    ):
        try:
            program.main()
        except SystemExit as stop:
            raise RuntimeError(f"{program.__name__} failed with {stop.code}:\n{output.getvalue()}") from None


def run_train(analysis, run_dir, channel):
    data = {**analysis.reading_options(channel), "folds": N_FOLDS if "folds" in analysis.traits else None}
    experiment = {"defaults": [{"override /data": "files"}], "data": data, "run_dir": run_dir}
    Path("conf/experiment").mkdir(parents=True, exist_ok=True)
    Path(f"conf/experiment/{run_dir}.yaml").write_text("# @package _global_\n" + yaml.safe_dump(experiment))
    luminosity = f"analysis.luminosity={analysis.luminosity}"
    run_command(train, "--config-dir", "conf", f"experiment={run_dir}", luminosity, *TRAINING)


def settings_of(analysis, n_toys, blind=False):
    """The config of evaluate.py."""
    return {
        "analysis": {"n_toys": n_toys, "profiled": False, "contours": None, "directions": None},
        "observed": {"paths": None if blind else DATA_FILE},
        "systematics": analysis.systematics(),
        "channels": analysis.channels(DATA_FILE, blind),
    }


def limits_of(settings, blind_results=None):
    """What evaluate.py sets up. A blind evaluation computes its `blind_results` and freezes; a later one uses that."""
    trained = open_trained("main", trust_function=False)
    request = Request.of(trained, settings["analysis"], None, settings["systematics"], settings["channels"])
    main = TrainedChannel.of("main", trained, samples_of(trained, None, None, None), settings["observed"], request)
    channels = open_channels(main, request, trust_function=False)
    with blinding_procedure(channels, request.groups, Path("main"), frozen=True, trust=False) as procedure:
        limits = build_channels(procedure.channels, request, Bar(), procedure.with_bins).combined
        if blind_results:
            blind_results(limits)
        blinding = procedure.finish(limits.regions)
    return limits, blinding


def choose_bins(name, limits):
    for profiled in (False, True):
        limits.full.combination.binned([name], profiled)


def compare_with_evaluate(settings, limits):
    """The whole of evaluate.py is too slow for every data set. On one, it must print what the trials measure."""
    config = {"defaults": ["evaluate", "_self_"], "run_dir": "main", "figures": False, **settings}
    Path("conf/fit.yaml").write_text(yaml.safe_dump(config))
    run_command(evaluate, "--config-dir", "conf", "--config-name", "fit")
    printed = json.loads(Path("main/results.json").read_text())["limits"]["c1"]["observed"]
    own = limits.full.interval("c1", limits.data)
    ends = [np.nan if printed[end] is None else printed[end] for end in ("lower", "upper")]
    np.testing.assert_allclose(ends, np.where(np.isinf([own.lower, own.upper]), np.nan, [own.lower, own.upper]), 0.02)


def take_data(analysis, c, rng):
    nuisances = {name: rng.normal() for name in analysis.nuisances}
    write_data(DATA_FILE, pseudo_data(analysis.all_processes, analysis.luminosity, c, nuisances, rng))


def true_point(analysis, tested, profiled, rng):
    """Half of the data sets are the SM's. In the others, the coefficients that are fitted have a signal."""
    d = len(analysis.coefficients)
    if rng.random() < 0.5:
        return np.zeros(d)
    fitted = np.ones(d) if profiled else np.eye(d)[tested]
    return fitted * analysis.typical_errors(rng) * rng.uniform(-LARGEST_SIGNAL, LARGEST_SIGNAL, d)


def trials_of(seed, options):
    """Simulate, train and fit one analysis in the working directory."""
    rng = np.random.default_rng([seed, 0])
    analysis = random_analysis(rng)
    analysis.write_files(rng)
    for run_dir, channel in analysis.runs().items():
        run_train(analysis, run_dir, channel)
    d = len(analysis.coefficients)
    take_data(analysis, np.zeros(d), rng)
    tested = int(rng.integers(d))
    if "blinding" in analysis.traits:
        limits_of(settings_of(analysis, options.toys, blind=True), partial(choose_bins, analysis.coefficients[tested]))
    settings = settings_of(analysis, options.toys)
    limits, blinding = limits_of(settings)
    assert blinding.restored == ("blinding" in analysis.traits) and not blinding.changes, blinding
    if options.compare:
        compare_with_evaluate(settings, limits)
    for number in range(options.data_sets):
        with_interval = number < options.intervals
        yield one_trial(analysis, limits, tested, seed, np.random.default_rng([seed, 1, number]), with_interval)


def one_trial(analysis, limits, tested, seed, rng, with_interval):
    start = time.process_time()
    name = analysis.coefficients[tested]
    profiled = len(analysis.coefficients) > 1 and rng.random() < PROFILED_SHARE
    c = true_point(analysis, tested, profiled, rng)
    take_data(analysis, c, rng)
    data = {channel: region.see(DATA_FILE) for channel, region in limits.regions.items()}
    test = limits.full.test({name: c[tested]}, data, profiled)
    in_interval = None
    if with_interval:
        allowed = limits.full.interval(name, data, profiled).allowed
        in_interval = any(low <= c[tested] <= high for low, high in allowed)
    return Trial(seed, families(analysis, profiled, c), test.p, test.valid, in_interval, time.process_time() - start)


def families(analysis, profiled, c):
    names = [*sorted(analysis.traits), "1 coefficient" if len(c) == 1 else f"{len(c)} coefficients"]
    names.append("profiled" if profiled else "individual")
    names.append("a signal" if c.any() else "the SM")
    if "folds" not in analysis.traits:
        names.append("one split")
    return names


def share_with_error(trials, holds):
    """In percent. The error counts each simulation once, since its data sets share its luck."""
    seeds = np.unique([trial.seed for trial in trials], return_inverse=True)[1]
    values = np.array([holds(trial) for trial in trials], float)
    residuals = np.bincount(seeds, values - values.mean())
    return f"{100 * values.mean():.1f} ± {100 * np.linalg.norm(residuals) / len(values):.1f}"


def print_table(trials):
    header("Family", "Simulations", "Data sets", "Covered, %", "Below p = 0.0027")
    others = sorted({name for trial in trials for name in trial.traits} - set(TRAITS))
    for family in ["all", *others, *TRAITS]:
        own = [trial for trial in trials if family == "all" or family in trial.traits]
        if own:
            n_simulations = len({trial.seed for trial in own})
            n_claims = sum(trial.p_true < THREE_SIGMA for trial in own)
            row(family, n_simulations, len(own), share_with_error(own, lambda trial: trial.covers), n_claims)
    compared = [trial for trial in trials if trial.in_interval is not None]
    n_agree = sum(trial.in_interval == trial.covers for trial in compared)
    print(f"\n{sum(trial.valid for trial in trials)} of {len(trials)} tests are valid.")
    print(f"The interval agrees with the test in {n_agree} of {len(compared)} data sets.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trials", type=Path, help="the file that trials are added to")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first analysis")
    parser.add_argument("--count", type=int, default=100, help="of analyses")
    parser.add_argument("--data-sets", type=int, default=10, help="for each analysis")
    parser.add_argument("--intervals", type=int, default=1, help="for how many of those the interval is computed too")
    parser.add_argument("--toys", type=int, default=500, help="for a threshold")
    parser.add_argument("--compare", action="store_true", help="check each analysis against a run of evaluate.py")
    options = parser.parse_args()
    warnings.simplefilter("ignore", eftlearn.EftlearnWarning)
    for seed in range(options.first, options.first + options.count):
        start = time.process_time()
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            found = list(trials_of(seed, options))
        with options.trials.open("a") as stream:
            stream.write("".join(json.dumps(asdict(trial)) + "\n" for trial in found))
        covered = sum(trial.covers for trial in found)
        print(f"Seed {seed}: {covered} of {len(found)} covered, {time.process_time() - start:.0f} s", file=sys.stderr)
    print_table([Trial(**json.loads(line)) for line in options.trials.read_text().splitlines()])


if __name__ == "__main__":
    main()
