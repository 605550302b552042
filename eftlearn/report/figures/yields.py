"""The yields of each channel before the fit and after it, with the data."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from scipy.special import gammaincinv, ndtr

from eftlearn.report import style
from eftlearn.report.content import Content, bounded, joint_fit
from eftlearn.report.figures.empty import field
from eftlearn.report.labels import Labels

_MOST_BINS = 15
_FILLS = ("#9CC9E6", "#F7D795", "#A5D6B7", "#E3B5CF", "#C9C9C9", "#C3B6E0", "#EFB08C", "#DDE39A")
_WIDTH, _MAIN, _RATIO = 3.9, 2.0, 0.8  # inches


@dataclass(frozen=True)
class Shown:
    """A channel's record, the coefficient whose signal is drawn, and which of its bins make each drawn bin, (b, B)."""

    record: Content
    coefficient: str | None
    groups: np.ndarray

    def summed(self, values: list[float]) -> np.ndarray:
        return self.groups @ np.array(values, float)

    def error(self, prediction: Content) -> np.ndarray:
        """Of the drawn bins. Each mode moves the bins together, and the Monte Carlo errors are independent."""
        modes = np.array(prediction["modes"], float).reshape(-1, self.groups.shape[1]) @ self.groups.T
        return np.sqrt((modes**2).sum(axis=0) + self.groups @ np.array(prediction["mc_error"], float) ** 2)


def channels(results: Content) -> dict[str, Shown]:
    """The signal that is drawn is of the coefficient with a limit that the fit puts furthest from 0."""
    found, fit = field(results, "yields", "There is no joint fit."), joint_fit(results) or {"errors": {}}
    pulls = {name: round(abs(fit["point"][name]) / error, 1) for name, error in fit["errors"].items() if error}
    limited = [name for name, row in results["limits"].items() if bounded(row["likelihood"])]
    shown = {}
    for channel, record in found.items():
        sm = np.array(record["prefit"]["total"], float)
        moved = {name: x["total"] for name, x in record["signals"].items() if not np.allclose(x["total"], sm, 1e-6, 0)}
        coefficient = max(moved, key=lambda name: (name in limited, pulls.get(name, 0)), default=None)
        if record["binning"] == "fixed":
            shown[channel] = Shown(record, coefficient, np.eye(len(sm)))
            continue
        order = np.argsort(np.divide(moved[coefficient], sm.clip(1e-300)) if coefficient else -sm, kind="stable")
        groups = [np.eye(len(sm))[part].sum(axis=0) for part in np.array_split(order, min(len(sm), _MOST_BINS))]
        shown[channel] = Shown(record, coefficient, np.array(groups))
    return shown


def draw(shown: dict[str, Shown], labels: Labels) -> style.Figure:
    height = _MAIN + _RATIO + 0.76
    figure = style.Figure(figsize=(2 * _WIDTH, height * len(shown)))
    processes = list(dict.fromkeys(name for one in shown.values() for name in one.record["prefit"]["processes"]))
    for row, (channel, one) in enumerate(reversed(shown.items())):
        for column, (stage, words) in enumerate((("prefit", "pre-fit"), ("postfit", "post-fit"))):
            left, bottom = column * _WIDTH + 0.72, row * height + 0.48
            main = style.frame(figure, left, bottom + _RATIO + 0.06, _WIDTH - 0.95, _MAIN)
            ratio = style.frame(figure, left, bottom, _WIDTH - 0.95, _RATIO)
            main.set_title(f"{labels.name(channel)}, {words}" if len(shown) > 1 else words.capitalize(), loc="left")
            _panels(main, ratio, one, stage, processes, labels)
    return figure


def _panels(main: Axes, ratio: Axes, shown: Shown, stage: str, processes: list[str], labels: Labels) -> None:
    import mplhep

    record, prediction, edges = shown.record, shown.record[stage], np.arange(len(shown.groups) + 1) + 0.5
    stack = sorted(prediction["processes"], key=lambda name: sum(record["prefit"]["processes"][name]))
    mplhep.histplot(
        [shown.summed(prediction["processes"][name]) for name in stack],
        edges,
        stack=True,
        histtype="fill",
        color=[_FILLS[processes.index(name) % len(_FILLS)] for name in stack],
        label=[labels.name(name) if len(processes) > 1 else "Prediction" for name in stack],
        ax=main,
    )
    total, error, data = shown.summed(prediction["total"]), shown.error(prediction), shown.summed(record["data"])
    other, label, colour = shown.summed(record["postfit_sm"]), "SM, post-fit nuisances", style.BLUE
    if stage == "prefit" and shown.coefficient:
        signal = record["signals"][shown.coefficient]
        other, label, colour = (
            shown.summed(signal["total"]),
            labels.point({shown.coefficient: signal["value"]}),
            style.RED,
        )
    bars = _poisson_errors(data) if record["observed"] else np.zeros((2, len(data)))
    over = np.where(total > 0, total, np.nan)
    for panel, unit in ((main, 1), (ratio, over)):
        low, high = np.nan_to_num([(total - error) / unit, (total + error) / unit], nan=1)
        panel.stairs(high, edges, baseline=low, fill=True, facecolor="none", edgecolor=style.GREY, hatch="/////",
                     linewidth=0, label="Uncertainty")  # fmt: skip
        if shown.coefficient and not np.allclose(other, total, 1e-4, 0):
            panel.stairs(other / unit, edges, baseline=None, color=colour, linestyle="--", linewidth=1.2, label=label)
        words, face = ("Data", "black") if record["observed"] else ("Asimov data", "white")
        panel.errorbar(
            edges[:-1] + 0.5, data / unit, bars / unit, fmt="o", color="black", mfc=face, lw=0.9, label=words
        )
        panel.set_xlim(edges[0], edges[-1])
        panel.set_xticks([], minor=True)
    ratio.axhline(1, color=style.GREY, linewidth=0.6)
    extent = np.abs(np.vstack([data - bars[0], data + bars[1], total + error, other]) / over - 1)
    spread = float(np.clip(1.15 * np.nanmax(extent, initial=0), 0.01, 2))
    ratio.set(ylim=(max(1 - spread, 0), 1 + spread), ylabel="Data / pred.")
    sm = shown.summed(record["prefit"]["total"])
    least, most = np.min(sm, where=sm > 0, initial=np.inf), max(sm.max(), shown.summed(record["data"]).max())
    if most > 15 * least:
        style.logarithmic(main.yaxis, least / 4, most * 4)
    else:
        main.locator_params("y", prune="lower")
        main.set_ylim(0, 1.25 * (most + np.sqrt(most)))
    main.set_ylabel("Events / bin")
    _name_bins(main, ratio, shown, labels)


def _name_bins(main: Axes, ratio: Axes, shown: Shown, labels: Labels) -> None:
    count, record = len(shown.groups), shown.record
    step = count // 9 + 1
    places, ticks, words = np.arange(1.0, count + 1, step), [str(k) for k in range(1, count + 1, step)], "Bin"
    if record["edges"] and count > 1:
        ((observable, edges),) = record["edges"].items()
        places, words = np.arange(count + 1)[::step] + 0.5, labels.axis(observable)
        ticks = ["" if edge is None else style.tick_text(float(f"{edge:.4g}")) for edge in edges[::step]]
    elif record["binning"] != "fixed" and shown.coefficient and count > 1:
        words = f"Bins, by rising effect of {labels.name(shown.coefficient, 16)}"
    main.set_xticks(places, [])
    ratio.set_xticks(places, ticks)
    ratio.set_xlabel(words)


def _poisson_errors(counts: np.ndarray) -> np.ndarray:
    """Garwood's central 68% interval, as distances below and above the counts."""
    low = np.where(counts > 0, gammaincinv(counts.clip(1e-9), ndtr(-1)), 0)
    return np.array([counts - low, gammaincinv(counts + 1, ndtr(1)) - counts])
