"""The objects of a file as an analysis sees them: clustered if showered, and measured if there is a detector."""

from collections.abc import Mapping
from typing import Any

from eftlearn.errors import EftlearnError
from eftlearn.events.clustering.objects import clustered
from eftlearn.events.observables.detector.response import COLLECTIONS, respond
from eftlearn.events.observables.detector.settings import Detector, detector_of
from eftlearn.events.observables.options import Selection
from eftlearn.events.observables.replacement import Replacer
from eftlearn.events.raw import Chunk, Source


class SeenObjects:
    """Gives each chunk's objects as the `Selection` asks for them.

    Attributes:
        detector: `none`, `parametrised`, `file` if the objects are reconstructed, or `unknown`.
        response: The parametrised one, if it applies to this file.
        replacer: That of the option `replace`, which acts before it.
    """

    def __init__(self, selection: Selection, source: Source) -> None:
        self.source = source
        self.clustering = selection.clustering
        self.detector = source.detector
        self.response: Detector | None = None
        self.replacer = Replacer(source.options.replace or {})
        if not isinstance(selection.detector, dict):
            return
        if source.detector != "none":
            holds = "no particles" if source.detector == "unknown" else "measured objects already"
            source.warn(f"holds {holds}, so the option detector is not applied to it.")
        elif source.columns() is not None:
            raise EftlearnError(
                "holds observables at generator level, and no particles for the detector. Give the generator's files."
            )
        else:
            self.response = detector_of(selection.detector)
            self.detector = "parametrised"

    def __call__(self, chunk: Chunk, first: int = 0) -> Mapping[str, Any]:
        """The names for expressions, of the events after the `first` of the file."""
        names = self.replacer(self._clustered(chunk.names), chunk.n, self._rebuilt)
        if self.response is None:
            return names
        present = [name for name in COLLECTIONS if name in names]
        if not present:
            raise EftlearnError("has no leptons, photons or jets for the detector. Leave out the option detector.")
        for name in present:
            if getattr(self.response, name) is None and names[name].counts.any():
                self.source.warn(f"its {name} are seen perfectly. Give detector.{name} a response, or {{}} to agree.")
        return respond(self.response, names, chunk.n, first)

    def _clustered(self, names: Mapping[str, Any]) -> Mapping[str, Any]:
        if self.clustering is False:
            return names
        return clustered(names, {} if self.clustering is True else self.clustering)

    def _rebuilt(self, names: Mapping[str, Any]) -> Mapping[str, Any]:
        return self._clustered(self.source.with_objects(names))
