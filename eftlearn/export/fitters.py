"""From a likelihood to a folder for each fitter."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eftlearn.common.config import parse
from eftlearn.common.storage import PathLike
from eftlearn.errors import EftlearnError, EftlearnWarning, first_few, import_extra
from eftlearn.export.folder import Exported, write_folder
from eftlearn.export.formats import combine, hs3, popxf, smefit
from eftlearn.export.formats.written import Written
from eftlearn.export.joint_bins import digest, joint_bins
from eftlearn.export.options import ExportOptions, Format
from eftlearn.export.readme import readme
from eftlearn.export.reference_fits import FittedAnalysis, fitted_analysis, our_intervals, too_tight
from eftlearn.export.yields import AnalysisYields
from eftlearn.inference import Asimov, Interval, Likelihood
from eftlearn.inference.likelihood.combination import Binned, Combination, Observation
from eftlearn.inference.linear_map import LinearMap

_WRITERS: dict[Format, Callable[[AnalysisYields, ExportOptions], Written]] = {
    "combine": combine.write,
    "hs3": hs3.write,
    "smefit": smefit.write,
    "popxf": popxf.write,
}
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
    ['README.md', 'export.json', 'intervals.py', 'workspace.json']
    """
    if not isinstance(likelihood, Likelihood):
        raise EftlearnError(f"A {type(likelihood).__name__} cannot be exported. Give a Likelihood.")
    names, settings = check_export(formats, options, likelihood.basis.names)
    if not names:
        raise EftlearnError(f"No format is named. Use some of: {', '.join(_WRITERS)}.")
    if settings.cut or settings.clipping:
        raise EftlearnError(
            "A cut or a clipping is an option of evaluate. Export likelihood.cut(...) or .clipped(...)."
        )
    return write_exports(likelihood, names, Path(folder), data, settings, problems)


def write_exports(
    likelihood: Likelihood,
    names: Sequence[Format],
    folder: Path,
    data: Observation,
    settings: ExportOptions,
    problems: Sequence[str],
) -> dict[str, Exported]:
    """As `export_likelihood`, with formats and options that have been checked."""
    if data is None or isinstance(data, Asimov):  # the exports hold the Monte Carlo errors, so the fits here do too
        data = replace(data or Asimov(), finite_simulation=True)
    binned = joint_bins(likelihood)
    if not any(process.terms[0, :, 1:].any() for process in binned.templates.processes):
        raise EftlearnError("No yield depends on a coefficient, so there is nothing to export. Check the weights.")

    fitted = fitted_analysis(likelihood.combination, binned, data)
    notes = _general_notes(likelihood.combination, binned, data)
    contents = {name: _content(name, fitted, settings, notes, problems) for name in names}  # before any is written
    return _write_all(folder, contents, digest(binned))


def _write_all(folder: Path, contents: Mapping[Format, Written], bins_digest: str) -> dict[str, Exported]:
    exported: dict[str, Exported] = {
        name: write_folder(folder / name, written, bins_digest) for name, written in contents.items()
    }
    for problem in dict.fromkeys(problem for written in contents.values() for problem in written.problems):
        warnings.warn(problem, EftlearnWarning, stacklevel=4)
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


def _format_names(formats: Formats) -> list[Format]:
    if isinstance(formats, Iterable) and not isinstance(formats, str):
        given = list(formats)
    else:
        given = [formats] if formats else []
    for name in given:
        if str(name).lower() not in _WRITERS:
            raise EftlearnError(f"export: there is no format {name!r}. Use some of: {', '.join(_WRITERS)}.")
    wanted = {str(name).lower() for name in given}
    return [name for name in _WRITERS if name in wanted]


def _check_translation(translation: LinearMap, coefficients: Sequence[str] | None) -> None:
    missing = translation.check(coefficients) if coefficients else []
    if missing:
        raise EftlearnError(f"It leaves out {', '.join(missing)}. Give every coefficient an equation, or 0.")


def _content(
    name: Format, fitted: FittedAnalysis, settings: ExportOptions, notes: Sequence[str], problems: Sequence[str]
) -> Written:
    """All files of a format with its README. The `notes` and `problems` are those of every format."""
    equations = settings.equations(name)
    translation = LinearMap(equations) if equations else None
    if translation:
        yields = fitted.yields.translated(translation)
        fitted = FittedAnalysis(yields, our_intervals(yields))
    try:
        written = _WRITERS[name](fitted.yields, settings)
    except EftlearnError as error:
        raise EftlearnError(f"export {name}: {error}") from None

    written = replace(
        written,
        notes=[*notes, *written.notes, *_translation_notes(translation), *_renaming_notes(written.yields)],
        problems=[*problems, *written.problems, *_tightness_problems(name, written, fitted.intervals)],
    )
    return replace(written, files={**written.files, "README.md": readme(written, fitted.intervals)})


def _tightness_problems(name: Format, written: Written, ours: list[Interval]) -> list[str]:
    """A warning for each fit that would exclude values that we allow."""
    problems = []
    for step in written.steps:
        coefficients = too_tight(step.allowed, ours) if step.allowed and step.if_too_tight else []
        if coefficients:
            problems.append(
                f"The limits on {first_few(coefficients)} from the {name} export will be too tight, "
                f"{step.if_too_tight} Its README compares them with ours."
            )
    return problems


def _general_notes(combination: Combination, binned: Binned, data: Observation) -> list[str]:
    notes = [*_validity_notes(combination), *binned.notes]
    if binned.templates.linear:
        notes.append("There are no quadratic terms, as in the likelihood.")
    if isinstance(data, Asimov):
        notes.append(_asimov_note(data, list(binned.bins)))
    return notes


def _asimov_note(data: Asimov, channels: list[str]) -> str:
    point = ", ".join(f"{name} = {value:g}" for name, value in data.point.items() if value) or "the SM"
    blind = [name for name in channels if name not in data.observed]
    if blind == channels:
        return f"There are no observed data. In their place stand Asimov data: the expected yields at {point}."
    return (
        f"Blind: {', '.join(blind)}. In place of their data stand the expected yields at {point}, with the nuisances "
        "fitted to the other channels, whose data are the observed ones."
    )


def _validity_notes(combination: Combination) -> list[str]:
    notes = []
    for name, channel in combination.channels.items():
        for cut in channel.cuts:
            lost = "the EFT terms of events" if cut.clipping else "events"
            notes.append(f"In {name}, {lost} with {cut.observable} above {cut.upper:g} are left out.")
    for name, channel in combination.channels.items():
        if channel.empty:
            notes.append(f"The cut leaves nothing of the channel {name}.")
    if notes:
        notes.append("The bins are chosen for that. An evaluation saves them in its bins.h5; its report shows others.")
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
