"""Each format, read back by its own rules. `benchmarks/consumers.py` does the same with the real programs."""

import importlib.util
import json
import warnings
from types import SimpleNamespace

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eftlearn import EftlearnError, EftlearnWarning
from eftlearn.export import export_likelihood
from eftlearn.export.joint_bins import joint_bins
from eftlearn.export.names import identifiers
from eftlearn.inference import Asimov, Experiment, Likelihood, Normalisation, Shape
from eftlearn.inference.likelihood.minimise import minimise
from tests.export import readers
from tests.export.problem import analysis, by_name, every_kind_of_nuisance, expected, one_sigma_each, points
from tests.inference.problem import ONE, experiment, grid, squared

FORMATS = ["combine", "hs3", "smefit", "popxf"]
X = grid(3000)


def read(path):
    return json.loads(path.read_text())


def simple(n_expected=2000, nuisances=(), n_bins=4):
    edges = {"x": np.linspace(-1, 1, n_bins + 1)}
    return experiment(squared(X + 0.3), n_expected, nuisances=nuisances).likelihood(observables={"x": X}, edges=edges)


def noisy_at_the_limit(n_expected=10):
    weights = squared(np.random.default_rng(0).standard_t(5, 3000))
    return experiment(weights, n_expected, squared(X)).likelihood(observables={"x": X}, edges={"x": [-1, 0, 1]})


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    likelihood, data = analysis(8000, negative=True)
    folder = tmp_path_factory.mktemp("export")
    with warnings.catch_warnings(action="error", category=EftlearnWarning):
        warnings.filterwarnings("ignore", ".*Gaussian data sets")
        exported = export_likelihood(likelihood, FORMATS, folder, data)
    objective = likelihood.combination.profile(joint_bins(likelihood), data).objective

    def at(name, values):
        return by_name(likelihood, values, read(folder / name / "export.json"))

    variance = objective.variance(0 * objective.centres)[0]
    return SimpleNamespace(**locals(), values=points(likelihood), counts=objective.counts[0])


def test_the_yields_are_the_sums_of_the_weights(case):
    direct = []
    for bins in joint_bins(case.likelihood).bins.values():
        events = bins.channel.events
        point = {"cW": 0.2, "c-SM": 70}
        weights = events.basis.evaluate(events.weights, point if len(events.basis) == 2 else {"cW": 0.2})
        direct.append(1e3 * events.luminosity * np.bincount(bins.labels[bins.cells(bins.channel.seen)], weights))
    found = readers.hs3_yields(read(case.folder / "hs3/workspace.json"), {"cW": 0.2, "c_SM": 70})
    np.testing.assert_allclose(found, np.concatenate(direct), rtol=1e-10)


def test_hs3(case):
    workspace = read(case.folder / "hs3/workspace.json")
    for values in points(case.likelihood, pulls=5):
        found = readers.hs3_yields(workspace, case.at("hs3", values))
        np.testing.assert_allclose(found, expected(case.likelihood, values)[0], rtol=1e-9)
    np.testing.assert_array_equal(np.concatenate([one["contents"] for one in workspace["data"]]), case.counts)


def test_the_monte_carlo_errors_of_hs3_follow_the_coefficients(tmp_path):
    """The EFT weights have a tail, so that the relative error at the limit is far above the SM's."""
    likelihood = noisy_at_the_limit()
    export_likelihood(likelihood, "hs3", tmp_path)
    workspace = read(tmp_path / "hs3/workspace.json")
    templates = joint_bins(likelihood).templates
    (errors,) = (x["data"]["vals"] for x in workspace["distributions"][0]["samples"][0]["modifiers"][1:])
    moved = {f"gamma__events__{b}": 1 + error for b, error in enumerate(errors)}
    relative = []
    for c in np.array([[0], [1], [-1]]) * templates.units:
        ours = np.sqrt(templates.squares(templates.fluctuations(templates.theta(c[None]))))[0]
        theirs = readers.hs3_yields(workspace, {"a": c[0], **moved}) - readers.hs3_yields(workspace, {"a": c[0]})
        np.testing.assert_allclose(theirs, ours, rtol=0.15)
        relative.append(ours / expected(likelihood, c)[0])
    assert np.all(relative[1] > 1.5 * relative[0])


def test_errors_that_stay_at_their_sm_size_are_announced_where_they_matter(tmp_path):
    with pytest.warns(EftlearnWarning, match="limits on a from the combine export will be too tight"):
        export_likelihood(noisy_at_the_limit(3000), "combine", tmp_path)


def test_hs3_splits_a_channel_whose_probability_would_underflow(tmp_path):
    likelihood = simple(1e5, n_bins=120)
    export_likelihood(likelihood, "hs3", tmp_path)
    workspace = read(tmp_path / "hs3/workspace.json")
    assert [one["axes"][0]["nbins"] for one in workspace["distributions"]] == [40, 40, 40]
    np.testing.assert_allclose(readers.hs3_yields(workspace, {"a": 0.1}), expected(likelihood, [0.1])[0])


def test_combine(case):
    card = readers.Datacard(case.folder / "combine")
    np.testing.assert_array_equal(card.data, case.counts)
    np.testing.assert_allclose(card.variance, case.variance)
    for values in case.values[:2]:
        np.testing.assert_allclose(card.yields(case.at("combine", values)), expected(case.likelihood, values)[0], 1e-6)
    assert "In 3 bins of eftlearn_3l a process is negative" in " ".join(case.exported["combine"].notes)


def combine_against_ours(likelihood, folder, values):
    """The largest root of the chi-squared between Combine's yields and ours, and what the notes say that it is."""
    with warnings.catch_warnings(action="ignore", category=EftlearnWarning):
        notes = " ".join(export_likelihood(likelihood, "combine", folder)["combine"].notes)
    card = readers.Datacard(folder / "combine")
    theirs = [card.yields(by_name(likelihood, point, read(folder / "combine/export.json"))) for point in values]
    ours = expected(likelihood, values)
    return np.sqrt(np.sum((theirs - ours) ** 2 / ours, axis=1).max()), float(notes.split("at most ")[1].split()[0])


def test_combine_has_every_kind_of_nuisance_on_every_term(tmp_path):
    likelihood, _ = every_kind_of_nuisance(6000)
    found, stated = combine_against_ours(likelihood, tmp_path, one_sigma_each(likelihood, [0.14]))
    assert found <= stated + 0.005 and stated < 0.05
    assert "SIDEBAND" not in (tmp_path / "combine/card.txt").read_text()  # Combine would split it at the AND


def test_combine_says_how_much_of_a_shape_it_misses(tmp_path, monkeypatch):
    monkeypatch.setattr("eftlearn.export.formats.combine.shapes.MOST_REMAINDERS", 0)
    likelihood, _ = every_kind_of_nuisance(6000)
    found, stated = combine_against_ours(likelihood, tmp_path, one_sigma_each(likelihood, [0.14]))
    assert found > 0.3 and stated == pytest.approx(found, rel=0.3)


def test_combine_gets_a_change_of_rate_that_it_would_drop(tmp_path):
    """0.09% of 10^8 events is 9 statistical errors."""
    likelihood = simple(1e8, [Shape("pdf", np.full(len(X), 1.0009))], n_bins=1)
    found, _ = combine_against_ours(likelihood, tmp_path, one_sigma_each(likelihood, [0]))
    assert found < 0.01


def test_the_card_and_the_scaling_need_each_other(case):
    """`benchmarks/consumers.py` shows that text2workspace.py then fails without the scaling, or on a renamed card."""
    card = readers.Datacard(case.folder / "combine")
    guards = read(case.folder / "combine/scaling.json")[-1]["parameters"]
    needed = {tuple(line[2:4]): line[5].split(",")[0] for line in card.lines if line[0].startswith("needs_")}
    assert needed == dict.fromkeys(card.scaling, guards[0].removesuffix("[1]"))
    assert all(f"CMS_channel::{channel})" in " ".join(guards) for channel, _ in card.scaling)


def test_hs3_and_smefit_have_every_kind_of_nuisance(tmp_path):
    likelihood, data = every_kind_of_nuisance(6000)
    with warnings.catch_warnings(action="ignore", category=EftlearnWarning):
        export_likelihood(likelihood, ["hs3", "smefit"], tmp_path, data)
    workspace = read(tmp_path / "hs3/workspace.json")
    for values in one_sigma_each(likelihood, [0.2]):
        found = readers.hs3_yields(workspace, by_name(likelihood, values, read(tmp_path / "hs3/export.json")))
        np.testing.assert_allclose(found, expected(likelihood, values)[0], rtol=1e-9)
    objective = likelihood.combination.profile(joint_bins(likelihood), data).objective
    for c in (-0.3, 0.2):
        (ours,), _ = minimise(objective, objective.templates.theta(np.array([[c]])), (0,))
        assert poisson_chi2(tmp_path, "a")([c]) == pytest.approx(ours, rel=0.01)


def test_a_blind_channel_is_said_to_be_so(tmp_path):
    likelihood, data = every_kind_of_nuisance(6000)
    partly = Asimov(observed={"SIDEBAND": data["SIDEBAND"]})
    with warnings.catch_warnings(action="ignore", category=EftlearnWarning):
        exported = export_likelihood(likelihood, ["smefit", "popxf"], tmp_path, partly)
    assert all("Blind: signal." in " ".join(one.notes) for one in exported.values())
    (signal, _), (control, _) = readers.smefit_sets(tmp_path / "smefit")
    assert "Asimov" in signal["description"] and "observed" in control["description"]
    assert sum(control["data_central"]) == data["SIDEBAND"].total
    assert "observed" not in read(tmp_path / "popxf/yields.json")["metadata"]["misc"]


def test_combine_keeps_joined_names_apart(tmp_path):
    def channel(process):
        return Experiment(ONE, squared(X) / 3000, squared(X), 1, processes={process: X < 2}).likelihood()

    export_likelihood(Likelihood.combine({"a": channel("b_c"), "a_b": channel("c")}), "combine", tmp_path)
    assert len({"_".join(key) for key in readers.Datacard(tmp_path / "combine").columns}) == 2


def test_smefit_data_sets(case):
    for values in case.values[:2]:
        found = readers.smefit_yields(case.folder / "smefit", case.at("smefit", values))
        np.testing.assert_allclose(found, expected(case.likelihood, values)[0])
    sets = readers.smefit_sets(case.folder / "smefit")
    np.testing.assert_array_equal(np.hstack([data["data_central"] for data, _ in sets]), case.counts)
    np.testing.assert_allclose(np.hstack([np.diag(theory["theory_cov"]) for _, theory in sets]), case.variance)
    assert [data["luminosity"] for data, _ in sets] == [3, 0.7, 0.5]
    (first, _), _, (top, _) = sets
    step = 1e-5 * np.eye(7)[2]
    slope = (expected(case.likelihood, step) - expected(case.likelihood, -step))[0] / 2e-5
    np.testing.assert_allclose(first["systematics"][first["sys_names"].index("mu")], slope[:18], rtol=1e-6)
    assert (top["data_central"], top["sys_names"], top["sys_type"]) == (case.counts[-1], "top_norm", "ADD")


def poisson_chi2(folder, *names):
    spec = importlib.util.spec_from_file_location("poisson_chi2", folder / "smefit/poisson_chi2.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.BinnedPoisson(SimpleNamespace(name=names), None, folder / "smefit/poisson.json").compute_chi2


def test_smefit_poisson_is_our_profile_likelihood(case):
    chi2 = poisson_chi2(case.folder, "c_sm", "other", "cW")
    for c in case.values[:3, :2]:
        (ours,), _ = minimise(case.objective, case.objective.templates.theta(c[None]), (0, 1))
        assert chi2([c[1], 9, c[0]]) == pytest.approx(ours, rel=0.01)
    with pytest.raises(ValueError, match="none of the coefficients"):
        poisson_chi2(case.folder, "OpW")


def test_smefit_warns_of_sparse_bins(tmp_path):
    with pytest.warns(EftlearnWarning, match="4 of 4 bins expect fewer than 10"):
        export_likelihood(simple(20), "smefit", tmp_path)
    assert "runcard_poisson.yaml" in (tmp_path / "smefit/README.md").read_text().split("left out")[1]


def test_popxf(case):
    folder = case.folder / "popxf"
    content = read(folder / "yields.json")
    point = case.at("popxf", case.values[0])
    (total,) = expected(case.likelihood, case.values[0])
    np.testing.assert_allclose(readers.popxf_value(content["data"]["observable_central"], point), total)
    parts = [read(path)["data"]["observable_central"] for path in folder.glob("yields_*.json")]
    assert sum(readers.popxf_value(part, point).sum() for part in parts) == pytest.approx(total.sum())
    assert content["metadata"]["misc"]["observed"] == case.counts.tolist()
    errors = {name: np.array(one["('', '')"]) for name, one in content["data"]["observable_uncertainties"].items()}
    np.testing.assert_allclose(errors["MC_stats"] ** 2, case.variance)
    (entry,) = (one for key, one in read(folder / "correlations.json").items() if key != "$schema")
    slope = case.objective.templates.slopes(np.zeros((1, 7)))[1][0, 2]
    np.testing.assert_allclose(
        entry["correlations"]["mu"] * np.outer(errors["mu"], errors["mu"]), np.outer(slope, slope)
    )
    assert "custom" in content["metadata"]["basis"] and "top_norm" not in errors


def test_a_translation_gives_the_same_yields_in_other_coefficients(tmp_path):
    likelihood = experiment(squared(X, X * X), 2000).likelihood(observables={"x": X}, edges={"x": [-1, 0, 0.5, 1]})
    translate = {"smefit": {"A": "OpB / 2 - 2 * OWWW", "b": "OpB"}, "popxf": {"a": {"W": 1e6}, "b": 0}}
    options = {"translate": translate, "scale": 500, "wcxf": {"eft": "SMEFT", "basis": "Warsaw"}}
    export_likelihood(likelihood, ["smefit", "popxf"], tmp_path, options=options)
    found = readers.smefit_yields(tmp_path / "smefit", {"OWWW": 0.1, "OpB": 0.6})
    np.testing.assert_allclose(found, expected(likelihood, [0.1, 0.6])[0])
    content = read(tmp_path / "popxf/yields.json")
    found = readers.popxf_value(content["data"]["observable_central"], {"W": 3e-7})
    np.testing.assert_allclose(found, expected(likelihood, [0.3, 0])[0])
    assert (content["metadata"]["basis"], content["metadata"]["scale"]) == ({"wcxf": options["wcxf"]}, 500)


def test_a_name_that_is_reserved_in_another_case_is_kept(tmp_path):
    """SMEFiT refuses Opd, but OpD is one of its operators. Combine's workspace is w, and W an oblique parameter."""
    options = {"translate": {"smefit": {"a": "OpD"}, "combine": {"a": "W"}}}
    export_likelihood(simple(), ["smefit", "combine"], tmp_path, options=options)
    assert list(readers.smefit_sets(tmp_path / "smefit")[0][1]["LO"]) == ["SM", "OpD", "OpD*OpD"]
    assert read(tmp_path / "combine/scaling.json")[0]["parameters"][1].startswith("W[")


@pytest.mark.parametrize(
    ("formats", "options", "message"),
    [
        ("pyhf", None, "no format 'pyhf'"),
        ([], None, "No format"),
        (True, None, "no format True"),
        ("smefit", {"translate": {"smefit": {"a": "OpW"}}}, "leaves out b"),
        ("smefit", {"translate": {"smefit": {"a": "OpW", "z": "OpB"}}}, "translate.smefit: .* z, which is none"),
        ("popxf", {"wcxf": {"eft": "SMEFT", "basis": "Warsaw"}, "scale": 91}, "needs `scale` and `translate.popxf`"),
        ("hs3", {"scales": 91}, "scale"),
        ("hs3", {"cut": 900, "clipping": 900}, "both a cut and a clipping"),
        ("hs3", {"cut": 900}, "Export likelihood.cut"),
    ],
)
def test_wrong_settings_are_refused_and_nothing_is_written(tmp_path, formats, options, message):
    with pytest.raises(EftlearnError, match=message):
        export_likelihood(experiment(squared(X, X * X), 2000).likelihood(), formats, tmp_path, options=options)
    assert not list(tmp_path.iterdir())


def test_asimov_data_are_said_to_be_so_and_lie_in_the_range(tmp_path):
    likelihood = simple(1e5)
    exported = export_likelihood(likelihood, "hs3", tmp_path, Asimov({"a": 2}))["hs3"]
    workspace = read(tmp_path / "hs3/workspace.json")
    np.testing.assert_allclose(workspace["data"][0]["contents"], expected(likelihood, [2])[0], rtol=1e-6)
    assert workspace["domains"][0]["axes"][0]["max"] > 2.1
    for text in (str(exported), (tmp_path / "hs3/README.md").read_text()):
        assert "Asimov data: the expected yields at a = 2" in " ".join(text.split())


def test_cuts_and_clipping_are_exported_and_announced(tmp_path):
    def channel(energy, order=1):
        given = {"observables": {"x": X}, "edges": {"x": [-1, 0, 1]}, "spectators": {"m": energy}}
        return experiment(squared(X + 0.3) * [1, 1, order], 2000).likelihood(**given)

    def exported(likelihood):
        notes = " ".join(export_likelihood(likelihood, "popxf", tmp_path)["popxf"].notes)
        return notes, readers.popxf_value(read(tmp_path / "popxf/yields.json")["data"]["observable_central"], {"a": 1})

    notes, yields = exported(Likelihood.combine({"low": channel(X), "high": channel(X + 5)}).cut("m", 0.5))
    assert "In low, events with m above 0.5 are left out" in notes and "nothing of the channel high" in notes
    np.testing.assert_allclose(yields, 1000 / 3 * np.diff(np.array([0.3, 1.3, 1.8]) ** 3), rtol=1e-5)
    notes, yields = exported(channel(X).clipped("m", 0))
    assert "the EFT terms of events with m above 0 are left out" in notes and yields[1] == pytest.approx(1000)
    notes, _ = exported(channel(X, order=0))
    assert "No cut or clipping" in notes and "no quadratic terms" in notes


def test_noise_that_other_fitters_would_take_for_sensitivity_is_announced(tmp_path):
    weights = squared(np.random.default_rng(0).normal(0, 1, 3000)) * [1, 1, 0]
    likelihood = experiment(weights, 1e4, squared(X), [Normalisation("rate", 0.5)]).likelihood(
        observables={"x": X}, edges={"x": np.linspace(-1, 1, 41)}
    )
    with pytest.warns(EftlearnWarning, match="export will be too tight") as caught:
        notes = export_likelihood(likelihood, ["hs3", "smefit"], tmp_path)["smefit"].notes
    assert "from the hs3" in str(caught[0].message)
    assert "| [-inf, inf] |" in (tmp_path / "smefit/README.md").read_text()
    assert poisson_chi2(tmp_path, "a")([0.5]) > 3.84
    assert "it too takes Monte Carlo noise for an effect" in " ".join(notes)


def test_exporting_again_removes_our_old_files_and_keeps_the_users(tmp_path):
    export_likelihood(Likelihood.combine({"old": simple()}), "smefit", tmp_path)
    folder = tmp_path / "smefit"
    for name in ("runcard.yaml", "mine.txt"):
        (folder / name).write_text("mine")
    exported = export_likelihood(Likelihood.combine({"new": simple()}), "smefit", tmp_path)["smefit"]
    assert [path.name for path in folder.glob("eftlearn_*.yaml")] == ["eftlearn_new.yaml"]
    assert {path.name for path in folder.iterdir() if path.read_text() == "mine"} == {"mine.txt", "runcard.yaml.1.bak"}
    assert "runcard.yaml.1.bak" in str(exported) and len(list(folder.glob("*.bak"))) == 1


@given(st.lists(st.text("ab_-2µR ", max_size=4), unique=True, max_size=8))
def test_identifiers_are_valid_and_distinct(names):
    found = identifiers(names, "p", ["R"]).values()
    assert len({name.lower() for name in found if name != "R"}) == len(names)
    assert all(name.isascii() and name.isidentifier() and "__" not in name for name in found)


def test_the_pyhf_workspace_takes_nuisances_with_our_own_names():
    names = ["mu", "mu_nuisance", "staterror_tau"]
    nuisances = [Shape("mu", 1 + 0.05 * X), *(Normalisation(name, 0.03) for name in names[1:])]
    content = experiment(squared(X), 500, nuisances=nuisances).workspace({"a": 0.1}, squared(X[::6]), bins=4)
    config = pyhf.Workspace(content).model().config
    assert config.poi_name == "mu" and not config.param_set("mu").constrained
    assert set(config.parameters) == {*names, "mu_nuisance_nuisance", "staterror_tau_nuisance"}
