"""Under DDP the first rank alone reads the user's files and prepares the model. Each other rank maps just its shard.

The first rank leaves both in a folder of the run directory, and keeps a sign of life there, so that nobody takes what
a killed job has left. A rank that sees no sign, as on a node without that directory, reads the files itself.
"""

import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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
_SECONDS_BETWEEN_SIGNS = 1.0
_PATIENCE_SECONDS = 60.0  # a shared file system may take tens of seconds to show another node's writing
_SAMPLES = ("train", "validation")

# Given how to make the start of the training with these settings, it gives the start. Each fold has its own seed.
Exchange = Callable[[Callable[[], Start], Settings], Start]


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


@contextmanager
def sending(directory: Path) -> Iterator[Exchange]:
    """For the first rank, from before it reads the events until training ends. It sends under the run's lock."""
    is_new = not directory.exists()
    folder = directory / f"{_PREFIX}{uuid.uuid4().hex}"
    sign_of_life = _SignOfLife(folder)

    def send(make: Callable[[], Start], settings: Settings) -> Start:
        start = make()
        for abandoned in set(directory.glob(f"{_PREFIX}*")) - {folder}:
            shutil.rmtree(abandoned, ignore_errors=True)
        try:
            _write(start, folder / str(settings.seed))
        except (OSError, EftlearnError):  # a full quota costs only the time of reading on every rank
            sign_of_life.end()
        return start

    sign_of_life.start()
    try:
        yield send
    finally:
        sign_of_life.end()
        with suppress(OSError):
            if is_new:
                directory.rmdir()  # if nothing came of the run


def receiving(directory: Path) -> Exchange:
    """For a further rank. Once it has had to read the files itself, it does so for every later fold too."""
    given_up = False

    def receive(make: Callable[[], Start], settings: Settings) -> Start:
        nonlocal given_up
        start = None if given_up else _wait_for_start(directory, settings)
        given_up = start is None
        return start or make()

    return receive


def _wait_for_start(directory: Path, settings: Settings) -> Start | None:
    """None if the first rank shows no life, or if what it wrote cannot be read."""
    for folder in _living(directory):
        place = folder / str(settings.seed)
        if place.with_suffix(".h5").exists():
            try:
                return _read(place, settings)
            except (OSError, EftlearnError):
                return None
    return None


def _living(directory: Path) -> Iterator[Path]:
    """A first rank's folder at each sign of life, until it is removed or silent. The nodes' clocks play no part."""
    last_signs: dict[Path, str] = {}
    seen_alive: set[Path] = set()
    last_heard = time.monotonic()
    while time.monotonic() - last_heard < _PATIENCE_SECONDS:
        if seen_alive and not any(folder.exists() for folder in seen_alive):
            return
        for folder, sign in _signs_in(directory).items():
            has_changed = last_signs.get(folder, sign) != sign
            last_signs[folder] = sign
            if has_changed:
                last_heard = time.monotonic()
                seen_alive.add(folder)
                yield folder
        time.sleep(_SECONDS_BETWEEN_SIGNS / 5)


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
