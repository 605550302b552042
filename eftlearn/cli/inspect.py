"""`eftlearn-inspect`: what was understood of some files."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from eftlearn.cli.console import arguments, key_values, plain_errors
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.events.faults import NoEventsError
from eftlearn.events.paths import expand
from eftlearn.events.reading import read_events
from eftlearn.events.sample import EventSample

_EXAMPLES = """\
  eftlearn-inspect run_*.lhe.gz
  eftlearn-inspect slice_*.lhe -o combine=add -o 'cuts=["leptons[0].pt > 25"]'
  eftlearn-inspect delphes.root -o card=reweight_card.dat --all"""
_SHORT = 25


def main() -> None:
    parser = arguments(
        "Print the events, points, normalisation and cross section that eftlearn finds in files.", _EXAMPLES
    )
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("-o", "--option", action="append", default=[], metavar="KEY=VALUE", help="one of data=files")
    parser.add_argument("--all", action="store_true", help=f"do not cut lists short at {_SHORT} entries")
    given = parser.parse_args()
    with plain_errors():
        warnings.simplefilter("ignore", EftlearnWarning)  # they are part of the description
        notes: list[str] = []
        options, paths, faults = key_values(given.option), expand(given.files, notes), []
        for note in notes:
            print(f"Warning: {note}\n")
        alone = options if len(paths) == 1 else {key: value for key, value in options.items() if key != "add"}
        for path in paths:
            try:
                sample = read_events(path, **alone)
            except EftlearnError as error:
                if isinstance(error, NoEventsError) and len(paths) > 1:
                    print(f"{error}\n")
                else:
                    faults.append(str(error))
            else:
                print(path, *describe(sample, None if given.all else _SHORT), "", sep="\n")
        if faults:
            raise EftlearnError("\nError: ".join(faults))
        if len(paths) > 1:
            print(f"The {len(paths)} files as one sample, with combine={options.get('combine', 'average')}")
            try:
                print(*describe(read_events(paths, **options), None if given.all else _SHORT), sep="\n")
            except EftlearnError as error:
                if isinstance(error, NoEventsError):
                    raise
                print(f"  They do not make one. {error}")


def describe(sample: EventSample, most: int | None) -> list[str]:
    sm, files = sample.weights(), sample.metadata.get("files", [])
    lines: dict[str, Any] = {"Events": f"{len(sample):,}"}
    if len(files) == 1:
        record = files[0]
        steps = [f"{count:,} after {step}" for step, count in list(record["passed"].items())[1:]]
        lines = {"Format": record["format"], "Events": ", ".join([f"{record['events']:,}", *steps])}
        lines["Normalisation"] = record["normalisation"]
        points = [_point(*entry) for entry in record["points"]]
        lines[f"Points ({len(points)})"] = _listed(points, most, "\n" + " " * 22)
        if sample.coefficients:
            residual = record["residual"]
            lines["Fit residual"] = "not known: there is no spare point" if residual is None else f"{residual:.1e}"
    totals = zip(sample.basis.labels, sample.totals(), strict=True)
    mixed = sample.metadata.get("mixed_terms", True)
    terms = [f"{value:+.6g} {label}" for label, value in list(totals)[1:] if value and (mixed or "*" not in label)]
    lines["Coefficients"] = ", ".join(sample.coefficients) or "none: it can serve as a background"
    lines["Cross section, pb"] = _listed([f"{sm.sum():.7g}", *terms], most, " ")
    if len(sample.processes) > 1:
        shares = [f"{name}: {value:.7g} pb" for name, value in sample.process_cross_sections().items()]
        lines["Processes"] = _listed(shares, most, "\n" + " " * 22)
    lines["Negative weights"] = f"{np.mean(sm < 0):.1%}"
    lines["Effective size"] = f"{sample.effective_size():,.0f}"
    lines["Observables"] = _listed(sample.observables, most)
    lines["Variations"] = _listed(sample.variations, most)
    found = [f"  {label:20}{text}" for label, text in lines.items() if text]
    return found + [f"  Warning: {text}" for text in sample.metadata.get("warnings", ())]


def _point(label: str, point: dict[str, float] | None, degree: int | None) -> str:
    if point is None:
        return f"{label}: a single term"
    values = ", ".join(f"{name} = {value:g}" for name, value in point.items() if value) or "SM"
    return f"{label}: {values}" + ("" if degree is None else f" (the terms of degree {degree})")


def _listed(entries: Iterable[str], most: int | None, separator: str = ", ") -> str:
    entries = list(entries)
    rest = len(entries) - len(entries[:most])
    return separator.join(entries[:most] + [f"... and {rest} more"] * bool(rest))
