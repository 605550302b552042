import gzip
import os
import warnings

import pytest

from eftlearn import EftlearnError, EftlearnWarning, read_events
from eftlearn.events.paths import expand
from tests.events import made

LHE, NLO, HEPMC = "unweighted_events.lhe.gz", "events.lhe.gz", "tag_1_pythia8_events.hepmc.gz"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return [folder / name for name in names]


def test_a_process_directory_gives_the_average_of_its_runs(tmp_path):
    for seed in (0, 1):
        [path] = touch(tmp_path / "Events", f"run_0{seed + 1}/{LHE}")
        path.write_bytes(gzip.compress(made.lhe(seed=seed).encode()))
    touch(tmp_path, "Events/run_01/run_01_tag_1_banner.txt", f"SubProcesses/P1/G1/{NLO}")
    for folder in (tmp_path, tmp_path / "Events", tmp_path / "Events/run_*"):
        with warnings.catch_warnings(action="error"):
            sample = read_events(folder)
        assert (len(sample), sample.cross_section()) == (80, pytest.approx(2))
    made.assert_known(read_events(tmp_path / "Events/run_01"))


@pytest.mark.parametrize(
    ("chosen", "others", "why"),
    [
        ([f"run_01_decayed_1/{LHE}"], [f"run_01/{LHE}", f"run_02/{LHE}"], r"run_01, run_02 \(it is not decayed"),
        ([f"a_decayed_10/{LHE}", f"b_decayed_1/{LHE}"], [f"a_decayed_2/{LHE}"], r"a_decayed_2 \(.*again"),
        ([f"run_01/{LHE}"], [f"run_01/{HEPMC}", f"run_01/{NLO}", "run_01/tag_1_delphes_events.root"], "same events"),
        ([f"a/{HEPMC}", f"b/{HEPMC}"], [f"a/{LHE}"], f"a/{LHE} .*same events"),
        ([f"many_0/{LHE}", f"many_1/{LHE}"], [f"many/{LHE}"], "multi_run"),
        ([f"run_01/{NLO}"], [f"run_02_LO/{NLO}"], "run_02_LO .*at LO"),
        ([f"run_01/{LHE}"], ["run_02/run_02_tag_1_banner.txt"], "run_02 .*no event file"),
    ],
)
def test_no_run_counts_twice_and_the_choice_is_said(tmp_path, chosen, others, why):
    files = touch(tmp_path / "Events", *chosen, *others)
    for given in (tmp_path, tmp_path / "Events/*"):
        with pytest.warns(EftlearnWarning, match=f"chose {chosen[0]}.*left out.*{why}"):
            assert expand(given) == files[: len(chosen)]


def test_of_a_plain_and_a_compressed_copy_the_newer_is_taken(tmp_path):
    files = touch(tmp_path, f"Events/run_01/{LHE}", "Events/run_01/unweighted_events.lhe")
    for time, newer in enumerate(files, 2_000_000_000):
        os.utime(newer, (time, time))
        assert expand(tmp_path) == [newer]


def test_a_glob_that_takes_two_stages_of_a_run_is_warned_of(tmp_path):
    touch(tmp_path / "Events", f"run_01/{LHE}", f"run_01_decayed_1/{LHE}")
    with pytest.warns(EftlearnWarning, match="stages of one MadGraph run"):
        expand(tmp_path / f"Events/*/{LHE}")


@pytest.mark.parametrize(
    ("names", "message"),
    [(["a.lhe"], "no MadGraph run"), ([f"Events/a/{HEPMC}", "Events/a/tag_2_pythia8_events.hepmc"], "several HepMC")],
)
def test_folders_that_leave_the_files_open_are_refused(tmp_path, names, message):
    touch(tmp_path, *names)
    with pytest.raises(EftlearnError, match=message):
        expand(tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        b"# my runs\n\ndata/a 1.lhe\n  data/\xc3\xa9.lhe  # the second\n",
        b'\xef\xbb\xbf"data\\a 1.lhe";\r\n"data\\e\xcc\x81.lhe";\r\n;\r\n',
        "data/a 1.lhe\rdata/\xe9.lhe".encode("utf-16"),
        b"data/*.lhe",
    ],
)
def test_a_list_is_relative_to_itself_however_it_was_saved(tmp_path, content):
    *files, listing = touch(tmp_path / "odd [name]", "data/a 1.lhe", "data/\xe9.lhe", "files")
    listing.write_bytes(content)
    assert expand(listing) == files


def test_a_list_may_name_lists_and_process_directories(tmp_path, write):
    files = touch(tmp_path, "a.root", f"wz/Events/run_01/{LHE}")
    write("wz", "inner.txt")
    assert expand(write(f"{files[0]}\ninner.txt")) == files


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.lhe\n\nb.lhe", "events: line 3 .*'b.lhe': no such file"),
        ("gone/x.root", "line 1 .*no such file"),
        ("root://host//store/x.root", "is a URL"),
        ("a.lhe\n./a.lhe", "same file"),
        ("a.lhe\na.lhe.xz", "same file"),
        ("a.lhe\nevents", "includes itself"),
    ],
)
def test_faults_in_a_list_are_named(tmp_path, write, text, message):
    touch(tmp_path, "a.lhe", "a.lhe.xz")
    with pytest.raises(EftlearnError, match=message):
        expand(write(text))


@pytest.mark.parametrize("text", ["pt,w,file\n1,2,a.lhe\n3,4,a.lhe\n", "w\n1\n1\n", "file pt\na.lhe 3\n"])
def test_a_table_that_mentions_files_is_no_list(tmp_path, write, text):
    touch(tmp_path, "a.lhe", "1")
    table = write(text, "table.txt")
    assert expand(table) == [table]


RUNS = ["run [a]/wz [x] 1.lhe", "run [a]/wz [x] 2.lhe"]
# What those brackets would find as choices of characters, and a hidden file.
DECOYS = ["run a/wz x 1.lhe", "run a/wz x 3.lhe", "run [a]/.hidden.lhe"]


@pytest.mark.parametrize("way", ["absolute", "relative", "from home", "in a list", "in a list from home"])
@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("run [a]/*.lhe", RUNS),
        ("run [a]/*", RUNS),
        ("run [a]*/wz [x] ?.lhe", RUNS),
        ("run [a]/wz [x] [13].lhe", RUNS[:1]),
        ("*]/wz [x] 2.lhe", RUNS[1:]),
        ("**/run [a]/**/*.lhe", RUNS),
        ("run [[]a]/*.lhe", RUNS),
        ("run [ab]/wz x [23].lhe", DECOYS[1:2]),
    ],
)
def test_brackets_in_names_mean_themselves(tmp_path, monkeypatch, way, pattern, expected):
    home = tmp_path / "home [1]"
    touch(home, *RUNS, *DECOYS)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(home if way == "relative" else tmp_path)
    (home / "beside.txt").write_text(pattern)
    (tmp_path / "elsewhere.txt").write_text(f"~/{pattern}")
    given = {
        "absolute": home / pattern,
        "relative": pattern,
        "from home": f"~/{pattern}",
        "in a list": home / "beside.txt",
        "in a list from home": "elsewhere.txt",
    }
    assert [path.absolute() for path in expand(given[way])] == [home / name for name in expected]


@pytest.mark.parametrize("name", ["wz [a]", "wz*", "wz ?"])
def test_a_process_directory_may_have_glob_characters_in_its_name(tmp_path, name):
    files = touch(tmp_path / name, f"Events/run [1]/{LHE}", f"Events/run [2]/{LHE}")
    touch(tmp_path / "wz a", f"Events/run 1/{LHE}")
    for inside in ("", "Events", "Events/run*/", f"Events/*/{LHE}"):
        assert expand(f"{tmp_path}/{name}/{inside}") == files


def test_a_closing_slash_matches_only_folders(tmp_path):
    run_file, _ = touch(tmp_path, f"run_01/{LHE}", "run_01.lhe")
    assert expand(f"{tmp_path}/run*/") == [run_file]


def test_a_card_may_be_in_the_home_directory(tmp_path, monkeypatch, write):
    monkeypatch.setenv("HOME", str(tmp_path))
    write(made.lhe(), "a.lhe")
    write(made.card(), "card.dat")
    made.assert_known(read_events("~/a.lhe", card="~/card.dat", param_card="~/a.lhe"))
