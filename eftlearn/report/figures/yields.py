"""The yields of each channel before the fit and after it, with the data."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy.special import gammaincinv, ndtr

from eftlearn.report import style
from eftlearn.report.content import Content, bounded, floats, joint_fit
from eftlearn.report.figures import layout
from eftlearn.report.figures.empty import field
from eftlearn.report.labels import Labels
from eftlearn.report.tables.table import significant

_MOST_BINS = 15
_MOST_TICKS = 9
_LOGARITHMIC_BEYOND = 15  # the ratio of the largest yield to the smallest
_FILLS = ("#9CC9E6", "#F7D795", "#A5D6B7", "#E3B5CF", "#C9C9C9", "#C3B6E0", "#EFB08C", "#DDE39A")
_STAGES = {"prefit": "pre-fit", "postfit": "post-fit"}

# In inches.
_COLUMN_WIDTH = 3.9
_PANEL_WIDTH = _COLUMN_WIDTH - 0.95
_MAIN_HEIGHT = 2.0
_RATIO_HEIGHT = 0.8
_ROW_HEIGHT = _MAIN_HEIGHT + _RATIO_HEIGHT + 0.76


@dataclass(frozen=True)
class ShownChannel:
    """A channel's record, the coefficient whose signal is drawn, and which bins make each drawn bin, (b, B)."""

    name: str
    record: Content
    coefficient: str | None
    groups: np.ndarray

    @property
    def edges(self) -> np.ndarray:
        """Of the drawn bins, whose centres are 1, 2 and so on."""
        return np.arange(len(self.groups) + 1) + 0.5

    def summed(self, values: list[float]) -> np.ndarray:
        return self.groups @ floats(values)

    def error(self, prediction: Content) -> np.ndarray:
        """Of the drawn bins. Each mode moves the bins together, and the Monte Carlo errors are independent."""
        modes = floats(prediction["modes"]).reshape(-1, self.groups.shape[1]) @ self.groups.T
        return np.sqrt((modes**2).sum(axis=0) + self.groups @ floats(prediction["mc_error"]) ** 2)


@dataclass(frozen=True, eq=False)
class _Alternative:
    """The yields of another hypothesis, (b,), which are drawn as a dashed line."""

    yields: np.ndarray
    label: str
    colour: str


@dataclass(frozen=True, eq=False)
class _Overlay:
    """What both panels draw. Each array is (b,), but for the errors below and above the data, (2, b)."""

    total: np.ndarray
    error: np.ndarray
    data: np.ndarray
    data_errors: np.ndarray
    alternative: _Alternative

    @property
    def denominator(self) -> np.ndarray:
        return np.where(self.total > 0, self.total, np.nan)


def channels(results: Content) -> list[ShownChannel]:
    """In the joint bins."""
    records = field(results, "yields", "There is no joint fit.")
    return [_shown(results, channel, record) for channel, record in records.items()]


def data_plots(results: Content) -> list[ShownChannel]:
    """In bins of the observables that were asked for."""
    plots = field(results, "data_plots", "analysis.data_plots names the observables to draw.")
    return [_shown(results, plot["channel"], plot["yields"]) for plot in plots]


def _shown(results: Content, channel: str, record: Content) -> ShownChannel:
    """The only channel needs no name."""
    coefficient = _signal_to_draw(results, record)
    name = channel if len(results["yields"]) > 1 else ""
    return ShownChannel(name, record, coefficient, _groups(record, coefficient))


def _signal_to_draw(results: Content, record: Content) -> str | None:
    """Of the coefficients that change this channel, the one with a limit that the fit puts furthest from 0."""
    fit = joint_fit(results) or {"errors": {}}
    pulls = {name: round(abs(fit["point"][name]) / error, 1) for name, error in fit["errors"].items() if error}
    limited = [name for name, row in results["limits"].items() if bounded(row["likelihood"])]
    sm = floats(record["prefit"]["total"])
    changing = [
        name for name, signal in record["signals"].items() if not np.allclose(signal["total"], sm, rtol=1e-6, atol=0)
    ]
    return max(changing, key=lambda name: (name in limited, pulls.get(name, 0)), default=None)


def _groups(record: Content, coefficient: str | None) -> np.ndarray:
    """Fixed bins stay. Learned ones are sorted by the coefficient's effect, or else by yield, and neighbours added."""
    sm = floats(record["prefit"]["total"])
    single_bins = np.eye(len(sm))
    if record["binning"] == "fixed":
        return single_bins
    rank = np.divide(record["signals"][coefficient]["total"], sm.clip(1e-300)) if coefficient else -sm
    neighbours = np.array_split(np.argsort(rank, kind="stable"), min(len(sm), _MOST_BINS))
    return np.array([single_bins[bins].sum(axis=0) for bins in neighbours])


def draw(shown: list[ShownChannel], labels: Labels) -> style.Figure:
    figure = style.Figure(figsize=(len(_STAGES) * _COLUMN_WIDTH, _ROW_HEIGHT * len(shown)))
    colours = _colours_of_processes(shown)
    for row, channel in enumerate(reversed(shown)):
        for column, (stage, words) in enumerate(_STAGES.items()):
            main, ratio = _main_and_ratio(figure, row, column)
            main.set_title(f"{labels.name(channel.name)}, {words}" if channel.name else words.capitalize(), loc="left")
            _draw_stack(main, channel, stage, colours, labels)
            overlay = _overlay(channel, stage, labels)
            _draw_overlay(main, channel, overlay, unit=1)
            _draw_overlay(ratio, channel, overlay, unit=overlay.denominator)
            _scale_ratio(ratio, overlay)
            _scale_main(main, channel)
            _name_bins(main, ratio, channel, labels)
    return figure


def _colours_of_processes(shown: list[ShownChannel]) -> dict[str, str]:
    processes = dict.fromkeys(name for channel in shown for name in channel.record["prefit"]["processes"])
    return {name: _FILLS[k % len(_FILLS)] for k, name in enumerate(processes)}


def _main_and_ratio(figure: style.Figure, row: int, column: int) -> tuple[Axes, Axes]:
    left = column * _COLUMN_WIDTH + 0.72
    bottom = row * _ROW_HEIGHT + 0.48
    main = layout.frame(figure, left, bottom + _RATIO_HEIGHT + 0.06, _PANEL_WIDTH, _MAIN_HEIGHT)
    ratio = layout.frame(figure, left, bottom, _PANEL_WIDTH, _RATIO_HEIGHT)
    return main, ratio


def _draw_stack(panel: Axes, channel: ShownChannel, stage: str, colours: dict[str, str], labels: Labels) -> None:
    import mplhep  # slow to load

    processes = channel.record[stage]["processes"]
    smallest_first = sorted(processes, key=lambda name: sum(channel.record["prefit"]["processes"][name]))
    mplhep.histplot(
        [channel.summed(processes[name]) for name in smallest_first],
        channel.edges,
        stack=True,
        histtype="fill",
        color=[colours[name] for name in smallest_first],
        label=[labels.name(name) if len(colours) > 1 else "Prediction" for name in smallest_first],
        ax=panel,
    )


def _overlay(channel: ShownChannel, stage: str, labels: Labels) -> _Overlay:
    record = channel.record
    if stage == "prefit" and channel.coefficient:
        signal = record["signals"][channel.coefficient]
        label = labels.point({channel.coefficient: signal["value"]})
        alternative = _Alternative(channel.summed(signal["total"]), label, style.RED)
    else:
        alternative = _Alternative(channel.summed(record["postfit_sm"]), "SM, post-fit nuisances", style.BLUE)
    data = channel.summed(record["data"])
    return _Overlay(
        total=channel.summed(record[stage]["total"]),
        error=channel.error(record[stage]),
        data=data,
        data_errors=_poisson_errors(data) if record["observed"] else np.zeros((2, len(data))),
        alternative=alternative,
    )


def _draw_overlay(panel: Axes, channel: ShownChannel, overlay: _Overlay, unit: np.ndarray | float) -> None:
    edges = channel.edges
    panel.stairs(
        np.nan_to_num((overlay.total + overlay.error) / unit, nan=1),
        edges,
        baseline=np.nan_to_num((overlay.total - overlay.error) / unit, nan=1),
        fill=True,
        facecolor="none",
        edgecolor=style.GREY,
        hatch="/////",
        linewidth=0,
        label="Uncertainty",
    )
    other = overlay.alternative
    if channel.coefficient and not np.allclose(other.yields, overlay.total, rtol=1e-4, atol=0):
        panel.stairs(
            other.yields / unit, edges, baseline=None, color=other.colour, linestyle="--", lw=1.2, label=other.label
        )
    observed = channel.record["observed"]
    panel.errorbar(
        edges[:-1] + 0.5,
        overlay.data / unit,
        overlay.data_errors / unit,
        fmt="o",
        color="black",
        mfc="black" if observed else "white",
        lw=0.9,
        label="Data" if observed else "Asimov data",
    )
    panel.set_xlim(edges[0], edges[-1])
    panel.set_xticks([], minor=True)


def _scale_ratio(panel: Axes, overlay: _Overlay) -> None:
    below, above = overlay.data_errors
    drawn = [overlay.data - below, overlay.data + above, overlay.total + overlay.error, overlay.alternative.yields]
    farthest = np.nanmax(np.abs(np.vstack(drawn) / overlay.denominator - 1), initial=0)
    half_range = float(np.clip(1.15 * farthest, 0.01, 2))
    panel.axhline(1, color=style.GREY, linewidth=0.6)
    panel.set(ylim=(max(1 - half_range, 0), 1 + half_range), ylabel="Data / pred.")


def _scale_main(panel: Axes, channel: ShownChannel) -> None:
    """The same before the fit and after it."""
    sm = channel.summed(channel.record["prefit"]["total"])
    least = np.min(sm, where=sm > 0, initial=np.inf)
    most = max(sm.max(), channel.summed(channel.record["data"]).max())
    if most > _LOGARITHMIC_BEYOND * least:
        layout.logarithmic(panel.yaxis, least / 4, most * 4)
    else:
        panel.locator_params("y", prune="lower")
        panel.set_ylim(0, 1.25 * (most + np.sqrt(most)))
    panel.set_ylabel("Events / bin")


def _name_bins(main: Axes, ratio: Axes, channel: ShownChannel, labels: Labels) -> None:
    """By the edges of their observable if they have one, or else by number."""
    count = len(channel.groups)
    step = count // _MOST_TICKS + 1
    if channel.record["edges"] and count > 1:
        observable, edges = next(iter(channel.record["edges"].items()))
        places = channel.edges[::step]
        ticks = ["" if edge is None else layout.tick_text(significant(edge, 4)) for edge in edges[::step]]
        ratio.set_xlabel(labels.axis(observable))
    else:
        places = np.arange(1.0, count + 1, step)
        ticks = [f"{place:.0f}" for place in places]
        if channel.record["binning"] != "fixed" and channel.coefficient and count > 1:
            ratio.set_xlabel(f"Bins, by rising effect of {labels.name(channel.coefficient, 16)}")
        else:
            ratio.set_xlabel("Bin")
    main.set_xticks(places, [])
    ratio.set_xticks(places, ticks)


def _poisson_errors(counts: np.ndarray) -> np.ndarray:
    """Garwood's central 68% interval, as distances below and above the counts."""
    low = np.where(counts > 0, gammaincinv(counts.clip(1e-9), ndtr(-1)), 0)
    high = gammaincinv(counts + 1, ndtr(1))
    return np.array([counts - low, high - counts])
