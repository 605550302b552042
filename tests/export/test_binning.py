"""Templates that are filled from each event's bin are the exported ones."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pyarrow.parquet
import pytest

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning, EventSample
from eftlearn.evaluation.channels.together import combined_limits
from eftlearn.export.binning_file import binning_beside, load_binning
from eftlearn.export.evaluation import export_evaluation
from eftlearn.export.onnx_graph import export_onnx
from eftlearn.training.settings import ModelSettings, RecipeSettings, Settings
from tests.cli.commands import QUICK, read
from tests.cli.conftest import command  # noqa: F401
from tests.export.readers import popxf_value
from tests.inference.problem import squared

SMALL = {"model": {"members": 1, "width": 8, "depth": 2}, "progress": False}


def events(n, seed, names=("a",), slope=0):
    """x tells the coefficients, and y the background. With a `slope` the coefficients need both."""
    rng, top = np.random.default_rng(seed), np.arange(n) % 3 == 0
    x, y = rng.uniform(-1, 1, n), rng.normal(top, 0.7)
    terms = squared(*((x + slope * y) ** k * ~top for k, _ in enumerate(names, 1))) / n
    return EventSample({"x": x, "y": y}, terms, names, process=top.astype(int), processes=("signal", "top"))


def exported(folder, channel, point):
    """The yields of a channel at a point, and its data."""
    content = json.loads(Path(folder, "export/popxf/yields.json").read_text())
    own = np.array([name.split("/")[1] == channel for name in content["metadata"]["observable_names"]])
    data = np.array(content["metadata"]["misc"].get("observed", own))
    return popxf_value(content["data"]["observable_central"], point)[own], data[own]


def in_onnx(path, sample, output="bin", **more):
    """ONNX Runtime 1.19 has no Cos or transposed MatMul in float64, and takes any Transpose before Gemm for a swap."""
    session, nodes = onnxruntime.InferenceSession(path), onnx.load(path).graph.node
    orders = {node.output[0]: list(node.attribute[0].ints) for node in nodes if node.op_type == "Transpose"}
    steps = [(node.op_type, orders.get(name)) for node in nodes for name in node.input]
    assert not [x for x in steps if x[0] == "Cos" or x in (("MatMul", [0, 1]), ("MatMul", [1, 0]), ("Gemm", [0, 1]))]
    names = json.loads(session.get_modelmeta().custom_metadata_map["observables"])
    return session.run([output], {"observables": np.column_stack([sample.observables[x] for x in names]), **more})[0]


def test_a_cross_fitted_run_with_learned_responses_a_control_region_and_data(command, monkeypatch):  # noqa: F811
    tiny = {"members": 1, "width": 8, "depth": 1}  # what is tested holds for any network
    monkeypatch.setattr("eftlearn.evaluation.systematics.ModelSettings", partial(ModelSettings, **tiny))
    monkeypatch.setattr("eftlearn.evaluation.systematics.Settings", partial(Settings, recipe=RecipeSettings(steps=20)))
    simulated, data, control = (events(n, n, slope=1) for n in (6000, 2001, 1500))
    for name, sample in (("events", simulated), ("data", data), ("control", control)):
        sample.save(f"{name}.h5")
    model = [*(f"model.{key}={value}" for key, value in tiny.items()), "model.features=['x + y','cos(y)']"]
    command("train", "run_dir=run", "data=files", "data.paths=events.h5", "data.folds=2", "recipe.steps=60", *model)
    output = command(
        "evaluate",
        "run_dir=run",
        "export=[popxf]",
        "observed.paths=data.h5",
        "channels={cr: {events: control.h5, observed: control.h5, luminosity: 1.5, bins: {x:[-1,0,1], y:[-9,0,1,9]}}}",
        "systematics.processes={top: {normalisation: 0.2}}",
        *("analysis.luminosity=2", "analysis.thresholds=wilks", "analysis.distributions=null", *QUICK),
    )
    assert (
        "Exported to run/export/popxf" in output and read("run/results.json")["exports"]["popxf"]["notes"][0] in output
    )
    binning = load_binning("run")
    assert (binning.kind, binning.n_folds, len(binning.responses)) == ("learned", 2, 2) and binning.size > 5

    def applied(name, *more):
        command("apply", "run", f"{name}.h5", f"{name}.parquet", *more)
        return {key: np.array(x) for key, x in pyarrow.parquet.read_table(f"{name}.parquet").to_pydict().items()}

    (yields, counts), table = exported("run", "main", {"a": 0.4}), applied("events")
    np.testing.assert_allclose(np.bincount(table["bin"], 2e3 * simulated.weights({"a": 0.4})), yields, rtol=1e-6)
    np.testing.assert_array_equal(np.bincount(applied("data")["bin"], minlength=binning.size), counts)
    backwards = {name: x[::-1] for name, x in data.observables.items()}
    np.testing.assert_array_equal(binning(backwards)[::-1], binning(data.observables))
    in_control = applied("control", "--channel", "cr")["bin"]
    filled = np.bincount(in_control, 1.5e3 * control.weights({"a": 0.4}))
    np.testing.assert_allclose(filled, exported("run", "cr", {"a": 0.4})[0], rtol=1e-6)

    command("export", "run/bins.h5", "main.onnx")
    found = in_onnx("main.onnx", simulated, coefficients=np.zeros(1), fold=table["fold"])
    assert np.count_nonzero(found != table["bin"]) <= 2  # single precision can move an event over an edge
    terms = in_onnx("main.onnx", simulated, "terms", coefficients=np.zeros(1), fold=table["fold"])
    np.testing.assert_allclose(terms[:, 1:], np.column_stack([table["r_a"], table["r_a__a"]]), atol=1e-5)
    command("export", "run", "cr.onnx", "--channel", "cr")
    np.testing.assert_array_equal(in_onnx("cr.onnx", control), in_control)
    assert "main, cr" in command("apply", "run", "data.h5", "other.root", "--channel", "top", fails=True)


def evaluated(folder, model, test, train, formats="popxf", data=None, **options):
    """What `evaluate` writes for other programs, without its limits."""
    groups = {"analysis": {"luminosity": 2, **options}, "validity": {"observable": "x"}}
    export_evaluation(folder, combined_limits(model, test, data, train, **groups), formats, None)
    return load_binning(folder)


def test_a_plain_histogram_of_an_observable_that_the_model_lacks(tmp_path):
    train, test = events(4000, 0), events(4000, 1)
    blind = eftlearn.train(train, recipe={"steps": 2}, model={**SMALL["model"], "features": ["y"]}, progress=False)
    binning = evaluated(tmp_path, blind, test, train, data=events(2000, 2).observables)
    assert (binning.kind, binning.observables) == ("histogram", ("y", "x"))
    bins = binning(test.observables)
    np.testing.assert_allclose(np.bincount(bins, 2e3 * test.weights({"a": 1})), exported(tmp_path, "main", {"a": 1})[0])
    export_onnx(binning, tmp_path / "model.onnx")
    np.testing.assert_array_equal(in_onnx(tmp_path / "model.onnx", test, coefficients=np.zeros(1)), bins)
    with pytest.warns(EftlearnWarning, match="needs x too"):
        assert binning_beside(tmp_path, blind, False) is None


def test_bins_under_a_map_and_bins_that_are_out_of_date(tmp_path):
    train, test = events(4000, 0, "ab"), events(4000, 1, "ab")
    model, other = (eftlearn.train(train, recipe={"steps": steps}, **SMALL) for steps in (40, 2))
    binning = evaluated(tmp_path, model, test, None, map={"a": "u + v", "b": "u - 2 * v"})
    filled = np.bincount(binning(test.observables), 2e3 * test.weights({"a": 0.5, "b": -0.4}))
    np.testing.assert_allclose(filled, exported(tmp_path, "main", {"u": 0.2, "v": 0.3})[0])
    with pytest.warns(EftlearnWarning, match="popxf: is from an earlier evaluation"):
        evaluated(tmp_path, other, test, None, None)
    with pytest.warns(EftlearnWarning, match="for another model"):
        assert binning_beside(tmp_path, model, False) is None
    (tmp_path / "bins.h5").write_bytes((tmp_path / "bins.h5").read_bytes()[:-200])
    with pytest.raises(EftlearnError, match="corrupt"):
        load_binning(tmp_path)
    with pytest.raises(EftlearnError, match="needs a folder"):
        eftlearn.evaluate(model, test, export="hs3")


def test_a_released_file_still_deals_new_events_in_turn():
    """The data in the exports beside it were dealt so."""
    binning = load_binning(Path(__file__).parents[1] / "fixtures/v2/folds/bins.h5")
    new = {name: np.random.default_rng(0).random(7) for name in binning.observables}
    assert binning.folds(new, first=1).tolist() == [1, 0, 1, 0, 1, 0, 1]
