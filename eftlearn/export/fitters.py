"""From a likelihood to a folder for each fitter."""

import hashlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from eftlearn.common.config import parse
from eftlearn.common.polynomial import Basis
from eftlearn.common.storage import PathLike
from eftlearn.errors import EftlearnError, EftlearnWarning, import_extra
from eftlearn.export.folder import Exported, Written, write_folder
from eftlearn.export.formats import combine, hs3, popxf, smefit
from eftlearn.export.limits import Limits
from eftlearn.export.options import ExportOptions, Format
from eftlearn.inference import Asimov, Likelihood
from eftlearn.inference.likelihood.combination import Binned, Observation
from eftlearn.inference.linear_map import LinearMap

_FORMATS = {"combine": combine, "hs3": hs3, "smefit": smefit, "popxf": popxf}
Formats = str | Iterable[str] | None


def export_likelihood(
    likelihood: Likelihood,
    formats: Formats,
    folder: PathLike,
    data: Observation = None,
    options: Mapping[str, Any] | None = None,
    *,
    problems: Sequence[str] = (),
) -> dict[str, Exported]:
    """Write the joint bins of a likelihood into `folder/<format>`, for each of `combine`, `hs3`, `smefit` and `popxf`.

    Args:
        data: As for `Likelihood.fit`. Without any, the Asimov data of the SM are written.
        options: `export_options` of `evaluate.py`, as a dictionary.
        problems: Warnings of your own for each README.

    >>> import tempfile
    >>> from eftlearn import synthetic
    >>> from eftlearn.inference import Experiment
    >>> events = synthetic.generate(5000, 1)
    >>> likelihood = Experiment(events.basis, events.terms, events.exact, luminosity=300).likelihood()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     exported = export_likelihood(likelihood, "hs3", folder)["hs3"]
    ...     sorted(path.name for path in exported.folder.iterdir())
    ['README.md', 'export.json', 'workspace.json']
    """
    if not isinstance(likelihood, Likelihood):
        raise EftlearnError(f"A {type(likelihood).__name__} cannot be exported. Give a Likelihood.")
    names, settings = check_export(formats, options, likelihood.basis.names)
    if not names:
        raise EftlearnError(f"No format is named. Use some of: {', '.join(_FORMATS)}.")
    if data is None or isinstance(data, Asimov):  # the exports hold the Monte Carlo errors, so the fits here do too
        data = replace(data or Asimov(), finite_simulation=True)
    limits = Limits(likelihood.combination, joint_bins(likelihood), data)
    if not any(one.terms[:, 1:].any() for *_, one in limits.yields.processes()):
        raise EftlearnError("No yield depends on a coefficient, so there is nothing to export. Check the weights.")
    notes = _general_notes(limits)
    written = {name: _written(name, limits, settings) for name in names}  # all are made before any is written
    found: dict[str, Exported] = {}
    for name, (one, table) in written.items():
        whole = replace(one, notes=[*notes, *one.notes], problems=[*problems, *one.problems])
        found[name] = write_folder(Path(folder, name), whole, _FORMATS[name].TITLE, table, digest(limits.binned))
    for text in (*problems, *(text for one, _ in written.values() for text in one.problems)):
        warnings.warn(text, EftlearnWarning, stacklevel=2)
    return found


def check_export(
    formats: Formats, options: Mapping[str, Any] | None, coefficients: Sequence[str] | None = None
) -> tuple[list[Format], ExportOptions]:
    """The formats and options, refused before any work if they are wrong."""
    listed = (
        list(formats) if isinstance(formats, Iterable) and not isinstance(formats, str) else [formats] * bool(formats)
    )
    if unknown := [name for name in listed if str(name).lower() not in _FORMATS]:
        raise EftlearnError(f"export: there is no format {unknown[0]!r}. Use some of: {', '.join(_FORMATS)}.")
    names = [name for name in get_args(Format) if name in (str(one).lower() for one in listed)]
    settings = parse(ExportOptions, options or {}, "export_options")
    if "combine" in names:
        import_extra("uproot", "root")
    if settings.wcxf and not (settings.scale and (settings.translate or {}).get("popxf")):
        raise EftlearnError(
            "export_options.wcxf needs `scale` and `translate.popxf`, since WCxf has names and units (GeV) of its own. "
            "Give them, as in {scale: 500, translate: {popxf: {cW: 1e6*W}}}."
        )
    for name, equations in (settings.translate or {}).items():
        try:
            translation = LinearMap(equations)
            if coefficients and (missing := translation.check(coefficients)):
                raise EftlearnError(f"It leaves out {', '.join(missing)}. Give every coefficient an equation, or 0.")
        except EftlearnError as error:
            raise EftlearnError(f"export_options.translate.{name}: {error}") from None
    return names, settings


def joint_bins(likelihood: Likelihood) -> Binned:
    """The one binning that serves all coefficients."""
    return likelihood.combination.binned(list(likelihood.basis.names))


def digest(binned: Binned) -> str:
    """What tells one binning from another."""
    arrays = (array for bins in binned.bins.values() for array in (bins.centres, bins.labels))
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def _written(name: Format, limits: Limits, settings: ExportOptions) -> tuple[Written, str]:
    """The files of a format, and the table of the limits to expect from them."""
    module, equations = _FORMATS[name], (settings.translate or {}).get(name)
    translation = LinearMap(equations) if equations else None
    try:
        one = module.write(limits.yields.translated(translation) if translation else limits.yields, settings)
    except EftlearnError as error:
        raise EftlearnError(f"export {name}: {error}") from None
    theirs = limits.theirs(module.ERRORS)
    kept = {x: span for x, span in theirs.items() if not translation or translation.axes(Basis([x])).any()}
    problems = [*one.problems, *limits.problems(kept, name)]
    return replace(one, notes=[*one.notes, *_changes(one, translation)], problems=problems), limits.table(theirs)


def _general_notes(limits: Limits) -> list[str]:
    data, channels = limits.data, limits.combination.channels
    notes = [
        f"In {name}, {'the EFT terms of ' * cut.clipping}events with {cut.observable} above {cut.upper:g} are left out."
        for name, channel in channels.items()
        for cut in channel.cuts
    ] or ["No cut or clipping for the validity of the EFT is applied."]
    notes += [f"The cut leaves nothing of the channel {name}." for name, one in channels.items() if one.empty]
    notes += ["There are no quadratic terms, as in the likelihood."] * limits.binned.templates.linear
    if isinstance(data, Asimov):
        point = ", ".join(f"{name} = {value:g}" for name, value in data.point.items() if value) or "the SM"
        notes.append(f"There are no observed data. In their place stand Asimov data: the expected yields at {point}.")
    return notes


def _changes(written: Written, translation: LinearMap | None) -> list[str]:
    """Sentences on the coefficients and names that are not ours."""
    sums = translation.equations if translation else {}
    texts = [f"{name} = {' + '.join(f'{f:g} {y}' for y, f in terms.items()) or 0}" for name, terms in sums.items()]
    renamed = [f"{kind} {a} to {b}" for kind, names in written.yields.renamed.items() for a, b in names.items()]
    return [f"{word}: {', '.join(found)}." for word, found in (("Translated", texts), ("Renamed", renamed)) if found]
