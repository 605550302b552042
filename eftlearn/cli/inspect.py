"""`eftlearn-inspect`: what was understood of some files."""

import warnings
from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eftlearn.cli.console import arguments, plain_errors, reading_options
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
_LABEL_WIDTH = 20
_NEXT_LINE = "\n  " + " " * _LABEL_WIDTH


def main() -> None:
    with plain_errors(stop_with_reader=True):
        _inspect(_parse_arguments())


def _parse_arguments() -> Namespace:
    parser = arguments(
        "Print the events, points, normalisation and cross section that eftlearn finds in files.", _EXAMPLES
    )
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("-o", "--option", action="append", default=[], metavar="KEY=VALUE", help="one of data=files")
    parser.add_argument("--all", action="store_true", help=f"do not cut lists short at {_SHORT} entries")
    return parser.parse_args()


def _inspect(given: Namespace) -> None:
    warnings.simplefilter("ignore", EftlearnWarning)  # they are part of the description
    options = reading_options(given.option)
    most = None if given.all else _SHORT
    notes: list[str] = []
    paths = expand(given.files, notes)
    for note in notes:
        print(f"Warning: {note}\n")
    _show_each(paths, options, most)
    if len(paths) > 1:
        _show_together(paths, options, most)


def _show_each(paths: list[Path], options: dict[str, Any], most: int | None) -> None:
    """Describe every file that can be read, and then report all those that cannot."""
    several = len(paths) > 1
    if several:  # further processes belong to the whole sample
        options = {key: value for key, value in options.items() if key != "add"}
    faults = []
    for path in paths:
        try:
            sample = read_events(path, **options)
        except EftlearnError as error:
            if several and isinstance(error, NoEventsError):
                print(f"{error}\n")
            else:
                faults.append(str(error))
        else:
            print(path, *describe(sample, most), "", sep="\n")
    if faults:
        raise EftlearnError("\nError: ".join(faults))


def _show_together(paths: list[Path], options: dict[str, Any], most: int | None) -> None:
    print(f"The {len(paths)} files as one sample, with combine={options.get('combine', 'average')}")
    try:
        print(*describe(read_events(paths, **options), most), sep="\n")
    except NoEventsError:
        raise
    except EftlearnError as error:
        print(f"  They do not make one. {error}")


def describe(sample: EventSample, most: int | None) -> list[str]:
    """Labelled lines, with lists cut short at `most` entries."""
    files = sample.metadata.get("files", [])
    facts = _file_facts(files[0], sample, most) if len(files) == 1 else {"Events": f"{len(sample):,}"}
    facts["Coefficients"] = ", ".join(sample.coefficients) or "none: it can serve as a background"
    facts["Cross section, pb"] = _listed(_cross_section_terms(sample), most, " ")
    facts["Monte Carlo errors"] = _listed(_errors_of_terms(sample), most)
    if len(sample.processes) > 1:
        shares = [f"{name}: {value:.7g} pb" for name, value in sample.process_cross_sections().items()]
        facts["Processes"] = _listed(shares, most, _NEXT_LINE)
    facts["Negative weights"] = f"{np.mean(sample.weights() < 0):.1%}"
    facts["Effective size"] = f"{sample.effective_size():,.0f}"
    facts["Observables"] = _listed(sample.observables, most)
    facts["Variations"] = _listed(sample.variations, most)
    lines = [f"  {label:{_LABEL_WIDTH}}{text}" for label, text in facts.items() if text]
    return lines + [f"  Warning: {text}" for text in sample.metadata.get("warnings", ())]


def _file_facts(record: Mapping[str, Any], sample: EventSample, most: int | None) -> dict[str, str]:
    _, *cuts = record["passed"].items()
    counts = [f"{record['events']:,}", *(f"{count:,} after {cut}" for cut, count in cuts)]
    points = [_point(*entry) for entry in record["points"]]
    facts = {
        "Format": record["format"],
        "Events": ", ".join(counts),
        "Normalisation": record["normalisation"],
        f"Points ({len(points)})": _listed(points, most, _NEXT_LINE),
    }
    if sample.coefficients:
        residual = record["residual"]
        facts["Fit residual"] = "not known: there is no spare point" if residual is None else f"{residual:.1e}"
    return facts


def _cross_section_terms(sample: EventSample) -> list[str]:
    """The SM's value, and then each term that is known and not 0."""
    terms = [f"{sample.weights().sum():.7g}"]
    for label, total in zip(sample.basis.labels[1:], sample.totals()[1:], strict=True):
        if total and _is_known(label, sample):
            terms.append(f"{total:+.6g} {label}")
    return terms


def _errors_of_terms(sample: EventSample) -> list[str]:
    """The root of the sum of each term's squares, in pb and as a share of the term."""
    errors = np.sqrt(np.einsum("nt,nt->t", sample.terms, sample.terms))
    labels = ["SM", *sample.basis.labels[1:]]
    entries = []
    for label, total, error in zip(labels, sample.totals(), errors, strict=True):
        if error and _is_known(label, sample):
            share = f"{error / abs(total):.1%}" if error < abs(total) else "over 100%"
            entries.append(f"{label}: {error:.3g} pb ({share})")
    return entries


def _is_known(term: str, sample: EventSample) -> bool:
    return "*" not in term or sample.metadata.get("mixed_terms", True)


def _point(label: str, point: dict[str, float] | None, degree: int | None) -> str:
    if point is None:
        return f"{label}: a single term"
    values = ", ".join(f"{name} = {value:g}" for name, value in point.items() if value) or "SM"
    return f"{label}: {values}" if degree is None else f"{label}: {values} (the terms of degree {degree})"


def _listed(entries: Iterable[str], most: int | None, separator: str = ", ") -> str:
    entries = list(entries)
    shown = entries[:most]
    if len(shown) < len(entries):
        shown.append(f"... and {len(entries) - len(shown)} more")
    return separator.join(shown)
