"""The cache keeps to its bound."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

import eftlearn
from eftlearn import EftlearnError, synthetic
from eftlearn.events import one_file
from eftlearn.machine import cache
from eftlearn.machine.cache import cached
from eftlearn.machine.locks import holding


@pytest.fixture(autouse=True)
def room_for_three(monkeypatch, tmp_path):
    monkeypatch.setenv("EFTLEARN_CACHE", str(tmp_path))
    monkeypatch.setenv("EFTLEARN_CACHE_SIZE", "3.5kB")


def use(letter):
    def load(path):
        if not path.exists():
            raise EftlearnError("absent")
        return path.read_text()

    return cached("events", letter, lambda: 1000 * letter, lambda text, path: path.write_text(text), load)


def entries(folder):
    return {path.read_text()[0]: path for path in Path(folder).glob("events-*.h5")}


def fill(folder):
    for age, letter in enumerate("abc"):
        use(letter)
        os.utime(entries(folder)[letter], (age, age))


def test_the_entry_used_longest_ago_goes_first(tmp_path):
    fill(tmp_path)
    use("a")
    use("d")
    assert sorted(entries(tmp_path)) == ["a", "c", "d"]
    assert use("b") == 1000 * "b"


def test_an_entry_in_use_stays(tmp_path):
    fill(tmp_path)
    with holding(entries(tmp_path)["a"].with_suffix(".lock"), wait=False):
        use("d")
    assert sorted(entries(tmp_path)) == ["a", "c", "d"]


def test_a_hit_does_not_list_the_folder(tmp_path, monkeypatch):
    """Or reading a thousand files again would look at a million entries."""
    fill(tmp_path)
    monkeypatch.setattr(cache, "_evict", lambda *_: pytest.fail("listed the folder"))
    assert use("a") == 1000 * "a"


def test_the_key_of_a_parsed_file_covers_all_the_code_that_reads_it():
    package, seen, pending = Path(eftlearn.__file__).parent, set(), ["events.one_file", "problems.zw.reconstruction"]
    while pending:
        place = package.joinpath(*pending.pop().split("."))
        for path in {place.with_suffix(".py"), place / "__init__.py"} - seen:
            if path.is_file():
                seen.add(path)
                for module, names in re.findall(r"from eftlearn\.?([\w.]*) import (\([^)]*|.*)", path.read_text()):
                    pending += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))] if module else []
    assert package / "common/streaming.py" in seen
    assert seen <= set(one_file._CODE)


def test_other_files_are_neither_counted_nor_removed(tmp_path):
    others = [tmp_path / name for name in ("events.h5", "zw-2024.h5", f"mine-{24 * 'a'}.h5", f"zw-{24 * 'a'}.h5.bak")]
    for path in others:
        path.write_bytes(bytes(5000))
        os.utime(path, (0, 0))
    (left := tmp_path / f".zw-{24 * 'a'}.h5.0123abcd.partial").write_bytes(bytes(5000))
    fill(tmp_path)
    assert all(path.exists() for path in others)
    assert len(entries(tmp_path)) == 3
    assert not left.exists()


def test_events_outlive_their_entry_and_one_too_large_evicts_nothing(tmp_path, monkeypatch, tighten):
    fill(tmp_path)
    expected = synthetic.generate(500, 2, cache=True).terms
    assert len(list(tmp_path.glob("*.h5"))) == len(entries(tmp_path)) == 3

    monkeypatch.setenv("EFTLEARN_CACHE_SIZE", "1MB")
    tighten()
    synthetic.generate(500, 2, cache=True)
    loaded = synthetic.generate(500, 2, cache=True)
    (entry,) = tmp_path.glob("synthetic-*.h5")
    entry.unlink()
    np.testing.assert_array_equal(loaded.terms, expected)
    np.testing.assert_array_equal(synthetic.generate(500, 2, cache=True).terms, expected)
