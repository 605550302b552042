"""A user's own parts, given in Python. `tests/cli/test_extending_page.py` runs the manual's examples."""

import csv
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from torch import nn

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning
from eftlearn.common.config import parse
from eftlearn.export.onnx_graph import export_onnx
from eftlearn.models.quadratic import QuadraticClassifier
from eftlearn.training.fit import Job, fit
from eftlearn.training.resuming.checkpoint import load_checkpoint
from eftlearn.training.settings import Settings
from eftlearn.training.staged import fit_staged
from eftlearn.training.steps.soap import Soap
from tests.training.problem import SMALL, events, miss

SAMPLE = events(1500)
X = events(50, 1).observables
MODULE = """
from torch import nn
def network(n_inputs, n_outputs, activation):
    hidden = nn.Linear(n_inputs, 8), nn.BatchNorm1d(8), activation, nn.Dropout(0.2)
    return nn.Sequential(*hidden, nn.Linear(8, n_outputs))
"""
NETWORK = {"_target_": "users_code.network", "activation": {"_target_": "torch.nn.PReLU"}}


@pytest.fixture
def users_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("users_code.py").write_text(MODULE)
    yield
    sys.modules.pop("users_code", None)


def train(steps=4, model=None, recipe=None, **settings):
    model = {"members": 2, **(model or {})}
    return eftlearn.train(SAMPLE, model=model, recipe={"steps": steps, **(recipe or {})}, progress=False, **settings)


def job(directory, **settings):
    return Job(lambda: SAMPLE, lambda: SAMPLE, parse(Settings, settings), directory)


def history(model):
    return model.metadata["training"]["history"]


class Watch(pl.Callback):
    def on_train_start(self, trainer, task):
        self.start = {name: tensor.clone() for name, tensor in task.model.named_parameters()}
        self.optimiser = trainer.optimizers[0]
        self.modes = set()

    def on_train_batch_start(self, trainer, task, *_):
        self.modes.add(("train", task.model.networks.training))

    def on_validation_batch_start(self, trainer, task, *_):
        self.modes.add(("validation", task.model.networks.training))
        self.terms = task(X).numpy()


class Interrupt(pl.Callback):
    def __init__(self, step=None):
        self.step = step

    def on_train_batch_start(self, trainer, task, *_):
        if task.step == self.step:
            raise InterruptedError


class Extra(QuadraticClassifier):
    def __init__(self, coefficients, units, features, network):
        super().__init__(coefficients, units, features, network)
        self.extra = nn.ParameterList(torch.rand(shape) / 9 for shape in [(), (3,), (2, 3), (2, 3, 2), (2, 3, 2, 2)])

    def excess_terms(self, x):
        return super().excess_terms(x) * (1 + sum(part.square().sum() for part in self.extra))


def test_a_users_network_and_loss_learn_the_ratio():
    def network(n_inputs, n_outputs):
        return nn.Sequential(nn.Linear(n_inputs, 16), nn.Tanh(), nn.Linear(16, n_outputs))

    recipe = {"steps": 300, "loss": lambda r, w, w0: (w + w0 * r**2) / (1 + r) ** 2}
    given = {"model": {"network": network, "members": 1}, "wilson": {"change": 0.3}}  # points as far out as the probe
    model = eftlearn.train(events(), recipe=recipe, progress=False, **given)
    assert miss(model, {"a": 0.3, "b": -0.3}) < 0.1


def test_the_papers_loss_by_autograd_trains_as_the_closed_form_does():
    recipe = {"optimiser": "sgd", "rate": 1.0}
    own = train(recipe={**recipe, "loss": lambda r, w, w0: ((w + w0 * r**2) / (1 + r) ** 2).sum()})
    built_in = train(recipe=recipe)
    np.testing.assert_allclose(own.terms(X), built_in.terms(X), atol=1e-4)
    for key in ("train_loss", "validation_loss"):
        assert history(own)[-1][key] == pytest.approx(history(built_in)[-1][key], rel=1e-4)


@pytest.mark.parametrize("optimiser", ["soap", "adam"])
def test_every_parameter_is_trained_and_saved(optimiser, tmp_path):
    model = train(model={"kind": Extra}, recipe={"optimiser": optimiser}, trainer={"callbacks": [watch := Watch()]})
    assert len(watch.start) > 5
    for name, parameter in model.named_parameters():
        assert (parameter != watch.start[name]).all(), name
    model.save(tmp_path / "model.h5")
    np.testing.assert_array_equal(eftlearn.load_model(tmp_path, [Extra]).terms(X), model.terms(X))


def test_a_parameter_that_the_loss_cannot_reach_is_named():
    class Idle(Extra):
        excess_terms = QuadraticClassifier.excess_terms

    with pytest.warns(EftlearnWarning, match="extra.0, extra.1.* are not trained"):
        train(1, model={"kind": Idle})


@pytest.mark.parametrize("shape", [(), (7,), (1100, 1)])
def test_soap_is_adam_where_it_does_not_rotate(shape):
    ours, theirs = (nn.Parameter(torch.ones(shape)) for _ in range(2))
    optimisers = Soap([ours], lr=0.1), torch.optim.Adam([theirs], lr=0.1, betas=(0.95, 0.99), eps=1e-12)
    for gradient in torch.randn(12, *shape, generator=torch.Generator().manual_seed(0)):
        ours.grad = theirs.grad = gradient
        for optimiser in optimisers:
            optimiser.step()
    torch.testing.assert_close(ours, theirs)


@pytest.mark.parametrize(
    ("recipe", "kind", "learning_rate"),
    [
        ({"optimiser": "RMSprop"}, torch.optim.RMSprop, 0.01),
        ({"optimiser": "Adam", "rate": 0.02}, torch.optim.Adam, 0.02),
        ({"optimiser": {"_target_": "torch.optim.SGD", "lr": 0.3}}, torch.optim.SGD, 0.3),
        ({"optimiser": lambda parameters: torch.optim.NAdam(parameters, lr=0.004)}, torch.optim.NAdam, 0.004),
    ],
)
def test_the_optimiser_is_the_one_asked_for(recipe, kind, learning_rate):
    model = train(1, recipe={**recipe, "schedule": "constant"}, trainer={"callbacks": [watch := Watch()]})
    assert type(watch.optimiser) is kind
    assert history(model)[0]["learning_rate"] == learning_rate


def test_lbfgs_lowers_the_loss_at_every_step():
    optimiser = partial(torch.optim.LBFGS, max_iter=3, max_eval=25, line_search_fn="strong_wolfe")
    model = train(recipe={"optimiser": optimiser, "schedule": "constant"}, batch_size=None, wilson={"damping": 0})
    assert (np.diff([row["train_loss"] for row in history(model)]) < 0).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": {"network": "nowhere.Net"}}, "model.network: 'nowhere.Net' cannot be imported"),
        ({"model": {"network": {"width": 3}}}, "has no _target_"),
        ({"model": {"network": {"_target_": "torch.nn.Linear", "colour": 1}}}, "colour"),
        ({"model": {"network": nn.Linear(2, 3)}}, r"to \(events, 5\) outputs"),
        ({"model": {"kind": "torch.nn.Linear"}}, "not a subclass"),
        ({"model": {"kind": "cubic"}}, "quadratic or simple"),
        ({"recipe": {"loss": lambda r, w, w0: (w / r).mean()}}, "not a mean"),
        ({"recipe": {"loss": lambda r, w, w0: 1.0}}, "one tensor"),
        ({"recipe": {"optimiser": "lion"}}, "soap or adam or"),
        ({"recipe": {"optimiser": "lbfgs"}}, "batch_size=null"),
        ({"recipe": {"optimiser": lambda parameters: torch.optim.SGD(parameters[:1])}}, "all the parameters"),
        ({"recipe": {"optimiser": partial(torch.optim.SGD, lr=1), "rate": 2}}, "both set"),
        ({"trainer": {"callbacks": ["torch.nn.ReLU"]}}, "is not a .*Callback"),
        ({"trainer": {"callbacks": [EarlyStopping("accuracy")]}}, "Monitor one of.*validation_loss"),
        ({"trainer": {"callbacks": [LearningRateMonitor()]}}, "no logger"),
    ],
)
def test_a_bad_part_is_refused(settings, message):
    with pytest.raises(EftlearnError, match=message):
        train(1, **settings)


def test_stock_callbacks_and_loggers(tmp_path):
    checkpoint = ModelCheckpoint(tmp_path, monitor="p_value")
    callbacks = [EarlyStopping("val_loss", min_delta=1, patience=2), LearningRateMonitor(), checkpoint]
    model = train(40, trainer={"callbacks": callbacks, "logger": pl.loggers.CSVLogger(tmp_path, "", "")})
    assert [row["step"] for row in history(model)] == [2, 4, 6]
    assert float(checkpoint.best_model_score) == pytest.approx(min(row["p_value"] for row in history(model)))
    rows = list(csv.DictReader((tmp_path / "metrics.csv").read_text().splitlines()))
    logged = {int(row["step"]): float(row["validation_loss"]) for row in rows if row["validation_loss"]}
    assert logged == pytest.approx({row["step"]: row["validation_loss"] for row in history(model)})
    assert any(row["lr-Soap"] for row in rows)
    assert any(row["mini_batch_loss"] for row in rows)


def test_each_stage_stops_early_by_itself():
    stopping = EarlyStopping("validation_loss", min_delta=1, patience=2)
    model = train(20, recipe={"strategy": "staged"}, trainer={"callbacks": [stopping]})
    assert [len(stage["history"]) for stage in model.metadata["stages"].values()] == [3, 3, 3]


def test_dropout_is_on_for_the_steps_only_and_forward_is_the_ratio(users_code):
    model = train(1, model={"network": NETWORK}, trainer={"callbacks": [watch := Watch()]})
    assert watch.modes == {("train", True), ("validation", False)}
    np.testing.assert_allclose(watch.terms, model.terms(X))


def test_a_resumed_run_ends_with_the_same_model(users_code):
    def run(name, interrupt=None):
        stopping = {"_target_": EarlyStopping, "monitor": "validation_loss", "min_delta": 1, "patience": 4}
        settings = {"model": {"network": NETWORK, "members": 2}, "recipe": {"steps": 40, "optimiser": "NAdam"}}
        return fit(job(Path(name), trainer={"callbacks": [stopping, Interrupt(interrupt)]}, **settings))

    whole = run("whole")
    with pytest.raises(InterruptedError):
        run("parts", 5)
    for resumed in (run("parts", 0), run("parts", 10)):  # the second finds that it has stopped early
        assert history(resumed) == history(whole)
        np.testing.assert_array_equal(resumed.terms(X), whole.terms(X))


@pytest.mark.parametrize(
    ("train_by", "step", "expected"),
    [
        (fit, 3, ["Resuming run from step 3 of 5."]),
        (fit, None, ["run is already trained."]),
        (fit_staged, 3, ["Resuming run/a from step 3 of 5."]),
        (fit_staged, None, ["Resuming: 3 of 3 stages are already trained."]),
    ],
)
def test_a_resumed_run_says_so(train_by, step, expected, tmp_path, monkeypatch):
    def run(interrupt):
        given = job(
            Path("run"), model=SMALL["model"], recipe={"steps": 5}, trainer={"callbacks": [Interrupt(interrupt)]}
        )
        given.bar.say = said.append
        train_by(given)

    monkeypatch.chdir(tmp_path)
    said = []
    with suppress(InterruptedError):
        run(step)
    run(None)
    assert said == expected


def test_a_checkpoint_of_the_first_release_is_read():
    folder = Path(__file__).parents[1] / "fixtures" / "v1" / "joint"
    best = load_checkpoint(folder / "resume.h5")["best"]
    model = eftlearn.load_model(folder)
    torch.testing.assert_close(best, dict(model.named_parameters()))


def test_state_that_needs_pickle_costs_only_the_checkpoint(tmp_path):
    class Odd(pl.Callback):
        def state_dict(self):
            return {"seen": {1, 2}}

    with pytest.warns(EftlearnWarning, match="holds a set"):
        model = fit(job(tmp_path, model=SMALL["model"], recipe={"steps": 2}, trainer={"callbacks": [Odd()]}))
    assert len(history(model)) == 2


def test_opening_a_model_imports_nothing_unless_trusted(users_code):
    staged = job(Path("stages"), model={"network": NETWORK, "members": 2}, recipe={"steps": 2})
    model = fit_staged(staged)
    np.testing.assert_array_equal(fit_staged(staged).terms(X), model.terms(X))  # from the stages' files
    model.save("model.h5")
    del sys.modules["users_code"]
    for trust in (False, ["users_code.network"]):
        with pytest.raises(EftlearnError, match=r"needs torch.nn.PReLU to be imported.*trust=True"):
            eftlearn.load_model("model.h5", trust)
        assert "users_code" not in sys.modules
    np.testing.assert_array_equal(eftlearn.load_model("model.h5", trust=True).terms(X), model.terms(X))
    with pytest.raises(EftlearnError, match="does not fit the present code"):
        sys.modules["users_code"].network = lambda n_inputs, n_outputs, activation: nn.Linear(n_inputs, n_outputs)
        eftlearn.load_model("model.h5", trust=True)


@pytest.mark.parametrize("network", [nn.Linear(2, 5), lambda n_inputs, n_outputs: nn.Linear(n_inputs, n_outputs)])
def test_a_notebooks_network_is_saved_and_supplied_again(network, tmp_path):
    model = train(1, model={"network": network})
    assert np.ptp(model.member_terms(X), axis=0).max() > 0.01
    with pytest.warns(EftlearnWarning, match=r"trust=\["):
        model.save(tmp_path / "model.h5")
    with pytest.raises(EftlearnError, match=r"cannot be imported.*trust=\["):
        eftlearn.load_model(tmp_path, trust=True)
    np.testing.assert_array_equal(eftlearn.load_model(tmp_path, trust=[network]).terms(X), model.terms(X))


def test_onnx_of_a_users_network(users_code):
    import onnxruntime

    model = train(model={"network": NETWORK})
    export_onnx(model, "model.onnx")
    inputs = {"observables": np.column_stack([X[name] for name in model.observables]), "coefficients": np.ones(2)}
    (terms,) = onnxruntime.InferenceSession("model.onnx").run(["terms"], inputs)
    np.testing.assert_allclose(terms, model.terms(X), rtol=1e-4, atol=1e-4)
