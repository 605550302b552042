"""`evaluate`: from a trained model to limits, checks and the report, in one call."""

import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import eftlearn
from eftlearn.common.progress import Bar, progress_bar
from eftlearn.common.storage import PathLike, require_writable, user_path
from eftlearn.errors import EftlearnError, EftlearnWarning
from eftlearn.evaluation.blinding.procedure import Procedure, blinding_procedure
from eftlearn.evaluation.channels.together import OpenChannel, build_channels, open_channels
from eftlearn.evaluation.channels.trained import ScoredChannel, TrainedChannel
from eftlearn.evaluation.conclusion import conclude
from eftlearn.evaluation.likelihood.data_plots import ReadColumns, data_plot_jobs
from eftlearn.evaluation.likelihood.results import CombinedLimits
from eftlearn.evaluation.likelihood.scans import Scans
from eftlearn.evaluation.likelihood.validity import check_energy
from eftlearn.evaluation.observed import Columns
from eftlearn.evaluation.options import Validity
from eftlearn.evaluation.pipeline import check_options, study_point, study_ratio
from eftlearn.evaluation.records import MAIN, Study
from eftlearn.evaluation.request import Request, described, open_trained
from eftlearn.evaluation.samples import Trained, samples_of
from eftlearn.events.sample import EventSample
from eftlearn.export.evaluation import export_evaluation
from eftlearn.export.fitters import Formats, check_export
from eftlearn.machine.cores import sharing_cores
from eftlearn.models.nuisance import NuisanceClassifier
from eftlearn.models.ratio import RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.planning import Pilot
from eftlearn.report.labels import checked_appearance
from eftlearn.report.page import write_numbers, write_page
from eftlearn.report.results import Results
from eftlearn.runs.records import to_json
from eftlearn.training.hardware.devices import Device, device_record, scoring_on

SYSTEMATICS_FILE = "systematics.h5"
# For the progress bar: rough shares of the whole time, and then of the time of the study.
_READING_SHARE = 0.05
_WRITING_SHARE = 0.15
_SCORING_SHARE = 1 / 8
_LEARNING_CURVE_SHARE = 1 / 2


@dataclass(frozen=True, eq=False)
class _Findings:
    """The results, and of the main channel the model of any learned responses, and the sample to plan from."""

    study: Study
    response_model: NuisanceClassifier | None = None
    pilot: Pilot | None = None


@dataclass(frozen=True, eq=False)
class _Output:
    """What an evaluation writes. Without a `folder` that is nothing. The other fields are arguments of `evaluate`."""

    folder: Path | None
    figures: bool
    formats: Formats
    export_options: Mapping[str, Any] | None
    frozen: bool | PathLike

    def __post_init__(self) -> None:
        formats, _ = check_export(self.formats, self.export_options)
        if self.folder:
            require_writable(self.folder)
        elif formats:
            raise EftlearnError("An export needs a folder. Give out_dir.")

    @property
    def share_of_time(self) -> float:
        return _WRITING_SHARE if self.folder else 0

    @property
    def share_of_the_study(self) -> float:
        return 1 - _READING_SHARE - self.share_of_time

    def export(self, combined: CombinedLimits, validity: Validity) -> dict[str, dict[str, Any]]:
        """Write the bins and the exports. Returns the field `exports` of the results."""
        if not self.folder:
            return {}
        written = export_evaluation(self.folder, combined, self.formats, self.export_options, validity)
        return {name: {"folder": str(one.folder), "notes": one.notes} for name, one in written.items()}

    def write_report(self, results: Results, response_model: NuisanceClassifier | None, bar: Bar) -> None:
        if not self.folder:
            return
        bar.note("figures")
        (self.folder / SYSTEMATICS_FILE).unlink(missing_ok=True)  # that of an earlier report
        if response_model:
            response_model.save(self.folder / SYSTEMATICS_FILE)
        write_numbers(self.folder, results, results.workspace)
        write_page(self.folder, results, results.figures if self.figures else None, bar)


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
    frozen: bool | PathLike = True,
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
        frozen: With True, an evaluation in which any channel lacks data freezes its networks and bins in `out_dir`, and
            one with all data uses those. Another evaluation's `out_dir` uses what is frozen there. False does neither.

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
    arguments = {"test": described(test), "observed": described(observed), "report": vars(checked_appearance(report))}
    trained = open_trained(model, trust_function)
    request = Request.of(trained, analysis, validity, systematics, channels, device)
    output = _Output(None if out_dir is None else user_path(out_dir), figures, export, export_options, frozen)

    with warnings.catch_warnings(record=True) as caught, progress_bar("Report", 1, progress) as bar:
        warnings.simplefilter("always", EftlearnWarning)
        bar.note("events")
        main = TrainedChannel.of(MAIN, trained, samples_of(trained, test, train, validation), observed, request)
        bar.advance(_READING_SHARE)

        _check_request(request, main, output)
        with _procedure(main, request, arguments["test"], output, trust_function) as procedure:
            findings = _study(procedure, request, observed, output, bar.share(output.share_of_the_study))
        doubts = _texts_of(caught)
        conclude(findings.study, trained, main, doubts, findings.pilot)
        results = Results.of(findings.study, _provenance(trained, main, request, arguments))
        output.write_report(results, findings.response_model, bar.share(output.share_of_time))
    _warn_of(doubts)
    return results


def _check_request(request: Request, main: TrainedChannel, output: _Output) -> None:
    """Refuse what cannot be done, before any network runs."""
    check_options(main.events, request.analysis)
    check_energy(request.validity, MAIN, main.events)
    if request.analysis.learning_curve and not main.samples.folds:
        raise EftlearnError("analysis.learning_curve needs the training events. Give a run directory, or `train`.")
    needs_limits = main.observed is not None or request.needs_limits or output.formats
    if needs_limits and isinstance(main.model, SimpleClassifier):
        raise EftlearnError(
            "A simple classifier sets no limits, so it takes no data or systematics, and no scans, map or "
            "export. Train with model=quadratic."
        )


def _procedure(
    main: TrainedChannel, request: Request, test: Mapping[str, Any], output: _Output, trust_function: bool
) -> AbstractContextManager[Procedure]:
    """Open the further channels, and freeze or unblind them as asked. A simple classifier has no bins to freeze."""
    channels = open_channels(main, request, trust_function)
    frozen = False if isinstance(main.model, SimpleClassifier) else output.frozen
    return blinding_procedure(
        channels, _as_json(request.groups | {"test": test}), output.folder, frozen, trust_function
    )


def _study_of_one_point(main: TrainedChannel, model: SimpleClassifier, request: Request, bar: Bar) -> _Findings:
    point = request.analysis.point or model.point
    with scoring_on(request.trainer, model):
        tau = model.log_ratio(main.events.observables, point)
    study = study_point(main.events, tau, point, request.analysis)
    bar.advance(1)
    return _Findings(study)


def _study(procedure: Procedure, request: Request, observed: Any, output: _Output, bar: Bar) -> _Findings:
    """Every result but the verdicts. The exports are written on the way. `bar` advances by 1."""
    main = cast(TrainedChannel, procedure.channels[MAIN])
    if isinstance(main.model, SimpleClassifier):
        return _study_of_one_point(main, main.model, request, bar)
    channels = build_channels(procedure.channels, request, bar.share(_SCORING_SHARE), procedure.with_bins)
    combined = channels.combined
    scans = Scans(combined, request.validity)
    plots = data_plot_jobs(combined, _column_readers(procedure.channels, request, observed))
    bar.note("joint bins")
    exports = output.export(combined, request.validity)
    curve_share = _LEARNING_CURVE_SHARE if request.analysis.learning_curve else 0
    study = study_ratio(channels.main, combined, scans, plots, bar.share(1 - _SCORING_SHARE - curve_share))
    study.exports = exports
    study.order_channels([MAIN, *request.channels])
    study.blinding = procedure.finish(combined.regions)
    if request.analysis.learning_curve:
        bar.note("learning curve")
        study.learning_curve = main.learning_curve(channels.main, bar.share(curve_share))
    return _Findings(study, channels.main.response_model, _pilot(channels.main, request))


def _pilot(main: ScoredChannel, request: Request) -> Pilot | None:
    """There is none under a map, since no generator knows its parameters."""
    return None if request.analysis.map else Pilot(main.test, main.learned, request.analysis.luminosity)


def _column_readers(channels: Mapping[str, OpenChannel], request: Request, observed: Any) -> dict[str, ReadColumns]:
    """For each channel, what reads further columns of its data. `observed` is that of the main one."""

    def read(name: str, columns: Sequence[str]) -> Columns | None:
        given = observed if name == MAIN else request.channels[name].observed
        return replace(channels[name].read_data, needed=columns, energy=())(given)

    return {name: partial(read, name) for name in channels}


def _provenance(trained: Trained, main: TrainedChannel, request: Request, arguments: dict[str, Any]) -> dict[str, Any]:
    """The release, the run and every setting. `arguments` has the groups that the request does not hold."""
    return {
        "eftlearn": eftlearn.__version__,
        "run_dir": str(trained.run.directory) if trained.run else None,
        "test": main.events.metadata.get("source", "Events"),
        "device": device_record(request.trainer),
        "training": trained.run.config() if trained.run else None,
        "evaluation": _as_json(request.groups | arguments),
    }


def _as_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Paths become text."""
    return json.loads(json.dumps(to_json(settings), default=str))


def _texts_of(caught: list[warnings.WarningMessage]) -> list[str]:
    """Our own warnings, each once."""
    return list(dict.fromkeys(str(one.message) for one in caught if one.category is EftlearnWarning))


def _warn_of(doubts: list[str]) -> None:
    """Raise them again, at the line that called `evaluate`."""
    for text in doubts:
        warnings.warn(text, EftlearnWarning, stacklevel=4)
