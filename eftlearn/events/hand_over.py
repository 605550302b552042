"""A sample as bare columns in a file, which another process maps. That one reads only the rows that it looks at."""

from typing import IO, Any

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.machine.scratch import mapped

_LABELS = ("process", "stratum")  # the fields of a sample that are 32-bit integers


def write(sample: EventSample, stream: IO[bytes]) -> dict[str, Any]:
    """Write all but the exact ratio, in at most `sample.nbytes`, and return what else `read` needs, as JSON data."""
    labels = {name: getattr(sample, name) for name in _LABELS if getattr(sample, name) is not None}
    for column in (*sample.terms.T, *sample.observables.values(), *sample.variations.values(), *labels.values()):
        stream.write(np.ascontiguousarray(column).data)
    stream.flush()
    return {
        "n_events": len(sample),
        "totals": sample.totals().tolist(),
        "labels": list(labels),
        **{name: list(getattr(sample, name)) for name in ("observables", "variations", "coefficients", "processes")},
        "metadata": sample.metadata,
    }


def read(stream: IO[bytes], about: dict[str, Any]) -> EventSample:
    """The sample, without reading any of its events yet."""
    n_events = about["n_events"]
    pages = mapped(stream)
    widths = np.cumsum([len(about[name]) for name in ("totals", "observables", "variations")])
    table: np.ndarray = np.ndarray((n_events, widths[-1]), np.float64, pages, order="F")
    terms, observables, variations = np.split(table, widths[:-1], axis=1)
    labels: np.ndarray = np.ndarray((len(about["labels"]), n_events), np.int32, pages, offset=table.nbytes)
    empty = EventSample({}, terms[:0], about["coefficients"], metadata=about["metadata"], processes=about["processes"])
    sample = empty.unchecked(
        terms=terms,
        observables=dict(zip(about["observables"], observables.T, strict=True)),
        variations=dict(zip(about["variations"], variations.T, strict=True)),
        **dict(zip(about["labels"], labels, strict=True)),
    )
    vars(sample)["_totals"] = np.array(about["totals"])
    return sample
