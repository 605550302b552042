"""Tiny trainings under a real SLURM. The default tests do not collect this file: see docs/clusters.md.

pytest tests/slurm/check_slurm.py --basetemp=FOLDER_THAT_THE_NODES_SHARE
"""

import os
import re
import shlex
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from tests.cli.commands import ROOT, read

PATIENCE_SECONDS = 900  # for a job with its time in the queue; one that takes longer counts as hung
TRAIN = [
    sys.executable,
    str(ROOT / "train.py"),
    *("data.n_train=4000", "data.n_validation=2000", "data.n_test=4000"),
    *("model.members=1", "model.width=8", "model.depth=2", "recipe.steps=40"),
]
SUBMITIT = ["hydra/launcher=slurm", "hydra.launcher.cpus_per_task=1", "hydra.launcher.mem_gb=3"]
RESOURCES = ["--nodes=1", "--mem=3G", "--time=15"]


class Cluster:
    """Runs commands in one folder. Their jobs share a name, by which they are cancelled at the end."""

    def __init__(self, folder):
        self.folder = folder
        self.job_name = f"eftlearn-check-{uuid.uuid4().hex[:8]}"
        self.environment = {
            **{name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"},
            "PYTHONPATH": str(ROOT),
            "SBATCH_JOB_NAME": self.job_name,
        }

    def run(self, *command, succeeds=True):
        ended = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True, timeout=PATIENCE_SECONDS
        )
        output = ended.stdout + ended.stderr
        assert (ended.returncode == 0) == succeeds, output
        return output

    def srun(self, *command, succeeds=True):
        return self.run("srun", f"--job-name={self.job_name}", *RESOURCES, *command, succeeds=succeeds)

    def sbatch(self, script, *options, succeeds=True):
        """The log of the job, when it has ended."""
        (self.folder / "job.sh").write_text(f"#!/bin/bash\n{script}\n")
        logging = ["--output=job.log", "--open-mode=append"]
        self.run("sbatch", "--wait", *logging, *RESOURCES, *options, "job.sh", succeeds=succeeds)
        return (self.folder / "job.log").read_text()

    def sweep(self, run_dir, *overrides):
        """The logs of all jobs of a sweep through submitit."""
        self.run(*TRAIN, f"run_dir={run_dir}", *SUBMITIT, *overrides, "-m")
        return "".join(path.read_text() for path in sorted(Path(self.folder, run_dir).glob(".submitit/*/*_log.*")))

    def metrics(self, run_dir):
        return read(self.folder / run_dir / "metrics.json")

    def cancel_jobs(self):
        self.run("scancel", f"--name={self.job_name}")


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path)
    yield cluster
    cluster.cancel_jobs()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The metrics of a sweep over the seeds 0 and 1."""
    cluster = Cluster(tmp_path_factory.mktemp("sweep"))
    try:
        cluster.sweep("my sweep=1", "seed=0,1")
    finally:
        cluster.cancel_jobs()
    return [cluster.metrics(f"my sweep=1/{job}") for job in range(2)]


def mishap(name, **arguments):
    entries = "".join(f", {key}: {value}" for key, value in arguments.items())
    return f"+trainer.callbacks=[{{_target_: tests.slurm.mishaps.{name}{entries}}}]"


def loss(metrics):
    return metrics["validation"]["validation_loss"]


def same_loss(metrics):
    """Within the rounding by which nodes of different makes may differ."""
    return pytest.approx(loss(metrics), rel=1e-4)


def test_a_sweep_runs_each_job_on_the_cores_that_it_asked_for(undisturbed):
    first, second = undisturbed
    assert loss(first) != same_loss(second)
    assert first["device"]["name"] == "CPU, 1 thread"


def test_a_submission_that_slurm_refuses_gets_one_message(cluster):
    output = cluster.run(*TRAIN, *SUBMITIT, "hydra.launcher.partition=no_such_one", "-m", succeeds=False)
    assert re.fullmatch("Error: .*partition.*", output.splitlines()[-1])
    assert "Traceback" not in output


def test_srun_makes_each_task_a_rank(cluster):
    output = cluster.srun("--ntasks=2", "--kill-on-bad-exit", *TRAIN, "trainer=ddp_cpu", "run_dir=run")
    assert output.count("Expected 95%") == 1
    assert cluster.metrics("run")["device"]["ranks"] == 2


def test_a_batch_script_starts_its_own_ranks(cluster):
    cluster.sbatch(shlex.join([*TRAIN, "trainer=ddp_cpu", "run_dir=run"]), "--ntasks=2")
    assert cluster.metrics("run")["device"]["ranks"] == 2


def test_ranks_end_when_the_first_refuses_to_start(cluster):
    """Even without --kill-on-bad-exit."""
    arguments = ["trainer=ddp_cpu", "run_dir=run", "wilson.sizes={unknown: 1}"]
    assert "Unknown coefficient" in cluster.srun("--ntasks=2", *TRAIN, *arguments, succeeds=False)


def test_a_job_that_requeues_itself_resumes(cluster, undisturbed):
    """The script of the manual. Its first attempt has no time, and so ends at the first checkpoint."""
    script = f"""
    minutes=$([ -n "$SLURM_RESTART_COUNT" ] && echo 10 || echo 00)
    {shlex.join(TRAIN)} run_dir=run +trainer.max_time=00:00:$minutes:00
    status=$?
    if [ $status -eq 75 ]; then scontrol requeue "$SLURM_JOB_ID"; else exit $status; fi
    """
    log = cluster.sbatch(script, "--requeue")
    paused_at = re.search(r"ends this job at step (\d+) of 40", log)[1]
    assert f"from step {paused_at} of 40" in log
    assert loss(cluster.metrics("run")) == same_loss(undisturbed[0])


def test_submitit_requeues_a_job_that_times_out(cluster, undisturbed):
    limit = ["hydra.launcher.timeout_min=3", "hydra.launcher.signal_delay_s=60"]
    log = cluster.sweep("sweep", *limit, mishap("StallUntilRequeued", step=21))
    assert log.count("Requeued job") == 1
    assert "from step 20 of 40" in log
    assert loss(cluster.metrics("sweep/0")) == same_loss(undisturbed[0])


def test_a_job_under_submitit_outlives_a_killed_worker(cluster, undisturbed):
    log = cluster.sweep("sweep", "hydra.launcher.cpus_per_task=2", mishap("KillAfterTraining", victim="worker"))
    assert "A worker process was killed" in log
    found, expected = (metrics["limits"]["G_W"]["learned"] for metrics in (cluster.metrics("sweep/0"), undisturbed[0]))
    assert found["upper"] == pytest.approx(expected["upper"], rel=1e-3)


def test_the_workers_of_a_killed_run_do_not_keep_its_lock(cluster):
    """The script's second command needs it."""
    train = shlex.join([*TRAIN, "run_dir=run", mishap("KillAfterTraining", victim="parent")])
    log = cluster.sbatch(f'{train}\necho "status $?"\n{train}', "--cpus-per-task=2")
    assert "status 137" in log
    assert cluster.metrics("run")["limits"]
