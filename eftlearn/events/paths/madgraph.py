"""The event files of a MadGraph process directory.

MadGraph keeps the same events several times: before and after MadSpin (`run_01`, `run_01_decayed_1`), as the parts of
a `multi_run` and merged (`name_0`, `name`), and as LHE, HepMC and Delphes files. Each must count once.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.compression import without_compression_suffix

# In order of preference: only the LHE file says at which points its weights were computed.
_FORMATS = {
    "LHE": ("unweighted_events.lhe", "events.lhe"),
    "HepMC": ("*.hepmc",),
    "Delphes": ("*delphes_events.root",),
}


def runs_in(folder: Path) -> list[Path]:
    """The runs of a process directory or of its `Events`; any other folder is taken for one run."""
    events = folder if folder.absolute().name == "Events" else folder / "Events"
    return sorted(run for run in events.iterdir() if run.is_dir()) if events.is_dir() else [folder]


def choose_files(runs: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """One file for each independent run, all at the same stage, and what was left out and why."""
    found = {run: {name: files for name in _FORMATS if (files := _files(run, name))} for run in runs}
    kept = [run for run in runs if found[run]]
    left_out = [(run, "it has no event file") for run in runs if not found[run]]

    def leave(unwanted: list[Path], why: str) -> None:
        left_out.extend((run, why) for run in unwanted)
        kept[:] = [run for run in kept if run not in unwanted]

    origins = {_origin(run) for run in kept}
    leave([run for run in kept if Path(f"{_origin(run)}_0") in origins], "it merges the parts of a multi_run")
    if not all(_origin(run).name.endswith("_LO") for run in kept):
        leave([run for run in kept if _origin(run).name.endswith("_LO")], "it is at LO, unlike the others")
    if any(map(_decays, kept)):
        leave([run for run in kept if not _decays(run)], "it is not decayed by MadSpin")
        last = {_origin(run): run for run in sorted(kept, key=_decays)}
        leave([run for run in kept if run != last[_origin(run)]], "its events were decayed again later")
    chosen = max(_FORMATS, key=lambda name: sum(name in found[run] for run in kept))
    leave([run for run in kept if chosen not in found[run]], f"it has no {chosen} file")

    files = []
    for run in kept:
        file, *others = found[run][chosen]
        if others:
            raise EftlearnError(
                f"{run}: has several {chosen} files, which may hold the same events: {file.name}, {others[0].name}. "
                "Name the files that you want."
            )
        files.append(file)
        left_out += [(same[0], "it has the same events") for name, same in found[run].items() if name != chosen]
    reasons: dict[str, list[str]] = {}
    for path, why in left_out:
        reasons.setdefault(why, []).append(path.name if path in found else short_name(path))
    return files, [f"{first_few(names)} ({why})" for why, names in reasons.items()]


def repeated_events(files: Sequence[Path]) -> tuple[Path, Path] | None:
    """Two files, if there are any, that are stages of one MadGraph run."""
    seen: dict[Path, tuple[Path, object]] = {}
    for file in files:
        run = file.absolute().parent
        if run.parent.name == "Events" and (name := next((name for name in _FORMATS if _is(file, name)), None)):
            stage = (run.name, name)
            first, first_stage = seen.setdefault(_origin(run), (file, stage))
            if stage != first_stage:
                return first, file
    return None


def short_name(file: Path) -> str:
    return f"{file.parent.name}/{file.name}"


def _files(run: Path, kind: str) -> list[Path]:
    """Of a file that is there both plain and compressed, the newer one."""
    by_age = sorted((file for file in run.iterdir() if file.is_file()), key=lambda file: (file.stat().st_mtime, file))
    plain = {without_compression_suffix(file): file for file in by_age if not file.name.startswith(".")}
    matches = (sorted(file for name, file in plain.items() if name.match(pattern)) for pattern in _FORMATS[kind])
    return next(filter(None, matches), [])


def _is(file: Path, kind: str) -> bool:
    return any(map(without_compression_suffix(file).match, _FORMATS[kind]))


def _origin(run: Path) -> Path:
    """The run whose events MadSpin decayed, or this one."""
    return run.parent / re.sub(r"(?<=.)(_decayed_\d+)+$", "", run.name)


def _decays(run: Path) -> list[int]:
    return [int(number) for number in re.findall(r"_decayed_(\d+)", run.name)]
