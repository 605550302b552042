"""The settings of `evaluate` and `evaluate.py`. Those of systematics and channels are in `channel_options`."""

from dataclasses import dataclass, field
from typing import Any, Literal

from eftlearn.common.config import Count, Positive, Seed
from eftlearn.errors import EftlearnError


@dataclass(frozen=True)
class Analysis:
    luminosity: Positive = 3000.0
    """In fb^-1; null is that of the training."""
    point: dict[str, float] | None = None
    """For p-values, pictures of tau and the workspace; null is the run's, or one near the reach."""
    cl: float = 0.95
    """The confidence level."""
    method: Literal["exact", "skew_normal", "binned"] = "exact"
    """Of the Neyman-Pearson limits: exact, skew_normal or binned."""
    bins: Count | None = None
    """Discretise tau for the Neyman-Pearson limits; the paper uses 1000."""
    directions: list[dict[str, float]] | Literal["auto"] | None = "auto"
    """Further lines, such as [{cW: 1, cB: -1}]; auto is the diagonals of two coefficients."""
    contours: list[list[str]] | Literal["auto", "all"] | None = "auto"
    """Pairs, such as [[cW, cB]], all or null; auto is all, or the 6 most correlated of over 10."""
    profiled: bool = True
    """Also set limits with the other coefficients free."""
    linear_profiled: bool | None = None
    """And such limits at linear order; null gives them for up to 10 coefficients."""
    principal: bool = False
    """Also set limits on the principal directions, with the flat ones fixed at 0."""
    flat_above: Positive | None = None
    """A principal direction with a larger standard deviation counts as flat."""
    luminosities: list[Positive] | Literal["auto"] | None = None
    """For expected limits against the luminosity: a list in fb^-1, or auto for a tenth to ten times this one."""
    map: dict[str, Any] | None = None
    """Give all results in other parameters, such as {cW: 0.5*a - b, cB: b}. Coefficients left out are 0."""
    distributions: list[dict[str, Any]] | Literal["auto"] | None = "auto"
    """Such as [{observable: pt_h1, coefficient: cW, cuts: ['met > 50'], bins: 12}]."""
    data_plots: list[str | dict[str, Any]] | None = None
    """Data against prediction, before and after the fit: such as [met, {observable: ht, channel: top, bins: 8}]."""
    thresholds: Literal["auto", "toys", "wilks"] = "auto"
    """Of the likelihood: auto takes toys wherever Wilks' theorem fails."""
    inject: dict[str, float] | None = None
    """A signal in the Asimov data of the likelihood's expected results, such as {cW: 0.1}."""
    finite_simulation: bool | None = None
    """Give those results the Monte Carlo error that observed ones have; null does so if any channel has data."""
    learning_curve: bool = False
    """Train four more times, on parts of the events, to say whether more of them would help."""
    n_toys: Count = 4000
    """Pseudo-experiments for a threshold; contours, scans and fits of many parameters take fewer."""
    seed: Seed = 0
    """Of the pseudo-experiments."""

    def __post_init__(self) -> None:
        if self.map is not None and self.learning_curve:
            raise EftlearnError("analysis.learning_curve trains the run's own coefficients. Leave out analysis.map.")


@dataclass(frozen=True)
class Validity:
    observable: str | dict[str, str] | None = None
    """An energy, by name or as an expression (or one for each channel): gives limits against a cut and clipping."""
    upper: list[float] | Literal["auto"] = "auto"
    """The values of the cut; auto is up to six, from the median energy to the highest."""
    unit: Literal["MeV", "GeV", "TeV"] | None = None
    """Of that energy and of card_lambda."""
    card_lambda: Positive | dict[str, Positive] | None = None
    """The Lambda in the weights, such as 1000 for SMEFTsim in GeV: gives the Lambda that each limit implies."""
    coupling: Positive | dict[str, Positive] = 1.0
    """g in c / card_lambda^2 = g^2 / Lambda^2. Like card_lambda and dimension, it may be given by coefficient."""
    dimension: int | dict[str, int] = 6
    """The operators' dimension D: a coefficient goes as 1 / Lambda^(D - 4)."""

    def __post_init__(self) -> None:
        if self.card_lambda is not None and self.unit is None:
            raise EftlearnError("validity.card_lambda has no unit. Set validity.unit to MeV, GeV or TeV.")
        if self.upper != "auto" and self.observable is None:
            raise EftlearnError("validity.upper has nothing to cut on. Name an energy in validity.observable.")
        if self.card_lambda is None and (self.coupling, self.dimension) != (1, 6):
            raise EftlearnError("validity.coupling and dimension are for Lambda. Set validity.card_lambda too.")
        if min(self.dimension.values() if isinstance(self.dimension, dict) else [self.dimension], default=0) < 5:
            raise EftlearnError(f"validity.dimension is {self.dimension}. Give 5 or more, such as 6 or 8.")


@dataclass(frozen=True)
class Plot:
    """One entry of `distributions`. Without a coefficient it is drawn for each."""

    observable: str
    coefficient: str | None = None
    cuts: list[str] | None = None
    bins: Count | list[float] = 12


@dataclass(frozen=True)
class DataPlotOptions:
    """One entry of `data_plots`. Without a channel it is drawn for each that has the observable."""

    observable: str
    channel: str | None = None
    bins: Count | list[float] = 12


@dataclass(frozen=True)
class OtherEvents:
    """The group `test`. Its further keys are options of `read_events`."""

    paths: Any = None
    """Files in place of the run's test events, read with the run's options; change one as in +test.card=..."""
    n_events: Count | None = None
    """Of new events from a built-in generator."""
    seed: Seed | None = None
    """Of new events from a built-in generator."""


@dataclass(frozen=True)
class ObservedOptions:
    """The group `observed`. Its further keys are options of the file's format, such as `tree`."""

    paths: Any = None
    """The data: each event that passes the run's cuts counts once."""


@dataclass(frozen=True)
class Evaluation:
    """The config of `evaluate.py`."""

    run_dir: str
    """A finished run of train.py."""
    out_dir: str | None = None
    """By default run_dir. The jobs of a sweep go to out_dir/reports/0, 1 ..."""
    figures: bool = True
    """false leaves them out, which is quicker."""
    redraw: bool = False
    """Only draw the page and the figures again, from the results.json in out_dir and with the keys of report."""
    frozen: bool | str = True
    """true freezes a blind analysis in out_dir, and unblinds with it. Or another evaluation's out_dir, or false."""
    trust_function: bool = False
    """Import the user's code that the model names: its own classes, and data.function to read further files."""
    device: Literal["auto", "cpu", "gpu"] | None = None
    """Where events are scored and systematics learned: auto, cpu or gpu. null follows the run's trainer."""
    channels: dict[str, Any] | None = None
    """Further ones, as in {2l: {run_dir: runs/2l}, top: {events: {paths: top.lhe}, bins: {ht: [0, 500, 2000]}}}."""
    export: list[str] | str | None = None
    """Write the likelihood for other fitters into out_dir/export: some of [combine, hs3, smefit, popxf]."""
    export_options: dict[str, Any] | None = None
    """Such as {translate: {smefit: {cW: -OWWW}}, scale: 500}; see docs/export.md."""
    analysis: dict[str, Any] = field(default_factory=dict)
    test: dict[str, Any] = field(default_factory=dict)
    observed: dict[str, Any] = field(default_factory=dict)
    systematics: dict[str, Any] = field(default_factory=dict)
    validity: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
