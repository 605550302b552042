"""How to turn files into a sample. `docs/inputs.md` and `docs/formats.md` explain the options."""

from dataclasses import dataclass
from typing import Annotated, Literal

from eftlearn.common.config import Count, Positive
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError
from eftlearn.events.observables.options import Selection

__all__ = ["Point", "ReadOptions", "Selection"]

Point = dict[str, float]


@dataclass(frozen=True)
class ReadOptions:
    """What belongs to one group of files."""

    combine: Literal["average", "add"] = "average"
    """average for runs of one process, add for slices or different processes."""
    normalisation: Literal["average", "sum"] | None = None
    """Whether the cross section is the average or the sum of the weights. By default as the file says."""
    cross_section: Positive | None = None
    """In pb, at the SM and before any skim or cuts."""
    sum_of_weights: Positive | None = None
    """After a skim: the sum of the SM weights of all generated events."""
    k_factor: Positive | str = 1.0
    """Multiplies all weights: a number, or an expression such as 1 + 0.1 * log(m / 500)."""

    card: str | None = None
    """The reweight card, for weights without a usable header."""
    param_card: str | None = None
    """The parameter card of the generation, or an LHE file that holds it, to go with card."""
    points: dict[str, Point] | list[Point] | None = None
    """The points of the weights, as a list or by name, in place of a card."""
    terms: dict[str, str | int] | None = None
    """Which term of the polynomial each weight is, such as {w2: cW^2}."""
    generation_point: Point | None = None
    """Where the events were generated, if the file does not say; {} is the SM."""
    offset: int | None = None
    """The position of the first point among unnamed weights."""
    weight_order: Literal["card", "sorted"] | None = None
    """Whether unnamed weights follow the card or are sorted by name. By default the weights must show it."""
    coefficient_names: list[str] | None = None
    """NanoAOD: the names behind EFTfitCoefficients, in their order, if the file has lost them."""
    rename: dict[str, str] | None = None
    """New names for coefficients, such as {dim6_2: cW}."""
    combinations: dict[str, Point] | None = None
    """Coefficients that move several parameters together, such as {G_phi: {cpq3i: 1, cpqMi: -1}}."""
    coefficients: list[str] | None = None
    """The coefficients to keep; the others are 0. By default all."""
    order: Literal["quadratic", "linear"] = "quadratic"
    """quadratic, or linear to keep the interference terms alone."""
    mixed_terms: bool = True
    """false does without the mixed terms, which allows limits on one coefficient at a time only."""
    tolerance: Positive = 1e-3
    """The largest relative residual of the polynomial fit."""
    variations: bool | list[str] = True
    """Whether to keep scale and PDF weights: true, false or a list of patterns."""

    tree: str | None = None
    """ROOT: the name of the tree."""
    weight: str | None = None
    """Tables, HepMC and NanoAOD: the column or name of the nominal weight."""
    nominal_position: Annotated[int, "not negative"] | None = None
    """Delphes: the position of the nominal weight in the list of weights, if Event.Weight is another."""
    weights: str | None = None
    """Tables and Delphes: the column with a list of weights."""
    relative: bool = False
    """Tables: whether the weights are ratios to the nominal one."""
    delimiter: str | None = None
    """CSV: the character between cells. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """CSV: the decimal mark. By default it is detected."""
    encoding: str | None = None
    """CSV: the text encoding, such as cp1252. By default UTF-8, or what a byte-order mark says."""

    cache: bool = True
    """Whether to keep what was read of large files for next time."""
    workers: Count | None = None
    """How many files are read at once."""

    process: str | None = None
    """The name of the files' process. By default signal or, for an entry of add, the stem of its first file."""
    replace: dict[str, str | float] | None = None
    """Names of the file that stand for an expression, such as {Jet_pt: Jet_pt_jerUp}."""
    data_luminosity: Positive | None = None
    """For a background from data: the files hold weighted counts of measured events, from so many fb^-1."""
    subtract: bool = False
    """For a background from data: these simulated events are taken away from the data of the same process."""
    energy_unit: Literal["MeV", "GeV", "TeV"] | None = None
    """That of the file's energies, momenta and masses, which are converted to GeV. By default GeV, which is checked."""
    standard_model: Point | None = None
    """SM values other than 0, such as {kHtt: 1}. The coefficient is then the offset from it, kHtt_minus_1."""

    def __post_init__(self) -> None:
        if self.standard_model:
            self._check_combinations()
            if self.coefficients:
                object.__setattr__(self, "coefficients", list(map(self.offset_name, self.coefficients)))
        if self.data_luminosity:
            self._check_options_of_data()
        for name in ("card", "param_card"):
            path = getattr(self, name)
            if str(path).startswith("~"):
                object.__setattr__(self, name, str(user_path(path)))

    def _check_combinations(self) -> None:
        for combination, members in (self.combinations or {}).items():
            for name in filter(self.sm_value, [combination, *members]):
                raise EftlearnError(
                    f"{name} is in both standard_model and combinations. Leave it out of combinations, and combine "
                    "the offsets with analysis.map."
                )

    def sm_value(self, coefficient: str) -> float:
        """Of a coefficient under the name that it has after `rename`."""
        values = {name.lower(): value for name, value in (self.standard_model or {}).items()}
        return values.get(coefficient.lower(), 0.0)

    def offset_name(self, coefficient: str) -> str:
        """The name of a coefficient's offset from the SM, which any expression, card or fitter can take.

        >>> list(map(ReadOptions(standard_model={"kt": 1, "g": -0.5}).offset_name, ["kt", "g", "cW"]))
        ['kt_minus_1', 'g_plus_0p5', 'cW']
        """
        value = self.sm_value(coefficient)
        if value == 0:
            return coefficient
        size = f"{abs(value):.12g}".replace(".", "p").replace("-", "m").replace("+", "")
        return f"{coefficient}_{'minus' if value > 0 else 'plus'}_{size}"

    def new_name(self, parameter: str) -> str:
        """The name that a parameter of the file has after `rename`."""
        new_names = {old.lower(): new for old, new in (self.rename or {}).items()}
        return new_names.get(parameter.lower(), parameter)

    def _check_options_of_data(self) -> None:
        for name in ("normalisation", "cross_section", "sum_of_weights", "subtract"):
            if getattr(self, name):
                raise EftlearnError(f"{name} is for simulated events, and data_luminosity for data. Leave one out.")

    @property
    def is_from_data(self) -> bool:
        """Whether the files belong to a background that is estimated from data."""
        return bool(self.data_luminosity) or self.subtract

    @property
    def averages_runs(self) -> bool:
        """Whether each file stands for the whole process. Those of data, or with `sum_of_weights`, are its parts."""
        return self.combine == "average" and not self.has_parts

    @property
    def has_parts(self) -> bool:
        """Whether the files are pieces of one sample, each of which knows its share of the cross section."""
        return bool(self.sum_of_weights or self.data_luminosity)

    @property
    def constant_factor(self) -> float:
        """What multiplies the weights of all the files. A `k_factor` that is an expression acts on each event."""
        k_factor = 1.0 if isinstance(self.k_factor, str) else self.k_factor
        return -k_factor if self.subtract else k_factor

    @property
    def names_its_weights(self) -> bool:
        """Whether `terms` or `points` gives each weight by its name, so that no position is needed."""
        return bool(self.terms) or isinstance(self.points, dict)
