"""The event files of a MadGraph process directory.

MadGraph keeps the same events several times: before and after MadSpin (`run_01`, `run_01_decayed_1`), as the parts of
a `multi_run` and merged (`name_0`, `name`), and as LHE, HepMC and Delphes files. Each must count once.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.compression import without_compression_suffix

# In order of preference: only the LHE file says at which points its weights were computed.
_NAMES_OF_FORMAT = {
    "LHE": ("unweighted_events.lhe", "events.lhe"),
    "HepMC": ("*.hepmc",),
    "Delphes": ("*delphes_events.root",),
}
_DECAY = re.compile(r"_decayed_(\d+)")
_ALL_DECAYS_AT_THE_END = re.compile(r"(?<=.)(_decayed_\d+)+$")


def event_files(folders: Sequence[Path], notes: list[str]) -> list[Path]:
    """One file for each independent run in the folders. `notes` is told what was left out."""
    files = []
    try:
        for events_folder, runs in _runs_by_process(folders).items():
            files += _files_of_process(events_folder, runs, notes)
    except PermissionError as error:
        raise EftlearnError(f"{error.filename}: may not be read. Check its permissions.") from None
    return files


def _runs_by_process(folders: Sequence[Path]) -> dict[Path, list[Path]]:
    """The folders of the runs, under the folder that holds them."""
    runs: dict[Path, list[Path]] = {}
    for folder in folders:
        for run in _runs_in(folder) or [folder]:
            runs.setdefault(run.parent, []).append(run)
    return runs


def _runs_in(folder: Path) -> list[Path]:
    """The runs of a process directory or of its `Events`; any other folder is taken for one run."""
    events_folder = folder if folder.absolute().name == "Events" else folder / "Events"
    if not events_folder.is_dir():
        return [folder]
    return sorted(run for run in events_folder.iterdir() if run.is_dir())


def _files_of_process(events_folder: Path, runs: Sequence[Path], notes: list[str]) -> list[Path]:
    choice = _ChoiceOfRuns(runs)
    choice.leave_out_empty()
    choice.leave_out_merged()
    choice.prefer_nlo()
    choice.prefer_last_decay()
    files = choice.files_in_commonest_format()
    if not files:
        where = runs[0] if len(runs) == 1 else events_folder
        raise EftlearnError(
            f"{where}: is a folder, but has no MadGraph run with events. "
            f"Name the files in it, as in {where / '*.lhe.gz'}."
        )
    if choice.left_out:
        chosen = first_few(map(_short_name, files))
        left_out = "; ".join(f"{first_few(names)} ({reason})" for reason, names in choice.left_out.items())
        notes.append(f"{events_folder}: chose {chosen}, and left out {left_out}. To choose otherwise, name the files.")
    return files


class _ChoiceOfRuns:
    """The runs of one process, narrowed down to independent ones at the same stage.

    Attributes:
        left_out: For each reason, the names of the runs or files that it excluded.
    """

    def __init__(self, runs: Sequence[Path]) -> None:
        self.runs = list(runs)
        self.left_out: dict[str, list[str]] = {}
        self._files = {run: _files_by_format(run) for run in runs}

    def leave_out_empty(self) -> None:
        self._leave_out([run for run in self.runs if not self._files[run]], "it has no event file")

    def leave_out_merged(self) -> None:
        origins = {_origin(run) for run in self.runs}
        merged = [run for run in self.runs if Path(f"{_origin(run)}_0") in origins]
        self._leave_out(merged, "it merges the parts of a multi_run")

    def prefer_nlo(self) -> None:
        at_lo = [run for run in self.runs if _origin(run).name.endswith("_LO")]
        if at_lo != self.runs:
            self._leave_out(at_lo, "it is at LO, unlike the others")

    def prefer_last_decay(self) -> None:
        undecayed = [run for run in self.runs if not _decay_numbers(run)]
        if undecayed == self.runs:
            return
        self._leave_out(undecayed, "it is not decayed by MadSpin")
        last = {_origin(run): run for run in sorted(self.runs, key=_decay_numbers)}
        earlier = [run for run in self.runs if run != last[_origin(run)]]
        self._leave_out(earlier, "its events were decayed again later")

    def files_in_commonest_format(self) -> list[Path]:
        chosen = max(_NAMES_OF_FORMAT, key=self._count_runs_with)
        self._leave_out([run for run in self.runs if chosen not in self._files[run]], f"it has no {chosen} file")
        return [self._only_file(run, chosen) for run in self.runs]

    def _count_runs_with(self, file_format: str) -> int:
        return sum(file_format in self._files[run] for run in self.runs)

    def _only_file(self, run: Path, chosen: str) -> Path:
        """The run's file in the `chosen` format. Those in other formats are left out."""
        file, *others = self._files[run][chosen]
        if others:
            raise EftlearnError(
                f"{run}: has several {chosen} files, which may hold the same events: {file.name}, {others[0].name}. "
                "Name the files that you want."
            )
        for file_format, files in self._files[run].items():
            if file_format != chosen:
                self.left_out.setdefault("it has the same events", []).append(_short_name(files[0]))
        return file

    def _leave_out(self, unwanted: Sequence[Path], reason: str) -> None:
        for run in unwanted:
            self.left_out.setdefault(reason, []).append(run.name)
        self.runs = [run for run in self.runs if run not in unwanted]


class _Stage(NamedTuple):
    """One of the forms in which MadGraph keeps the events of a run."""

    run_name: str
    file_format: str


def two_stages_of_one_run(files: Sequence[Path]) -> tuple[Path, Path] | None:
    """Two of the files that hold the same events, if there are such."""
    first_of_origin: dict[Path, tuple[Path, _Stage]] = {}
    for file in files:
        run = file.absolute().parent
        file_format = _format_of(file) if run.parent.name == "Events" else None
        if file_format is None:
            continue
        stage = _Stage(run.name, file_format)
        first_file, first_stage = first_of_origin.setdefault(_origin(run), (file, stage))
        if stage != first_stage:
            return first_file, file
    return None


def _files_by_format(run: Path) -> dict[str, list[Path]]:
    """The run's event files. Of a format's several names, the first that is there counts."""
    newest = _newest_copies(run)
    found: dict[str, list[Path]] = {}
    for file_format, patterns in _NAMES_OF_FORMAT.items():
        for pattern in patterns:
            files = sorted(file for uncompressed, file in newest.items() if uncompressed.match(pattern))
            if files:
                found.setdefault(file_format, files)
    return found


def _newest_copies(run: Path) -> dict[Path, Path]:
    """The files by their uncompressed names. Of one that is there both plain and compressed, the newer."""
    files = [file for file in run.iterdir() if file.is_file() and not file.name.startswith(".")]
    files.sort(key=lambda file: (file.stat().st_mtime, file))
    return {without_compression_suffix(file): file for file in files}


def _format_of(file: Path) -> str | None:
    uncompressed = without_compression_suffix(file)
    for file_format, patterns in _NAMES_OF_FORMAT.items():
        if any(uncompressed.match(pattern) for pattern in patterns):
            return file_format
    return None


def _short_name(file: Path) -> str:
    return f"{file.parent.name}/{file.name}"


def _origin(run: Path) -> Path:
    """The run whose events MadSpin decayed, or this one."""
    return run.parent / _ALL_DECAYS_AT_THE_END.sub("", run.name)


def _decay_numbers(run: Path) -> list[int]:
    """[2] for `run_01_decayed_2`, and none for a run that MadSpin has not decayed."""
    return [int(number) for number in _DECAY.findall(run.name)]
