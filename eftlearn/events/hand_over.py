"""A sample as bare columns in a file, which another process maps. That one reads only the rows that it looks at."""

from typing import IO, Any

import numpy as np

from eftlearn.events.sample import EventSample
from eftlearn.machine.scratch import mapped


def write(sample: EventSample, stream: IO[bytes]) -> dict[str, Any]:
    """Write all but the exact ratio, in at most `sample.nbytes`, and return what else `read` needs, as JSON data."""
    for column in (*sample.terms.T, *sample.observables.values(), *sample.variations.values(), sample.process):
        if column is not None:
            stream.write(np.ascontiguousarray(column).data)
    stream.flush()
    return {
        "n_events": len(sample),
        "totals": sample.totals().tolist(),
        "has_process": sample.process is not None,
        **{name: list(getattr(sample, name)) for name in ("observables", "variations", "coefficients", "processes")},
        "metadata": sample.metadata,
    }


def read(stream: IO[bytes], about: dict[str, Any]) -> EventSample:
    """The sample, without reading any of its events yet."""
    n, pages = about["n_events"], mapped(stream)
    widths = np.cumsum([len(about[name]) for name in ("totals", "observables", "variations")])
    table: np.ndarray = np.ndarray((n, widths[-1]), np.float64, pages, order="F")
    terms, observables, variations = np.split(table, widths[:-1], axis=1)
    fields = {"metadata": about["metadata"], "processes": about["processes"]}
    sample = EventSample({}, terms[:0], about["coefficients"], **fields).unchecked(
        terms=terms,
        observables=dict(zip(about["observables"], observables.T, strict=True)),
        variations=dict(zip(about["variations"], variations.T, strict=True)),
        process=np.ndarray(n, np.int32, pages, table.nbytes) if about["has_process"] else None,
    )
    vars(sample)["_totals"] = np.array(about["totals"])
    return sample
