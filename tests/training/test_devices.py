"""GPUs and SLURM are mocked here: these tests show what is chosen and refused, not that it runs."""

import copy
import os
import sys
from pathlib import Path
from unittest.mock import patch

import pytest
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment, SLURMEnvironment
from pytorch_lightning.strategies import DDPStrategy

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning
from eftlearn.training.hardware import devices
from eftlearn.training.hardware.ranks import is_first_rank, join_ranks
from eftlearn.training.trainer import checked_trainer, lightning_session, make_trainer
from tests.training.problem import SMALL, events

DDP = {"accelerator": "gpu", "strategy": "ddp", "devices": -1, "num_nodes": 1}
CPU = {"accelerator": "cpu", "devices": 1}


@pytest.fixture(autouse=True)
def own_environment():
    with patch.dict(os.environ):
        yield


@pytest.fixture
def gpus(monkeypatch):
    """Four GPUs. With `gpus.kernels = False`, torch cannot run on them."""

    def ones(*shape, device=None, real=torch.ones, **options):
        if device is not None and torch.device(device).type == "cuda" and not ones.kernels:
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nMore text.")
        return real(*shape, **options)

    ones.kernels = True
    monkeypatch.setattr(torch, "ones", ones)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Mock")
    return ones


def srun(tasks, rank=0, nodes=1, **more):
    each = tasks // nodes
    numbers = {"NTASKS": tasks, "PROCID": rank, "NNODES": nodes, "LOCALID": rank % each, "NODEID": rank // each}
    return {f"SLURM_{key}": str(value) for key, value in {"STEP_ID": 0, **numbers, **more}.items()}


@pytest.mark.parametrize("accelerator", ["auto", "gpu", "cuda"])
def test_a_gpu_is_one_gpu(gpus, accelerator):
    with patch("pytorch_lightning.Trainer") as trainer:
        make_trainer({"accelerator": accelerator}, 1, 1, None)
    assert trainer.call_args.kwargs.items() >= {"accelerator": "cuda", "devices": 1}.items()


def test_the_record_names_the_gpu(gpus):
    assert devices.device_record(checked_trainer({"devices": [2]}))["name"] == "Mock (cuda:2)"
    assert devices.device_record(checked_trainer(DDP))["ranks"] == 4


@pytest.mark.parametrize("accelerator", ["auto", "gpu", "cuda"])
def test_a_gpu_without_kernels_gives_way(gpus, accelerator):
    gpus.kernels = False
    with pytest.warns(EftlearnWarning, match="cuda:1 cannot run torch.*no kernel image.*CPU is used"):
        assert checked_trainer({"accelerator": accelerator, "devices": [1]}) == CPU
    with pytest.raises(EftlearnError, match=r"no kernel image.*trainer=ddp_cpu"):
        checked_trainer(DDP)


def test_apples_gpu_is_never_used(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert checked_trainer({}) == {"accelerator": "cpu"}
    with pytest.warns(EftlearnWarning, match="no float64.*CPU is used"):
        assert checked_trainer({"accelerator": "gpu"}) == CPU
    for accelerator, message in (("mps", "no float64"), ("cuda", "asks for a CUDA GPU")):
        with pytest.raises(EftlearnError, match=message):
            checked_trainer({"accelerator": accelerator})


@pytest.mark.parametrize("given", [0, [], "many", None, 5, [4], "1,7"])
def test_devices_that_do_not_exist(gpus, given):
    with pytest.raises(EftlearnError, match=r"trainer\.devices is"):
        checked_trainer({"devices": given})


def test_later_work_follows_the_run(gpus, monkeypatch):
    assert devices.one_device({**DDP, "accelerator": "cpu", "devices": 2, "max_time": "00:00:00:01"}) == CPU
    assert devices.one_device(DDP) == devices.one_device(CPU, "gpu") == {"accelerator": "cuda", "devices": 1}
    assert devices.one_device({**DDP, "devices": [2, 3]})["devices"] == [2]
    assert devices.one_device({**DDP, "devices": [2, 3]}, "cpu") == CPU
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert devices.one_device(DDP) == CPU


@pytest.mark.parametrize(
    ("environment", "nodes", "kind", "first"),
    [
        (srun(1), 1, LightningEnvironment, True),
        (srun(1) | {"LOCAL_RANK": "2", "WORLD_SIZE": "4"}, 1, LightningEnvironment, False),
        ({"ENVIRONMENT": "BATCH", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, 1, LightningEnvironment, True),
        ({"SLURM_NTASKS": "4"}, 1, LightningEnvironment, True),
        (srun(4, JOB_NAME="bash"), 1, LightningEnvironment, True),
        (srun(4, 3) | {"ENVIRONMENT": "BATCH"}, 1, SLURMEnvironment, False),
        (srun(8, 0, 2, NTASKS_PER_NODE=4), 2, SLURMEnvironment, True),
        (srun(8, 4, 2, NTASKS_PER_NODE=4), 2, SLURMEnvironment, False),
        (srun(2, 1, 2) | {"LOCAL_RANK": "0", "GROUP_RANK": "1", "WORLD_SIZE": "8"}, 2, LightningEnvironment, False),
        ({"MASTER_ADDR": "localhost", "NODE_RANK": "1"}, 2, LightningEnvironment, False),
    ],
)
def test_who_starts_the_ranks(gpus, environment, nodes, kind, first):
    os.environ.update(environment)
    options = checked_trainer({**DDP, "num_nodes": nodes})
    found = join_ranks(options)
    found.validate_settings(4, nodes)
    assert (type(found), is_first_rank(options)) == (kind, first)
    assert is_first_rank(CPU)


@pytest.mark.parametrize(
    ("environment", "changed", "message"),
    [
        (srun(2), {}, "4 ranks on each of 1 node, but srun started 2 tasks.*--nodes=1 --ntasks-per-node=4"),
        (srun(4, 1), {"devices": [0], "num_nodes": 2}, "srun started 4 tasks"),
        (srun(4, 0, 2, NTASKS_PER_NODE=2), {}, "did not spread"),
        (srun(8, 0, 2), {"num_nodes": 2}, "did not spread.*--nodes=2 --ntasks-per-node=4"),
        (srun(1), {"num_nodes": 2}, "only one process"),
        (srun(4, 1, JOB_NAME="interactive"), {}, "--job-name"),
        ({"LOCAL_RANK": "1", "WORLD_SIZE": "2"}, {}, "2 were started"),
    ],
)
def test_ranks_that_do_not_fit_the_job(gpus, environment, changed, message):
    os.environ.update(environment)
    with pytest.raises(EftlearnError, match=message):
        checked_trainer({**DDP, **changed})


@pytest.mark.parametrize(
    "strategy", ["ddp_fork", "ddp_notebook", "ddp_spawn", "auto", DDPStrategy(start_method="fork")]
)
def test_ranks_that_would_be_forked_give_way_to_one_device(strategy, monkeypatch):
    monkeypatch.setattr(sys, "ps1", "In: ", raising=False)  # as in a notebook
    sample = events(500)
    with pytest.warns(EftlearnWarning, match="first device alone.*trainer=ddp"):
        model = eftlearn.train(
            sample, recipe={"steps": 2}, trainer={**CPU, "devices": 2, "strategy": strategy}, **SMALL
        )
    expected = eftlearn.train(sample, recipe={"steps": 2}, trainer=CPU, **SMALL)
    torch.testing.assert_close(model.state_dict(), expected.state_dict(), rtol=0, atol=0)


def test_ranks_that_srun_started_are_not_forked_again():
    os.environ.update(srun(2, 1))
    with pytest.raises(EftlearnError, match=r"started from outside.*strategy=ddp"):
        checked_trainer({**CPU, "devices": 2, "strategy": "ddp_spawn"})


def test_a_lost_rank_gives_a_message_and_any_other_error_its_traceback(monkeypatch):
    monkeypatch.setattr(torch.distributed, "is_initialized", lambda: True)
    with (
        pytest.raises(EftlearnError, match=r"Another rank has ended.*\(Connection reset by peer\).*resumes"),
        lightning_session(),
    ):
        raise RuntimeError("[gloo/transport/tcp/pair.cc:547] Connection reset by peer. This is typically")
    with pytest.raises(RuntimeError, match="a fault of its own"), lightning_session():
        raise RuntimeError("a fault of its own")


def test_ranks_share_the_cores(gpus, monkeypatch):
    del os.environ["OMP_NUM_THREADS"]
    threads = [64]
    monkeypatch.setattr("eftlearn.training.hardware.ranks.usable_cores", lambda: 8)
    monkeypatch.setattr(torch, "set_num_threads", threads.append)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads[-1])
    join_ranks(checked_trainer(DDP))
    assert (threads[-1], os.environ["OMP_NUM_THREADS"]) == (2, "2")


def test_models_score_where_they_are_put(monkeypatch):
    """On torch's `meta` device, as on a GPU, a tensor that stays on the CPU is an error."""
    folder = Path(__file__).parents[1] / "fixtures" / "v1"
    models = [
        eftlearn.load_model(folder / name) for name in ("joint", "staged", "average.h5", "nuisance.h5", "simple.h5")
    ]
    models.append(eftlearn.train(events(500), recipe={"steps": 1}, **SMALL))
    for model in models:
        columns = {name: torch.zeros(7, dtype=torch.float64, device="meta") for name in model.observables}
        assert copy.deepcopy(model).to("meta")(columns).shape[1:] == (model.basis.n_terms, 7)

    moves = []
    monkeypatch.setattr(model, "to", moves.append)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    with devices.scoring_on({"accelerator": "cuda", "devices": [3]}, model):
        assert moves == [torch.device("cuda:3")]
    assert moves[-1] == torch.device("cpu")
