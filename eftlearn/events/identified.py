"""Events with their identities, by which a shifted copy finds its original."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.events.combine import combine
from eftlearn.events.faults import NoEventsError
from eftlearn.events.file_groups import FileGroup
from eftlearn.events.findings import first_and_more, require_one_unit, typical_energy_of, warnings_of_files
from eftlearn.events.identity import NO_NUMBER, NUMBER, POSITION, event_numbers
from eftlearn.events.many_files import read_files
from eftlearn.events.options import Selection
from eftlearn.events.sample import EventSample


@dataclass(frozen=True, eq=False)
class Identified:
    """n selected events of one group of files, in the order of the files.

    Attributes:
        position: Each event's place among all events of the files, before cuts, (n,).
        file: The place of its file in the group, (n,).
        number: A hash of its event number, (n,). None unless all files have such numbers.
        n_before_cuts: The events in the files.
    """

    sample: EventSample
    position: np.ndarray
    file: np.ndarray
    number: np.ndarray | None
    n_before_cuts: int

    @classmethod
    def of_sample(cls, sample: EventSample) -> "Identified":
        """Finished events, which are known by their rows, or by an observable that is their event number."""
        n = len(sample)
        return cls(sample, np.arange(n), np.zeros(n, int), _if_known(event_numbers(sample.observables, n)), n)

    @classmethod
    def read(cls, group: FileGroup, shared: Selection) -> "Identified":
        """With a selection that names its observables. The cuts may leave no event."""
        jobs = [(path, group.options) for path in group.files]
        files = read_files(jobs, group.selection(shared), identified=True)
        sizes = np.array([one.metadata["events"] for one in files])
        sample = _combined(group, files)
        file = np.repeat(np.arange(len(files)), [len(one) for one in files])
        first_positions = np.cumsum(sizes) - sizes
        position = first_positions[file] + sample.observables.pop(POSITION).astype(int)
        number = _if_known(sample.observables.pop(NUMBER))
        return cls(sample, position, file, number, int(sizes.sum()))

    def __len__(self) -> int:
        return len(self.sample)

    @property
    def source(self) -> str:
        return self.sample.metadata.get("source", "The sample")

    def select(self, rows: np.ndarray) -> "Identified":
        number = None if self.number is None else self.number[rows]
        sample = self.sample.select(rows)
        return replace(self, sample=sample, position=self.position[rows], file=self.file[rows], number=number)


def _combined(group: FileGroup, files: Sequence[EventSample]) -> EventSample:
    source = first_and_more(group.files)
    records = [file.metadata for file in files]
    if not any(record["events"] for record in records):
        raise NoEventsError(f"{source}: holds no events. Give it together with the other files of its skim.")
    require_one_unit(records)
    kept = Basis.of_points(dict.fromkeys(file.coefficients, 0.0) for file in files)
    sample, doubts = combine([(group.options, files)], kept.names)
    metadata = {"source": source, "path": records[0]["path"], "warnings": warnings_of_files(records) + doubts}
    metadata["typical_energy"] = typical_energy_of(records)
    return sample.unchecked(metadata=metadata)


def _if_known(numbers: np.ndarray) -> np.ndarray | None:
    return None if np.any(numbers == NO_NUMBER) else numbers.astype(np.uint64)
