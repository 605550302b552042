"""`evaluate`: from a trained model to limits, checks and the report, in one call."""

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import eftlearn
from eftlearn.config import defaults, parse
from eftlearn.cores import sharing_cores
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.likelihood.channels import check_regions, control_region
from eftlearn.evaluation.likelihood.results import Published
from eftlearn.evaluation.likelihood.validity import energy_columns
from eftlearn.evaluation.model import conclude, curves_of, inputs_of, prepared, region_of
from eftlearn.evaluation.options import Analysis, FurtherChannel, Systematics, Validity
from eftlearn.evaluation.parameters import check_map
from eftlearn.evaluation.pipeline import check_options, study_point, study_ratio
from eftlearn.evaluation.records import MAIN, Region
from eftlearn.evaluation.samples import Trained, samples_of
from eftlearn.events.sample import EventSample
from eftlearn.export.evaluation import export_evaluation
from eftlearn.export.fitters import Formats, check_export
from eftlearn.models.file import MODEL_FILE
from eftlearn.models.loading import load_model
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.progress import Bar, progress_bar
from eftlearn.report.labels import checked_appearance
from eftlearn.report.page import write_numbers, write_page
from eftlearn.report.results import Results
from eftlearn.runs.directory import Run
from eftlearn.runs.records import to_json
from eftlearn.runs.settings import training_settings
from eftlearn.storage import PathLike, require_writable
from eftlearn.training.devices import Device, device_record, one_device, scoring_on
from eftlearn.training.settings import Settings
from eftlearn.training.trace import Trace

SYSTEMATICS_FILE = "systematics.h5"


@sharing_cores()
def evaluate(
    model: RatioModel | PathLike,
    test: Any = None,
    out_dir: PathLike | None = None,
    analysis: Mapping[str, Any] | None = None,
    *,
    observed: Any = None,
    systematics: Mapping[str, Any] | None = None,
    channels: Mapping[str, Mapping[str, Any]] | None = None,
    validity: Mapping[str, Any] | None = None,
    export: Formats = None,
    export_options: Mapping[str, Any] | None = None,
    report: Mapping[str, Any] | None = None,
    train: EventSample | None = None,
    validation: EventSample | None = None,
    figures: bool = True,
    trust_function: bool = False,
    device: Device | None = None,
    progress: bool = True,
) -> Results:
    """Set limits with a trained ratio and check it, as `evaluate.py` does. Returns the content of `results.json`.

    Args:
        model: A model, a model file or a run directory.
        test: Simulated events that the model has not seen: an `EventSample`, paths, or the config group `test` as a
            dictionary, such as `{"paths": "more.lhe", "k_factor": 1.2}`. None takes the test events of the run.
        out_dir: Where to write `results.json`, the figures and `report.html`. With None, nothing is written.
        analysis, systematics, validity: The config groups as dictionaries. The luminosity is by default that of the
            training.
        observed: The data, in which each event counts once: paths, the config group `observed` as a dictionary, or
            columns of observables (a dictionary, a data frame or an `EventSample`) for events that passed the cuts.
        channels: Further channels of the likelihood by name, as in the config. Their `run_dir` may be a model, and
            their `test` and `events` may be an `EventSample`.
        export, export_options: The fitters for which the likelihood is written into `out_dir/export`, and how.
        report: The config group of labels and units for the figures, such as `{"labels": {"cW": "$c_W$"}}`.
        train, validation: The events that trained a model without a run directory. They give the histogram baseline
            and learn the systematic variations. Without them there is no such baseline, and the bins are chosen on
            the test events. By default a fifth of `train` serves for validation.
        figures: Whether `out_dir` gets the figures. `results.figures` has them in any case.
        trust_function: Import the user's code that the model names: its classes, and the function of its observables.
        device: Where events are scored and systematics learned: auto, cpu or gpu. None follows the run's trainer.
        progress: Show a progress bar.

    >>> import eftlearn
    >>> events, test = eftlearn.zw.generate(20_000).split([10_000, 10_000])
    >>> model = eftlearn.train(events, model={"members": 1}, recipe={"steps": 30}, progress=False)
    >>> quick = {"luminosity": 300, "contours": None, "directions": None, "profiled": False, "n_toys": 200}
    >>> results = eftlearn.evaluate(model, test, analysis=quick, progress=False)
    >>> round(results["limits"]["G_phi"]["exact"]["upper"], 2)
    0.01
    >>> type(results.figures["limits"]).__name__
    'Figure'
    """
    appearance, trained = checked_appearance(report), _open(model, trust_function)
    settings, out = _training_settings(trained), None if out_dir is None else Path(out_dir)
    settings = replace(settings, trainer=one_device(settings.trainer, device))
    groups = {
        "analysis": {**defaults(Analysis), "luminosity": None, **parse(dict[str, Any], analysis or {}, "analysis")},
        "test": _described(test),
        "observed": _described(observed),
        "systematics": {**defaults(Systematics), **parse(dict[str, Any], systematics or {}, "systematics")},
        "validity": {**defaults(Validity), **parse(dict[str, Any], validity or {}, "validity")},
        "report": vars(appearance),
    }
    settings = replace(settings, point=None) if groups["analysis"]["map"] else settings  # it names coefficients
    inherited = {key: getattr(settings, key) for key in ("luminosity", "point") if groups["analysis"][key] is None}
    options = parse(Analysis, groups["analysis"] | inherited, "analysis")
    uncertainties = parse(Systematics, groups["systematics"], "systematics")
    energy = parse(Validity, groups["validity"], "validity")
    further = parse(dict[str, FurtherChannel], channels or {}, "channels")
    of_channels = {MAIN: uncertainties} | {
        name: parse(Systematics, groups["systematics"] | (one.systematics or {}), f"channels.{name}.systematics")
        for name, one in further.items()
    }
    if further:
        groups["channels"] = {name: {k: _briefly(v) for k, v in vars(one).items()} for name, one in further.items()}
    if check_export(export, export_options)[0] and not out:
        raise EftlearnError("An export needs a folder. Give out_dir.")
    if out:
        require_writable(out)

    with (
        warnings.catch_warnings(record=True) as caught,
        progress_bar("Report", 1, progress) as bar,
        scoring_on(settings.trainer, trained.model),
    ):
        warnings.simplefilter("always", EftlearnWarning)
        bar.note("events")
        samples = samples_of(trained, test, observed, train, validation)
        samples = prepared(samples, trained, observed, options, energy_columns(energy, MAIN, samples.test.observables))
        bar.advance(0.05)
        share = 0.8 if out else 0.95
        check_options(samples.test, options)
        if options.learning_curve and not samples.folds:
            raise EftlearnError("analysis.learning_curve needs the training events. Give a run directory, or `train`.")
        if isinstance(trained.model, SimpleClassifier):
            scans = options.map or options.principal or options.luminosities or energy != Validity()
            systematic = replace(uncertainties, learned=None) != Systematics(learned=None)
            if samples.observed is not None or further or systematic or scans or export:
                raise EftlearnError(
                    "A simple classifier sets no limits, so it takes no data or systematics, and no scans, map or "
                    "export. Train with model=quadratic."
                )
            point, learned = options.point or trained.model.point, None
            study = study_point(samples.test, trained.model.log_ratio(samples.test.observables, point), point, options)
            bar.advance(share)
        else:
            part = bar.share(share / 8 / len(of_channels))
            others = {
                name: _channel(name, one, of_channels[name], options, energy, trust_function, settings.trainer, part)
                for name, one in further.items()
            }
            check_map(options, [*trained.model.coefficients, *(x for _, names in others.values() for x in names)])
            inputs, learned = inputs_of(trained.model, samples, options, uncertainties, settings, part)
            regions = {MAIN: region_of(inputs, options)} | {name: region for name, (region, _) in others.items()}
            check_regions(regions, of_channels)
            published = Published(regions, options)
            bar.note("joint bins")
            exports = export_evaluation(out, published, export, export_options) if out else {}
            study = study_ratio(inputs, published, energy, bar.share(share * (3 if options.learning_curve else 7) / 8))
            study.exports = {name: {"folder": str(one.folder), "notes": one.notes} for name, one in exports.items()}
            if options.learning_curve:
                bar.note("learning curve")
                study.learning_curve = curves_of(inputs, samples, settings, bar.share(share / 2))
        found = [str(one.message) for one in caught if one.category is EftlearnWarning]
        run = trained.run
        conclude(study, trained.model, found, run.metrics().get("negative_ratio") if run else None)
        provenance = {
            "eftlearn": eftlearn.__version__,
            "run_dir": run and str(run.directory),
            "test": samples.test.metadata.get("source", "Events"),
            "device": device_record(settings.trainer),
            "training": run and run.config(),
            "evaluation": json.loads(json.dumps(to_json(groups), default=str)),
        }
        results = Results.of(study, provenance)
        if out:
            bar.note("figures")
            (out / SYSTEMATICS_FILE).unlink(missing_ok=True)  # that of an earlier report
            if learned:
                learned.save(out / SYSTEMATICS_FILE)
            write_numbers(out, results, results.workspace)
            write_page(out, results, results.figures if figures else None, bar.share(0.15))
    for text in dict.fromkeys(found):
        warnings.warn(text, EftlearnWarning, stacklevel=3)
    return results


def _channel(
    name: str,
    given: FurtherChannel,
    systematics: Systematics,
    options: Analysis,
    validity: Validity,
    trust: bool,
    trainer: dict[str, Any],
    bar: Bar,
) -> tuple[Region, tuple[str, ...]]:
    """A further channel, and the coefficients of its events."""
    options = replace(options, luminosity=given.luminosity or options.luminosity)
    try:
        if name == MAIN:
            raise EftlearnError("that is the name of the first run's channel. Choose another.")
        if (given.run_dir is None) == (given.events is None) or (given.bins if given.events is None else given.test):
            raise EftlearnError("give either run_dir (with test, if you like), or events (with bins).")
        if given.events is not None:
            bar.advance(1)
            return control_region(name, given, systematics, options, validity)
        trained = _open(given.run_dir, trust)
        samples, settings = samples_of(trained, given.test, given.observed, None, None), _training_settings(trained)
        settings = replace(settings, trainer=trainer)
        energy = energy_columns(validity, name, samples.test.observables)
        samples = prepared(samples, trained, given.observed, options, energy)
        with scoring_on(trainer, trained.model):
            inputs = inputs_of(trained.model, samples, options, systematics, settings, bar)[0]
        return region_of(inputs, options), trained.model.coefficients
    except EftlearnError as error:
        raise EftlearnError(f"channels.{name}: {error}") from None


def _briefly(value: Any) -> Any:
    """A setting for the provenance, without any events that it holds."""
    if isinstance(value, Mapping):
        return {key: _briefly(item) for key, item in value.items()}
    return value if isinstance(value, str | int | float | list | os.PathLike | None) else type(value).__name__


def _open(model: Any, trust_function: bool) -> Trained:
    run = None
    if isinstance(model, str | os.PathLike):
        path = Path(model)
        if not path.is_file():
            run = Run.open(path)
        elif path.name == MODEL_FILE and (beside := Run(path.parent)).whole:
            run = beside
        model = load_model(path, trust_function)
    if not isinstance(model, RatioModel) or isinstance(model, NuisanceClassifier):
        raise EftlearnError(
            f"model is a {type(model).__name__}. Give a model from eftlearn.train, its file, or a run directory."
        )
    return Trained(model, run, trust_function)


def _training_settings(trained: Trained) -> Settings:
    """As far as they are known."""
    if trained.run:
        settings = training_settings(trained.run.config())
    else:
        trace = Trace.of_model(trained.model)
        settings = Settings(luminosity=trace.luminosity) if trace else Settings()
    return replace(settings, point=trained.model.point) if isinstance(trained.model, SimpleClassifier) else settings


def _described(events: Any) -> dict[str, Any]:
    """The argument `test` or `observed` as a config group, without the events themselves."""
    if events is None or isinstance(events, str | os.PathLike | list | tuple):
        return {"paths": events}
    if isinstance(events, Mapping) and ("paths" in events or all(isinstance(x, int) for x in events.values())):
        return dict(events)
    return {"paths": None, "in_memory": type(events).__name__}
