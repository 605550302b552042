"""`evaluate`: from a trained model to limits, checks and the report, in one call."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import eftlearn
from eftlearn.common.progress import progress_bar
from eftlearn.common.storage import PathLike, require_writable
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.likelihood.channels import check_regions, further_regions
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.likelihood.scans import Scans
from eftlearn.evaluation.likelihood.validity import check_energy, energy_columns
from eftlearn.evaluation.model import conclude, curves_of, inputs_of, prepared, region_of
from eftlearn.evaluation.pipeline import check_options, study_point, study_ratio
from eftlearn.evaluation.records import MAIN
from eftlearn.evaluation.request import Request, described, open_trained, settings_of
from eftlearn.evaluation.samples import samples_of
from eftlearn.events.sample import EventSample
from eftlearn.export.evaluation import export_evaluation
from eftlearn.export.fitters import Formats, check_export
from eftlearn.machine.cores import sharing_cores
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.report.labels import checked_appearance
from eftlearn.report.page import write_numbers, write_page
from eftlearn.report.results import Results
from eftlearn.runs.records import to_json
from eftlearn.training.hardware.devices import Device, device_record, one_device, scoring_on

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
    appearance, trained = checked_appearance(report), open_trained(model, trust_function)
    settings, out = settings_of(trained), None if out_dir is None else Path(out_dir)
    settings = replace(settings, trainer=one_device(settings.trainer, device))
    request = Request.of(settings, analysis, validity, systematics, channels)
    groups = request.groups | {"test": described(test), "observed": described(observed), "report": vars(appearance)}
    options = request.analysis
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
        samples = prepared(samples, trained, observed, options, energy_columns(request.validity, MAIN, samples.test))
        bar.advance(0.05)
        share = 0.8 if out else 0.95
        check_options(samples.test, options)
        check_energy(request.validity, MAIN, samples.test)
        if options.learning_curve and not samples.folds:
            raise EftlearnError("analysis.learning_curve needs the training events. Give a run directory, or `train`.")
        if isinstance(trained.model, SimpleClassifier):
            if samples.observed is not None or request.needs_limits or export:
                raise EftlearnError(
                    "A simple classifier sets no limits, so it takes no data or systematics, and no scans, map or "
                    "export. Train with model=quadratic."
                )
            point, learned = options.point or trained.model.point, None
            study = study_point(samples.test, trained.model.log_ratio(samples.test.observables, point), point, options)
            bar.advance(share)
        else:
            part = bar.share(share / 8 / len(request.systematics))
            others = further_regions(request, trained, settings.trainer, part)
            inputs, learned = inputs_of(trained.model, samples, options, request.systematics[MAIN], settings, part)
            regions = {MAIN: region_of(inputs, options), **others}
            check_regions(regions, request.systematics)
            scans = Scans(published := CombinedLimits(regions, options), request.validity)
            bar.note("joint bins")
            exports = export_evaluation(out, published, export, export_options) if out else {}
            study = study_ratio(inputs, scans, bar.share(share * (3 if options.learning_curve else 7) / 8))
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
