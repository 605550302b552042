"""From a likelihood to a folder for each fitter."""

import hashlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eftlearn.common.config import parse
from eftlearn.common.polynomial import Basis
from eftlearn.common.storage import PathLike
from eftlearn.errors import EftlearnError, EftlearnWarning, first_few, import_extra
from eftlearn.export.folder import Exported, write_folder
from eftlearn.export.formats import combine, hs3, popxf, smefit
from eftlearn.export.formats.fitter import Fitter, Written
from eftlearn.export.options import ExportOptions, Format
from eftlearn.export.readme import readme
from eftlearn.export.reference_fits import ReferenceFits
from eftlearn.export.yields import AnalysisYields
from eftlearn.inference import Asimov, Likelihood
from eftlearn.inference.likelihood.combination import Binned, Combination, Observation
from eftlearn.inference.linear_map import LinearMap

_FITTERS: dict[Format, Fitter] = {
    "combine": combine.FITTER,
    "hs3": hs3.FITTER,
    "smefit": smefit.FITTER,
    "popxf": popxf.FITTER,
}
_DIGEST_LENGTH = 16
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
        raise EftlearnError(f"No format is named. Use some of: {', '.join(_FITTERS)}.")
    if data is None or isinstance(data, Asimov):  # the exports hold the Monte Carlo errors, so the fits here do too
        data = replace(data or Asimov(), finite_simulation=True)
    fits = ReferenceFits(likelihood.combination, joint_bins(likelihood), data)
    if not any(column.yields.has_eft for column in fits.yields.columns):
        raise EftlearnError("No yield depends on a coefficient, so there is nothing to export. Check the weights.")

    contents = {name: _content(name, fits, settings, problems) for name in names}  # all are made before any is written
    exported: dict[str, Exported] = {
        name: write_folder(Path(folder, name), written, digest(fits.binned)) for name, written in contents.items()
    }
    for problem in dict.fromkeys(problem for written in contents.values() for problem in written.problems):
        warnings.warn(problem, EftlearnWarning, stacklevel=2)
    return exported


def check_export(
    formats: Formats, options: Mapping[str, Any] | None, coefficients: Sequence[str] | None = None
) -> tuple[list[Format], ExportOptions]:
    """The formats and options, refused before any work if they are wrong."""
    names = _format_names(formats)
    settings = parse(ExportOptions, options or {}, "export_options")
    if "combine" in names:
        import_extra("uproot", "root")
    if settings.wcxf and not (settings.scale and settings.equations("popxf")):
        raise EftlearnError(
            "export_options.wcxf needs `scale` and `translate.popxf`, since WCxf has names and units (GeV) of its own. "
            "Give them, as in {scale: 500, translate: {popxf: {cW: 1e6*W}}}."
        )
    for name, equations in (settings.translate or {}).items():
        try:
            _check_translation(LinearMap(equations), coefficients)
        except EftlearnError as error:
            raise EftlearnError(f"export_options.translate.{name}: {error}") from None
    return names, settings


def joint_bins(likelihood: Likelihood) -> Binned:
    """The one binning that serves all coefficients."""
    return likelihood.combination.binned(list(likelihood.basis.names))


def digest(binned: Binned) -> str:
    """What tells one binning from another."""
    checksum = hashlib.sha256()
    for bins in binned.bins.values():
        checksum.update(bins.centres.tobytes() + bins.labels.tobytes())
    return checksum.hexdigest()[:_DIGEST_LENGTH]


def _format_names(formats: Formats) -> list[Format]:
    if isinstance(formats, Iterable) and not isinstance(formats, str):
        given = list(formats)
    else:
        given = [formats] if formats else []
    for name in given:
        if str(name).lower() not in _FITTERS:
            raise EftlearnError(f"export: there is no format {name!r}. Use some of: {', '.join(_FITTERS)}.")
    wanted = {str(name).lower() for name in given}
    return [name for name in _FITTERS if name in wanted]


def _check_translation(translation: LinearMap, coefficients: Sequence[str] | None) -> None:
    missing = translation.check(coefficients) if coefficients else []
    if missing:
        raise EftlearnError(f"It leaves out {', '.join(missing)}. Give every coefficient an equation, or 0.")


def _content(name: Format, fits: ReferenceFits, settings: ExportOptions, problems: Sequence[str]) -> Written:
    """All files of a format with its README, and all that is to be said of them."""
    fitter = _FITTERS[name]
    equations = settings.equations(name)
    translation = LinearMap(equations) if equations else None
    try:
        written = fitter.write(fits.yields.translated(translation) if translation else fits.yields, settings)
    except EftlearnError as error:
        raise EftlearnError(f"export {name}: {error}") from None

    theirs = fits.theirs(fitter.errors)
    too_tight = [one for one in fits.too_tight(theirs) if not translation or translation.axes(Basis([one])).any()]
    problems = [*problems, *written.problems]
    if too_tight:
        problems.append(
            f"The limits on {first_few(too_tight)} from the {name} export will be too tight, since it treats Monte "
            "Carlo noise more simply than we do. Its README compares them with ours. Simulate more events."
        )
    notes = [*_general_notes(fits), *written.notes, *_translation_notes(translation), *_renaming_notes(written.yields)]
    written = replace(written, notes=notes, problems=problems)
    return replace(written, files=written.files | {"README.md": readme(fitter.title, written, theirs, fits.ours)})


def _general_notes(fits: ReferenceFits) -> list[str]:
    notes = _validity_notes(fits.combination)
    if fits.binned.templates.linear:
        notes.append("There are no quadratic terms, as in the likelihood.")
    if isinstance(fits.data, Asimov):
        point = ", ".join(f"{name} = {value:g}" for name, value in fits.data.point.items() if value) or "the SM"
        notes.append(f"There are no observed data. In their place stand Asimov data: the expected yields at {point}.")
    return notes


def _validity_notes(combination: Combination) -> list[str]:
    notes = []
    for name, channel in combination.channels.items():
        for cut in channel.cuts:
            lost = "the EFT terms of events" if cut.clipping else "events"
            notes.append(f"In {name}, {lost} with {cut.observable} above {cut.upper:g} are left out.")
    for name, channel in combination.channels.items():
        if channel.empty:
            notes.append(f"The cut leaves nothing of the channel {name}.")
    return notes or ["No cut or clipping for the validity of the EFT is applied."]


def _translation_notes(translation: LinearMap | None) -> list[str]:
    if translation is None:
        return []
    equations = []
    for coefficient, factors in translation.equations.items():
        right_side = " + ".join(f"{factor:g} {parameter}" for parameter, factor in factors.items())
        equations.append(f"{coefficient} = {right_side or 0}")
    return [f"Translated: {', '.join(equations)}."]


def _renaming_notes(yields: AnalysisYields) -> list[str]:
    changes = [f"{kind} {old} to {new}" for kind, names in yields.new_names.items() for old, new in names.items()]
    return [f"Renamed: {', '.join(changes)}."] if changes else []
