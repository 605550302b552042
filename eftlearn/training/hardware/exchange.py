"""Under DDP the first rank alone reads the user's files and prepares the model. Each other rank maps just its shard.

The first rank leaves both in a folder of the run directory, and keeps a sign of life there, so that nobody takes what
a killed job has left. A rank that never sees a sign, as on a node without that directory, reads the files itself. One
that can tell that the first rank has ended leaves too, since torch would wait half an hour for it.
"""

import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.common.targets import as_data
from eftlearn.errors import EftlearnError
from eftlearn.events import hand_over
from eftlearn.models.loading import load_model
from eftlearn.models.ratio import Classifier
from eftlearn.training.plan import Plan
from eftlearn.training.plugins import code_named_by
from eftlearn.training.points.wilson import WilsonPoints
from eftlearn.training.preparing import Start
from eftlearn.training.settings import Settings

_PREFIX = ".ranks-"
_SIGN = "alive"
_WITHDRAWN = ".withdrawn"
_FOLDS = ".folds"
_SECONDS_BETWEEN_SIGNS = 1.0
_SECONDS_BETWEEN_LOOKS = 0.2
_PATIENCE_SECONDS = 120.0  # well above the minute that a shared file system may take to show another node's writing
_SAMPLES = ("train", "validation")

# Given how to make the start of the training with these settings, it gives the start. Each fold has its own seed.
Exchange = Callable[[Callable[[], Start], Settings], Start]


class FirstRankEnded(Exception):
    """It has refused to start, was killed, or had nothing left to train. Its exit status tells which."""


class _SignOfLife:
    """A folder in which a thread keeps changing a file, from `start` until `end` removes it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.ended = threading.Event()
        self.thread = threading.Thread(target=self._keep_changing, daemon=True)

    def start(self) -> None:
        self.thread.start()

    def end(self) -> None:
        self.ended.set()
        self.thread.join()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _keep_changing(self) -> None:
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)  # a quick `send` may have made it
            for number in count():
                (self.folder / _SIGN).write_text(str(number))
                if self.ended.wait(_SECONDS_BETWEEN_SIGNS):
                    return


@dataclass(frozen=True)
class Sender:
    """The first rank's `Exchange`, which writes into its `folder` under the run's lock."""

    folder: Path

    def __call__(self, make: Callable[[], Start], settings: Settings) -> Start:
        start = make()
        for abandoned in set(self.folder.parent.glob(f"{_PREFIX}*")) - {self.folder}:
            shutil.rmtree(abandoned, ignore_errors=True)
        place = self.folder / str(settings.seed)
        try:
            _write(start, place)
        except (OSError, EftlearnError):  # a full quota costs only the time of reading on every rank
            _withdraw(place)
        return start

    def announce_folds(self, n_folds: int) -> None:
        """In the name of an empty file, which is never seen half written."""
        self.folder.mkdir(exist_ok=True)
        (self.folder / f"{n_folds}{_FOLDS}").touch()


@contextmanager
def sending(directory: Path) -> Iterator[Sender]:
    """For the first rank, from before it reads the events until training ends."""
    is_new = not directory.exists()
    folder = directory / f"{_PREFIX}{uuid.uuid4().hex}"
    sign_of_life = _SignOfLife(folder)
    sign_of_life.start()
    try:
        yield Sender(folder)
    finally:
        sign_of_life.end()
        with suppress(OSError):
            if is_new:
                directory.rmdir()  # if nothing came of the run


@dataclass
class Receiver:
    """A further rank's `Exchange`. It raises `FirstRankEnded` if there is no rank to train with.

    Attributes:
        surely_shared: Whether the first rank's sign of life must show in `directory` if there is one.
        on_its_own: Whether it has had to read the files itself, which it then does for every later fold too.
    """

    directory: Path
    surely_shared: bool = False
    on_its_own: bool = False

    def __call__(self, make: Callable[[], Start], settings: Settings) -> Start:
        start = self._wait_for_start(settings)
        self.on_its_own = start is None
        return start or make()

    def announced_folds(self) -> int | None:
        """The number of folds, or None if this rank must read the files itself."""
        for folder in self._folder_at_each_sign():
            for announcement in folder.glob(f"*{_FOLDS}"):
                return int(announcement.stem)
        self.on_its_own = True
        return None

    def _wait_for_start(self, settings: Settings) -> Start | None:
        """None if this rank must read the files itself."""
        for folder in self._folder_at_each_sign():
            place = folder / str(settings.seed)
            if place.with_suffix(_WITHDRAWN).exists():
                return None
            if place.with_suffix(".h5").exists():
                try:
                    return _read(place, settings)
                except (OSError, EftlearnError):
                    return None
        return None

    def _folder_at_each_sign(self) -> Iterator[Path]:
        """The first rank's folder. It ends without an error only if that is out of this rank's sight."""
        if self.on_its_own:
            return
        was_alive = False
        for folder in _living(self.directory):
            was_alive = True
            yield folder
        if was_alive or self.surely_shared:
            text = f"{self.directory}: the first rank shows no sign of life there, so this rank ends too."
            raise FirstRankEnded(text)


def _living(directory: Path) -> Iterator[Path]:
    """A first rank's folder at each sign of life, until it is removed or silent.

    Silence is counted in looks, so that neither the nodes' clocks nor a suspension of the job play a part.
    """
    last_signs: dict[Path, str] = {}
    seen_alive: set[Path] = set()
    silent_looks = 0
    while silent_looks * _SECONDS_BETWEEN_LOOKS < _PATIENCE_SECONDS:
        if seen_alive and not any(folder.exists() for folder in seen_alive):
            return
        silent_looks += 1
        for folder, sign in _signs_in(directory).items():
            has_changed = last_signs.get(folder, sign) != sign
            last_signs[folder] = sign
            if has_changed:
                silent_looks = 0
                seen_alive.add(folder)
                yield folder
        time.sleep(_SECONDS_BETWEEN_LOOKS)


def _signs_in(directory: Path) -> dict[Path, str]:
    signs = {}
    for folder in directory.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            signs[folder] = (folder / _SIGN).read_text()
    return signs


def _write(start: Start, place: Path) -> None:
    """The model file comes last and whole, and describes the rest."""
    about: dict[str, Any] = {"wilson": as_data(start.wilson), "plan": as_data(start.plan)}
    place.parent.mkdir(parents=True, exist_ok=True)
    for name in _SAMPLES:
        with place.with_suffix(f".{name}").open("wb") as stream:
            about[name] = hand_over.write(getattr(start, name).unchecked(variations={}), stream)
    start.model.metadata["start"] = about
    try:
        start.model.save(place.with_suffix(".h5"))
    finally:
        del start.model.metadata["start"]


def _withdraw(place: Path) -> None:
    """Free the space of what could not be written whole, and tell the other ranks not to wait for it."""
    for name in _SAMPLES:
        place.with_suffix(f".{name}").unlink(missing_ok=True)
    place.with_suffix(_WITHDRAWN).touch()


def _read(place: Path, settings: Settings) -> Start:
    model = load_model(place.with_suffix(".h5"), trust=code_named_by(settings.model))
    assert isinstance(model, Classifier)
    about = model.metadata.pop("start")
    samples = {}
    for name in _SAMPLES:
        with place.with_suffix(f".{name}").open("r+b") as stream:
            samples[name] = hand_over.read(stream, about[name])
    wilson: dict[str, Any] = {key: np.array(x) if isinstance(x, list) else x for key, x in about["wilson"].items()}
    return Start(**samples, model=model, wilson=WilsonPoints(**wilson), plan=Plan(**about["plan"]))
