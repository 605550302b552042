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
from typing import Any, NamedTuple

import numpy as np

from eftlearn.common.targets import TARGET, as_data, targets_in
from eftlearn.errors import EftlearnError
from eftlearn.events import hand_over
from eftlearn.events.sample import EventSample
from eftlearn.models.loading import load_model
from eftlearn.models.ratio import Classifier
from eftlearn.training.plan import Plan
from eftlearn.training.plugins import classifier_of, network_of
from eftlearn.training.points.wilson import WilsonPoints
from eftlearn.training.settings import Settings

_PREFIX, _SIGN = ".ranks-", "alive"
_SECONDS_BETWEEN_SIGNS, _PATIENCE_SECONDS = 1.0, 60.0
_SAMPLES = ("train", "validation")


class Start(NamedTuple):
    """What a training starts from. The samples have the model's coefficients."""

    train: EventSample
    validation: EventSample
    model: Classifier
    wilson: WilsonPoints
    plan: Plan


# Given how to make the start of the training with these settings, it gives the start. Each fold has its own seed.
Exchange = Callable[[Callable[[], Start], Settings], Start]


@contextmanager
def sending(directory: Path) -> Iterator[Exchange]:
    """For the first rank, from before it reads the events until training ends. It sends under the run's lock."""
    folder, ended, is_new = directory / f"{_PREFIX}{uuid.uuid4().hex}", threading.Event(), not directory.exists()

    def show_life() -> None:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)  # a quick `send` may have made it
            for number in count():
                (folder / _SIGN).write_text(str(number))
                if ended.wait(_SECONDS_BETWEEN_SIGNS):
                    return

    def end() -> None:
        ended.set()
        thread.join()
        shutil.rmtree(folder, ignore_errors=True)

    def send(make: Callable[[], Start], settings: Settings) -> Start:
        start = make()
        for left in set(directory.glob(f"{_PREFIX}*")) - {folder}:
            shutil.rmtree(left, ignore_errors=True)
        try:
            _write(start, folder / str(settings.seed))
        except (OSError, EftlearnError):  # a full quota costs only the time of reading on every rank
            end()
        return start

    (thread := threading.Thread(target=show_life, daemon=True)).start()
    try:
        yield send
    finally:
        end()
        with suppress(OSError):
            if is_new:
                directory.rmdir()  # if nothing came of the run


def receiving(directory: Path) -> Exchange:
    """For a further rank."""
    given_up = False

    def receive(make: Callable[[], Start], settings: Settings) -> Start:
        nonlocal given_up
        for folder in () if given_up else _living(directory):
            if (place := folder / str(settings.seed)).with_suffix(".h5").exists():
                with suppress(OSError, EftlearnError):
                    return _read(place, settings)
                break
        given_up = True
        return make()

    return receive


def _living(directory: Path) -> Iterator[Path]:
    """A first rank's folder at each sign of life, until it is removed or silent. The nodes' clocks play no part."""
    signs: dict[Path, str] = {}
    alive, heard = set[Path](), time.monotonic()
    while time.monotonic() - heard < _PATIENCE_SECONDS and (not alive or any(map(Path.exists, alive))):
        for folder in directory.glob(f"{_PREFIX}*"):
            with suppress(OSError):
                if signs.setdefault(folder, sign := (folder / _SIGN).read_text()) != sign:
                    signs[folder], heard = sign, time.monotonic()
                    alive.add(folder)
                    yield folder
        time.sleep(_SECONDS_BETWEEN_SIGNS / 5)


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
    named = [entry[TARGET] for entry in targets_in(as_data(settings.model))]
    model = load_model(place.with_suffix(".h5"), [classifier_of(settings.model), network_of(settings.model), *named])
    assert isinstance(model, Classifier)
    about, samples = model.metadata.pop("start"), []
    for name in _SAMPLES:
        with place.with_suffix(f".{name}").open("r+b") as stream:
            samples.append(hand_over.read(stream, about[name]))
    wilson: dict[str, Any] = {key: np.array(x) if isinstance(x, list) else x for key, x in about["wilson"].items()}
    return Start(samples[0], samples[1], model, WilsonPoints(**wilson), Plan(**about["plan"]))
