"""Whatever the calling program has told torch or Lightning, the model is the same or there is a message."""

from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import ModelCheckpoint

import eftlearn
from eftlearn import EftlearnWarning
from tests.training.problem import SMALL, events

SAMPLE = events(600)
X = events(300, 1).observables


def train(model=None, recipe=None, **settings):
    model = {**SMALL["model"], "width": 48, **(model or {})}
    return eftlearn.train(SAMPLE, model=model, recipe={"steps": 2, **(recipe or {})}, progress=False, **settings)


@contextmanager
def changed(read, write, value):
    before = read()
    write(value)
    try:
        yield
        assert read() == value
    finally:
        write(before)


STATES = {
    "float64": partial(changed, torch.get_default_dtype, torch.set_default_dtype, torch.float64),
    "bfloat16": partial(changed, torch.get_default_dtype, torch.set_default_dtype, torch.bfloat16),
    "another default device": partial(torch.device, "meta"),
    "no gradients": torch.no_grad,
    "inference mode": torch.inference_mode,
    "autocast": partial(torch.autocast, "cpu"),
    "rough products": partial(
        changed, torch.get_float32_matmul_precision, torch.set_float32_matmul_precision, "medium"
    ),
}


def results(folder):
    """Of joint and staged training, of a user's loss, of learned systematics, and of a model from its file."""
    varied = replace(SAMPLE, variations={"up": np.random.default_rng(0).normal(1.1, 0.1, len(SAMPLE))})
    models = [
        train(recipe={"strategy": "staged", "steps": 1}),
        train(recipe={"loss": lambda r, w, w0: (w + w0 * r**2) / (1 + r) ** 2}),
        eftlearn.learn_systematics(varied, {"scale": "up"}, recipe={"steps": 1}, **SMALL),
    ]
    train().save(folder / "model.h5")
    return [model.terms(X) for model in (*models, eftlearn.load_model(folder))]


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return results(tmp_path_factory.mktemp("usual"))


@pytest.mark.parametrize("state", STATES)
def test_torchs_global_state_changes_no_result(state, usual, tmp_path):
    random_state = torch.get_rng_state()
    with STATES[state]():
        found = results(tmp_path)
    np.testing.assert_equal(found, usual)
    assert torch.equal(torch.get_rng_state(), random_state)


def test_a_ready_made_network_in_float64_is_trained():
    network = torch.nn.Linear(2, 5).double()
    model = eftlearn.train(SAMPLE, model={"network": network}, recipe={"steps": 1}, progress=False)
    assert np.isfinite(model.terms(X)).all()
    assert network.weight.dtype == torch.float64


@pytest.mark.parametrize("precision", [64, "16-mixed", "bf16-true"])
def test_another_precision_is_ignored_with_a_warning(precision, usual):
    with pytest.warns(EftlearnWarning, match="trainer.precision is ignored"):
        model = train(trainer={"precision": precision})
    np.testing.assert_array_equal(model.terms(X), usual[-1])


@pytest.mark.parametrize("on_epoch_end", [True, False])
def test_lightnings_checkpoint_holds_the_weights_that_were_validated(on_epoch_end, tmp_path):
    saver = ModelCheckpoint(tmp_path, monitor="val_loss", save_on_train_epoch_end=on_epoch_end)
    model = train(recipe={"steps": 40}, trainer={"callbacks": [saver]})
    saved = torch.load(saver.best_model_path, weights_only=True)["state_dict"]
    for name, tensor in model.state_dict().items():
        assert torch.equal(saved[f"model.{name}"], tensor)
