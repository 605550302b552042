"""HepMC files written from the description of the format, with the polynomials of `made`."""

import lzma
import re
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events.formats import open_source
from eftlearn.events.formats.hepmc import parsing, source
from eftlearn.events.options import ReadOptions
from eftlearn.events.weights import variations
from tests.events import made

N = 40
PT, TERMS = made.truth(N)
SM, AT_POINTS = TERMS[:, 0], made.at_points(TERMS).T
SPELT = ["sm", "cW_1", "cW_m1", "cB_2", "cB_m2", "cW_1_cB_2", "cW_m0p5_cB_1"]
EFT = {f"EFTrwgt{k}_{name}": weights for k, (name, weights) in enumerate(zip(SPELT, AT_POINTS, strict=True))}
pytestmark = pytest.mark.filterwarnings("error::eftlearn.EftlearnWarning")


def hepmc(weights, version=3, stated=2.0, unit="GEV", named=True, attempted=-1):
    """An electron with a photon in its cone, a jet of two pions and a neutrino. Version 2 sorts the weights by name."""
    names = sorted(weights) if version == 2 and named else list(weights)
    listing = "IO_GenEvent" if version == 2 else "Asciiv3"
    text = ["", "HepMC::Version 3.02.05", f"HepMC::{listing}-START_EVENT_LISTING"]
    text += ["W " + "\\|".join(names)] * (version == 3 and named)
    for e, so_far in enumerate(np.broadcast_to(0 if stated is None else stated, N)):
        values = " ".join(f"{weights[name][e]:.16e}" for name in names)
        final = [(11, PT[e] - 5, 0, 0), (22, 5, 0, 0), (211, 0, 30, 3), (-211, 0, 20, -2), (-12, -PT[e], -50, 7)]
        rows = []
        for pdg, *p in [(2212, 0, 0, 7000), *final]:
            momentum = np.array([*p, np.linalg.norm(p)]) * (1000 if unit == "MEV" else 1)
            rows.append(f"{pdg} {' '.join(map(str, momentum))} 0 {4 if pdg == 2212 else 1}")
        if version == 2:
            text += [f"E {e} -1 0 0 0 0 0 1 1 0 0 {len(names)} {values}"]
            text += [f"N {len(names)} " + " ".join(f'"{name.format(e)}"' for name in names)] * named
            text += [f"U {unit} MM", *[f"C {so_far} 0.1"] * bool(stated is not None), "V -1 0 0 0 0 0 1 5 0"]
            text += [f"P {i} {row} 0 0 {-1 if i == 1 else 0} 0" for i, row in enumerate(rows, 1)]
        else:
            text += [f"E {e} 1 6", f"U {unit} MM", f"W {values}", f"A 0 GenCrossSection {so_far} 0.1 -1 {attempted}"]
            text += [f"P {i} {0 if i == 1 else 1} {row}" for i, row in enumerate(rows, 1)]
    return "\n".join([*text, f"HepMC::{listing}-END_EVENT_LISTING", ""])


def launches(form):
    return {form.format(k): weights for k, weights in enumerate(AT_POINTS)}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("unit", ["GEV", "MEV"])
def test_points_spelt_in_names_and_objects_in_gev(write, monkeypatch, version, unit):
    monkeypatch.setattr(parsing, "_READ_BYTES", 777)
    monkeypatch.setattr(source, "_CHUNK_PARTICLES", 100)
    text = hepmc({"Weight": 7 * SM} | {name: 7 * weights for name, weights in EFT.items()}, version, unit=unit)
    observables = {"lepton": "leptons[0].pt", "jet": "jets[0].pt", "n": "count(jets)", "missing": "met.pt"}
    path = write(lzma.compress(text.replace("\n", "\r\n").encode()))
    with pytest.warns(EftlearnWarning, match="states 2 pb, but .* the sum 14"):
        sample = read_events(path, observables=observables)
    made.assert_known(sample)
    expected = [PT, np.full(N, 50), np.ones(N), np.hypot(PT, 50)]
    np.testing.assert_allclose(list(sample.observables.values()), expected)


@pytest.mark.parametrize(
    ("version", "nominal", "form"),
    [(2, "Weight_MERGING=0.000", "id=p{}_MERGING=0.000"), (3, "Weight", "AUX_p{}"), (3, "", "p{}_nlo")],
)
def test_a_card_or_points_find_their_weights_by_name(write, version, nominal, form):
    others = {"p1_lo": 3 * SM} if "nlo" in form else {}
    path = write(hepmc({nominal: SM, **others, **dict(reversed(launches(form).items()))}, version))
    by_name = {f"p{k}": point for k, point in enumerate(made.POINTS)}
    made.assert_known(read_events(path, card=write(made.card(), "card"), generation_point={}))
    made.assert_known(read_events(path, points=by_name))
    with pytest.warns(EftlearnWarning, match="does not say what the weights p.* are"):
        assert read_events(path).coefficients == ()
    with pytest.raises(EftlearnError, match="has none of the weights q0"):
        read_events(path, card=write(made.card().replace("=p", "=q"), "other"))


def test_a_list_of_points_follows_the_numbers_of_names_that_were_sorted_as_text(write):
    numbered = {f"rwgt_{k}": weights for k, weights in enumerate(AT_POINTS, 7)}
    made.assert_known(read_events(write(hepmc({"Weight": SM, "1": 2 * SM, **numbered}, 2)), points=made.POINTS))
    with pytest.raises(EftlearnError, match="sorted by name"):
        read_events(write(hepmc({"Weight": SM, **launches("p{}")}, 2)), points=made.POINTS)


@pytest.mark.parametrize(("version", "named"), [(2, False), (2, True), (3, False)])
def test_unnamed_weights_are_matched_by_position(write, version, named):
    columns = [SM, *(k * SM for k in range(2, 7)), *AT_POINTS]
    path = write(hepmc({str(k): weights for k, weights in enumerate(columns)}, version, named=named))
    made.assert_known(read_events(path, points=made.POINTS, offset=6))


def test_names_with_line_breaks_or_changing_values_do_not_upset_the_events(write):
    odd = {"0.05_#_ORIG:_0.0\nPARAM_CARD_SMEFT_2_MERGING=0.000": 3 * SM, "smin={}.5": SM}
    with pytest.warns(EftlearnWarning, match="does not say what the weights 0.05_#_ORIG:_0.0 PARAM"):
        sample = read_events(write(hepmc({"Weight_MERGING=0.000": SM, **odd}, 2)))
    assert (len(sample), sample.variations) == (N, {})


def test_a_nominal_weight_without_a_known_name_is_not_guessed_in_silence(write):
    weights = {"central": SM, "MUR2_MUF2": SM * PT / 100}
    with pytest.raises(EftlearnError, match="Name it with the option weight"):
        read_events(write(hepmc(weights, 2)))
    with pytest.warns(EftlearnWarning, match="first weight, central, is taken"):
        read_events(write(hepmc(weights, 3)))
    np.testing.assert_allclose(read_events(write(hepmc(weights, 2)), weight="central").weights(), SM)


def test_events_that_the_merging_vetoes_leave_the_running_cross_section(write):
    """The shower ran in two parts, each of which counts up to the 2 pb before merging."""
    merged = SM * (np.arange(N) % 4 > 0)
    weights = {"Weight_MERGING=30.000": SM, "Weight_MERGING=45.000": merged, "MUF=2.0_MUR=2.0_MERGING=45.000": merged}
    path = write(hepmc(weights, 2, stated=np.tile(2 * np.cumsum(SM[: N // 2]), 2)))
    np.testing.assert_allclose(read_events(path).weights(), merged)
    del weights["MUF=2.0_MUR=2.0_MERGING=45.000"]
    with pytest.raises(EftlearnError, match="several merging scales"):
        read_events(write(hepmc(weights, 2)))


@pytest.mark.parametrize(
    ("weights", "settings"),
    [
        ({"Weight": N * SM}, {}),
        ({"Weight": SM / 1e9}, {}),
        ({"Weight": np.ones(N)}, {}),
        ({"Weight": 120 * SM, "EXTRA__NTrials": np.full(N, 3)}, {}),
        ({"Weight": 120 * SM, "NTrials": np.full(N, 3)}, {"stated": None, "version": 2}),
        ({"Weight": 120 * SM}, {"stated": None, "attempted": 120}),
    ],
)
def test_each_generator_s_convention_gives_the_cross_section(write, weights, settings):
    sample = read_events(write(hepmc(weights, **settings)))
    assert (sample.cross_section(), sample.variations) == (pytest.approx(2), {})


def test_a_file_without_a_cross_section_needs_one(write):
    path = write(hepmc({"Weight": SM}, 2, stated=None))
    with pytest.raises(EftlearnError, match="no cross section"):
        read_events(path)
    assert read_events(path, cross_section=3).cross_section() == pytest.approx(3)


@pytest.mark.parametrize("form", ["MUR{}_MUF{}_PDF{}", "MUR={}__MUF={}__LHAPDF={}", "AUX_MUR={}_MUF={}_PDF={}"])
def test_scale_and_pdf_weights_are_those_of_an_lhe_file(write, form):
    known = {(2, 2, 100): 0.9, (0.5, 0.5, 100): 1.2, (1, 1, 100): 1, (1, 1, 101): 1.1, (1, 1, 102): 0.9, (1, 1, 900): 5}
    other = {"ME_ONLY_MUR2_MUF2_PDF100": 4 * SM, "isr:muRfac=2.0": 4 * SM}
    sample = read_events(write(hepmc({"Weight": SM, **other, **{form.format(*k): f * SM for k, f in known.items()}})))
    np.testing.assert_allclose(np.transpose(variations.scales(sample)["mu"](sample)), [[0.9, 1.2]] * N)
    np.testing.assert_allclose(np.abs(variations.pdfs(sample, "hessian")["pdf_1"](sample)[0] - 1), 0.1)


def test_scale_names_that_pythia_made_up_are_doubted(write):
    scales = {f"MUR{mur}_MUF{muf}": SM for mur in (1.0, 2.0, 0.5) for muf in (1.0, 2.0, 0.5)}
    path = write(hepmc({"Weight": SM, **scales}))
    read_events(path, variations=False)
    with pytest.warns(EftlearnWarning, match="muR and muF are swapped"):
        read_events(path)


def test_weights_on_another_scale_are_taken_relative_to_the_central_variation(write):
    scaled = {name: PT * w for name, w in {"MUR1_MUF1": SM, "MUR2_MUF2": 0.9 * SM, **EFT}.items()}
    with pytest.warns(EftlearnWarning, match="MUR1_MUF1 is .* times the nominal weight"):
        sample = read_events(write(hepmc({"Weight": SM, "fsr:muRfac=2": 1.1 * SM, **scaled})))
    made.assert_known(sample)
    np.testing.assert_allclose(
        [sample.variations[name] for name in ("muR2_muF2", "fsr:muRfac=2")], [[0.9] * N, [1.1] * N]
    )


def test_the_selection_keeps_the_clustering_for_later_files(write):
    path = write(hepmc({"Weight": SM}))
    sample = read_events(path, observables={"jet": "jets[0].pt"}, clustering={"jet_radius": 0.1})
    again = read_events(path, **sample.metadata["selection"])
    np.testing.assert_allclose(again.observables["jet"], 30)


@pytest.mark.parametrize(
    ("beam", "identical"), [("2212 0 0 -7000 7000", True), ("-2212 0 0 -7000 7000", False), ("2212 0 0 -9 9", False)]
)
def test_the_beams_tell_whether_events_may_be_mirrored(write, beam, identical):
    text = hepmc({"Weight": SM})
    assert open_source(write(text), ReadOptions()).identical_beams is None
    text = text.replace(" 1 6\n", " 1 7\n").replace("\nE 1 ", f"\nP 7 0 {beam} 0 4\nE 1 ", 1)
    text = text[: text.index("\nE 1 ")] + text[text.rindex("\nHepMC") :]
    assert open_source(write(text), ReadOptions()).identical_beams is identical


def test_missing_units_are_not_guessed_in_silence(write):
    with pytest.warns(EftlearnWarning, match="states no units"):
        read_events(write(hepmc({"Weight": SM}, 2).replace("U GEV MM\n", "")))


def without_line(text, start):
    at = text.rindex(start)
    return text[:at] + text[text.index("\n", at + 1) :]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: text.index("\nE 30") + 1], "truncated in event 30"),
        (lambda text: text[:-100], "truncated in event 40"),
        (lambda text: without_line(text, "\nP 4"), "event 40 does not have the particles"),
        (lambda text: text + text, "a second file begins after event 40"),
        (lambda text: text.replace("U GEV", "U TEV"), "momenta in TEV"),
        (lambda text: text.replace(" 30.0 ", " nan "), "NaN or infinite in event 1"),
        (lambda text: text[: text.index("\nE 0")] + text[text.rindex("\nHepMC") :], "holds no events"),
    ],
)
def test_damage_is_refused_with_one_message(write, capfd, version, damage, message):
    with pytest.raises(EftlearnError, match=f"events: .*{message}"):
        read_events(write(damage(hepmc({"Weight": SM}, version))))
    assert capfd.readouterr() == ("", "")


def test_particles_that_pyhepmc_would_drop_are_noticed(write):
    text = re.sub(" 1 5 0\nP 1 .*", " 0 5 0", hepmc({"Weight": SM}, 2))
    with pytest.raises(EftlearnError, match="a vertex that nothing enters"):
        read_events(write(text))


@pytest.mark.parametrize("package", ["pyhepmc", "fastjet"])
def test_a_missing_package_is_reported_with_its_extra(write, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(EftlearnError, match=rf"{package}.*pip install '\.\[hepmc\]'"):
        read_events(write(hepmc({"Weight": SM})))


def test_the_libraries_print_nothing(write):
    program = "import sys, eftlearn; eftlearn.read_events(sys.argv[1], observables=['count(jets)'])"
    done = subprocess.run([sys.executable, "-c", program, write(hepmc({"Weight": SM}))], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.parametrize(
    ("name", "events", "cross_section", "factor"),
    [
        ("madgraph_pythia.hepmc.gz", 10, 6.9204937e8, 1.0),
        ("version2.hepmc", 6, 721.3570636, 320.2340985 / 254.6123155),
        ("version3.hepmc", 1, 85.8438567, 101.36 / 86.3004),
    ],
)
def test_public_files(samples, name, events, cross_section, factor):
    with pytest.warns(EftlearnWarning, match="times the nominal weight") if "madgraph" in name else nullcontext():
        sample = read_events(samples / "hepmc" / name)
    found = len(sample), sample.cross_section(), sample.variations["muR0.5_muF1"][0]
    assert found == pytest.approx((events, cross_section, factor))


def test_particles_without_a_vertex_are_refused(write):
    text = hepmc({"Weight": SM}, version=2).replace("V -1 0 0 0 0 0 1 5 0\n", "", 1)
    with pytest.raises(EftlearnError, match="event 1 does not have the particles that it announces"):
        read_events(write(text))
