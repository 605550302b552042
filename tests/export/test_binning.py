"""Templates that are filled from each event's bin are the exported ones."""

import json
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
import onnxruntime
import pyarrow.parquet
import pytest

import eftlearn
from eftlearn import EftlearnError, EftlearnWarning, EventSample
from eftlearn.evaluation.channels.together import combined_limits
from eftlearn.evaluation.options import Validity
from eftlearn.export.binning_file import binning_beside, load_binning
from eftlearn.export.evaluation import export_evaluation
from eftlearn.export.inputs import units_of
from eftlearn.export.onnx_graph import export_onnx
from eftlearn.training.settings import ModelSettings, RecipeSettings, Settings
from tests.cli.commands import QUICK, read
from tests.cli.conftest import command  # noqa: F401
from tests.export.readers import popxf_value
from tests.inference.problem import squared

SMALL = {"model": {"members": 1, "width": 8, "depth": 2}, "progress": False}


def events(n, seed, names=("a",), slope=0):
    """x tells the coefficients, and y the background. With a `slope` the coefficients need both."""
    rng = np.random.default_rng(seed)
    top = np.arange(n) % 3 == 0
    x = rng.uniform(-1, 1, n)
    y = rng.normal(top, 0.7)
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
    session = onnxruntime.InferenceSession(path)
    nodes = onnx.load(path).graph.node
    orders = {node.output[0]: list(node.attribute[0].ints) for node in nodes if node.op_type == "Transpose"}
    steps = [(node.op_type, orders.get(name)) for node in nodes for name in node.input]
    assert not [x for x in steps if x[0] == "Cos" or x in (("MatMul", [0, 1]), ("MatMul", [1, 0]), ("Gemm", [0, 1]))]
    names = json.loads(session.get_modelmeta().custom_metadata_map["observables"])
    return session.run([output], {"observables": np.column_stack([sample.observables[x] for x in names]), **more})[0]


def metadata(path):
    return {entry.key: json.loads(entry.value) for entry in onnx.load(path).metadata_props}


def check_examples(path):
    """As an experiment would check its own code."""
    examples = metadata(path)["examples"]
    inputs = {name: np.array(values) for name, values in examples["inputs"].items()}
    found = onnxruntime.InferenceSession(path).run(list(examples["outputs"]), inputs)
    assert len(inputs["observables"]) == 5
    for theirs, ours in zip(found, examples["outputs"].values(), strict=True):
        np.testing.assert_allclose(theirs, ours, atol=1e-5)


SIMULATED, DATA, CONTROL = (events(n, n, slope=1) for n in (6000, 2001, 1500))


def test_a_cross_fitted_run_with_learned_responses_a_control_region_and_data(command, monkeypatch):  # noqa: F811
    train_and_evaluate(command, monkeypatch)
    binning = load_binning("run")
    assert (binning.kind, binning.n_folds, len(binning.responses)) == ("learned", 2, 2) and binning.size > 5
    table = applied(command, "events")
    yields, counts = exported("run", "main", {"a": 0.4})
    np.testing.assert_allclose(np.bincount(table["bin"], 2e3 * SIMULATED.weights({"a": 0.4})), yields, rtol=1e-6)
    np.testing.assert_array_equal(np.bincount(applied(command, "data")["bin"], minlength=binning.size), counts)
    np.testing.assert_array_equal(read("run/results.json")["yields"]["main"]["data"], counts)
    assert np.diff(exported("run", "main", {"a": 0})[0]).max() < 1e-6
    backwards = {name: x[::-1] for name, x in DATA.observables.items()}
    np.testing.assert_array_equal(binning(backwards)[::-1], binning(DATA.observables))
    check_onnx_of_the_folds(command, table)
    check_control_region(command)


def train_and_evaluate(command, monkeypatch):  # noqa: F811
    tiny = {"members": 1, "width": 8, "depth": 1}  # what is tested holds for any network
    monkeypatch.setattr("eftlearn.evaluation.systematics.ModelSettings", partial(ModelSettings, **tiny))
    monkeypatch.setattr("eftlearn.evaluation.systematics.Settings", partial(Settings, recipe=RecipeSettings(steps=20)))
    for name, sample in (("events", SIMULATED), ("data", DATA), ("control", CONTROL)):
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
    assert "Exported to run/export/popxf" in output
    assert read("run/results.json")["exports"]["popxf"]["notes"][0] in output


def applied(command, name, *more):  # noqa: F811
    command("apply", "run", f"{name}.h5", f"{name}.parquet", *more)
    return {key: np.array(x) for key, x in pyarrow.parquet.read_table(f"{name}.parquet").to_pydict().items()}


def check_onnx_of_the_folds(command, table):  # noqa: F811
    assert "x [GeV], y. The units of y are not known" in command(
        "export", "run/bins.h5", "main.onnx", "--unit", "x=GeV"
    )
    in_main = partial(in_onnx, "main.onnx", SIMULATED, coefficients=np.zeros(1))
    moved = in_main(fold=table["fold"]) != table["bin"]
    assert np.count_nonzero(moved) <= 2  # single precision can move an event over an edge
    terms = in_main("terms", fold=table["fold"])
    np.testing.assert_allclose(terms[:, 1:], np.column_stack([table["r_a"], table["r_a__a"]]), atol=1e-5)
    check_examples("main.onnx")

    first, second = (in_main(fold=np.full(len(SIMULATED), fold)) for fold in (0, 1))
    in_first = (in_main() == first)[first != second]  # without folds, the graph deals the events out itself
    assert len(in_first) > 500 and in_first.mean() == pytest.approx(0.5, abs=0.1)


def check_control_region(command):  # noqa: F811
    bins = applied(command, "control", "--channel", "cr")["bin"]
    filled = np.bincount(bins, 1.5e3 * CONTROL.weights({"a": 0.4}))
    np.testing.assert_allclose(filled, exported("run", "cr", {"a": 0.4})[0], rtol=1e-6)
    command("export", "run", "cr.onnx", "--channel", "cr")
    np.testing.assert_array_equal(in_onnx("cr.onnx", CONTROL), bins)
    assert "main, cr" in command("apply", "run", "data.h5", "other.root", "--channel", "top", fails=True)


def evaluated(folder, model, test, train, formats="popxf", data=None, settings=None, energy="x", **options):
    """What `evaluate` writes for other programs, without its limits."""
    groups = {"analysis": {"luminosity": 2, **options}, "validity": {"observable": energy}}
    export_evaluation(folder, combined_limits(model, test, data, train, **groups), formats, settings, Validity(energy))
    return load_binning(folder)


def with_energy(sample):
    """It has the pt, in GeV, in place of y, and a mass that the model does not use."""
    x, y = sample.observables.values()
    return EventSample({"x": x, "pt": 20 + 30 * np.exp(y), "m": 500 + 400 * x}, sample.terms, sample.coefficients)


@pytest.fixture(scope="module")
def in_gev():
    train, test = (with_energy(events(4000, seed)) for seed in (0, 1))
    model = eftlearn.train(
        train, recipe={"steps": 30}, model={**SMALL["model"], "features": ["x", "log(pt)"]}, progress=False
    )
    return model, test


def test_a_cut_is_in_the_export_in_its_bins_and_in_onnx(tmp_path, in_gev, command):  # noqa: F811
    model, test = in_gev
    data = with_energy(events(2000, 2))
    binning = evaluated(tmp_path, model, test, None, data=data.observables, settings={"cut": 1.4}, energy="m / 500")
    bins = binning(test.observables)
    kept = test.observables["m"] <= 700
    np.testing.assert_array_equal(bins >= 0, kept)
    yields, counts = exported(tmp_path, "main", {"a": 1})
    np.testing.assert_allclose(np.bincount(bins[kept], 2e3 * test.weights({"a": 1})[kept]), yields)
    np.testing.assert_array_equal(np.bincount(binning(data.observables) + 1, minlength=len(counts) + 1)[1:], counts)

    export_onnx(binning, tmp_path / "cut.onnx")
    found = in_onnx(tmp_path / "cut.onnx", test, coefficients=np.zeros(1), energy=test.observables["m"] / 500)
    assert np.count_nonzero(found != bins) <= 2
    check_examples(tmp_path / "cut.onnx")
    test.save(tmp_path / "test.h5")
    output = command("apply", str(tmp_path / "bins.h5"), str(tmp_path / "test.h5"), "bins.parquet")
    assert f"{np.count_nonzero(~kept):,} of them have m / 500 above the cut" in output


def test_a_clipping_leaves_every_event_its_bin(tmp_path, in_gev):
    model, test = in_gev
    evaluated(tmp_path, model, test, None, "hs3")
    with pytest.warns(EftlearnWarning, match="hs3: is from an earlier evaluation"):
        binning = evaluated(tmp_path, model, test, None, settings={"clipping": 700}, energy="m")
    weights = np.where(test.observables["m"] <= 700, test.weights({"a": 1}), test.weights())
    filled = np.bincount(binning(test.observables), 2e3 * weights)
    np.testing.assert_allclose(filled, exported(tmp_path, "main", {"a": 1})[0])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"settings": {"cut": 700}, "energy": None}, "Name an energy in validity.observable"),
        ({"settings": {"cut": 0.7}, "energy": "m"}, "no event is below 0.7"),
        ({"settings": {"cut": 700}, "energy": "m", "data": {"x": [0.1], "pt": [50]}}, "Use export_options.clipping"),
    ],
)
def test_a_cut_that_cannot_be_made_is_refused(tmp_path, in_gev, given, message):
    with pytest.raises(EftlearnError, match=message):
        evaluated(tmp_path, *in_gev, None, **given)
    assert not list(tmp_path.iterdir())


def test_inputs_in_mev_or_nan_get_no_bin(tmp_path, in_gev, command):  # noqa: F811
    model, test = in_gev
    binning = evaluated(tmp_path, model, test, None, None)
    export_onnx(binning, tmp_path / "model.onnx")
    x, pt, _ = test.observables.values()
    assert metadata(tmp_path / "model.onnx")["simulated_ranges"][1] == [pt.min(), pt.max()]
    for name, factor, message in (("mev", 1e3, "pt is .* GeV for MeV"), ("tev", 1e-3, "pt is"), ("nan", np.nan, "NaN")):
        wrong = {"x": x, "pt": factor * pt}
        in_graph = partial(
            in_onnx, tmp_path / "model.onnx", SimpleNamespace(observables=wrong), coefficients=np.ones(1)
        )
        assert np.all(in_graph() == -1) and np.isnan(in_graph("log_ratio")).all()
        with pytest.raises(EftlearnError, match=message):
            binning(wrong)
        pyarrow.parquet.write_table(pyarrow.table(wrong), f"{name}.parquet")
        assert "pt" in command("apply", str(tmp_path / "bins.h5"), f"{name}.parquet", "out.parquet", fails=True)
        assert not Path("out.parquet").exists()

    with pytest.warns(EftlearnWarning, match="1 of 3 events lie far outside"):
        bins = binning({"x": x[:3], "pt": [50, 2 * pt.max(), 5e4]})
    assert (bins >= 0).tolist() == [True, True, False]


def test_units_come_from_the_expressions_unless_the_file_is_a_table():
    texts = ["default(jets[0].pt, 0)", "abs(delta_eta(a, b))", "a.phi - b.phi", "mass(a, b) / 1000", "a.pt + a.eta"]
    how_read = {"files": [{"format": "LHE"}], "selection": {"observables": dict(zip("ABCDE", texts, strict=True))}}
    assert list(units_of("ABCDE", how_read, {"D": "TeV"}).values()) == ["GeV", "1", "rad", "TeV", None]
    assert units_of("AD", how_read | {"files": [{"format": "ROOT tree"}]}, {}) == {"A": None, "D": None}


def test_a_plain_histogram_of_an_observable_that_the_model_lacks(tmp_path):
    train, test = (events(4000, seed) for seed in (0, 1))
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
    train, test = (events(4000, seed, "ab") for seed in (0, 1))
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
    with pytest.warns(EftlearnWarning, match="without the ranges of their inputs"):
        binning(new)
