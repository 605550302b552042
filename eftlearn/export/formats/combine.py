"""CMS Combine: a datacard, its shapes, and the scaling of each bin for Combine's InterferenceModel.

Combine multiplies a process's nominal template by v^T M v in each bin, with v = (1, c). It then adds the shifts of the
shape nuisances, whose changes of the total rate it has split off as factors, and sets what is negative to 0.
"""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from eftlearn.errors import EftlearnError, import_extra
from eftlearn.export.folder import Written
from eftlearn.export.options import ExportOptions
from eftlearn.export.simulation_errors import at_sm
from eftlearn.export.yields import ChannelYields, ProcessYields, Yields

TITLE, ERRORS = "CMS Combine", at_sm
_TAKEN = ("cSM", "r", "MH", "data_obs", "CMS_th1x", "CMS_channel", "CMS_fakeObs", "ONE", "ZERO", "nuisance", "w")
_EMPTY = 1e-8  # a template has this share of the bin's yield where the SM has none, so that the scaling can act on it
_LEAST_RATE = 1e-3  # a shape that changes a rate by less, both up and down, gets no factor
_USAGE = """\
text2workspace.py card.txt -o workspace.root --X-allow-no-background --PO scalingData=scaling.json \\
    -P HiggsAnalysis.CombinedLimit.InterferenceModels:interferenceModel
combine workspace.root -M MultiDimFit --algo singles --robustFit 1 --do95 1 -P {first} --floatOtherPOIs 0"""


def write(yields: Yields, options: ExportOptions) -> Written:
    yields = _named(yields)
    points = yields.basis.monomials(yields.points).T
    moved = {name: _without_negatives(channel, points) for name, channel in yields.channels.items()}
    yields = replace(yields, channels={name: channel for name, (channel, _) in moved.items()})
    templates = {
        (channel, name): np.where(one.terms[:, 0] > 0, one.terms[:, 0], _EMPTY * yields.channels[channel].terms[:, 0])
        for channel, name, one in yields.processes()
    }
    files: dict[str, str | bytes] = {
        "card.txt": _card(yields, templates),
        "shapes.root": _shapes(yields, templates),
        "scaling.json": _scaling(yields, templates),
    }
    notes = ["The Monte Carlo errors (autoMCStats) are those of the SM yields, at every value of the coefficients."]
    if any(one.shifts for *_, one in yields.processes()):
        notes.append(
            "Of a shape nuisance, only the change of a process's total rate acts on its EFT terms, and Combine drops "
            f"that change if it is below {_LEAST_RATE:.1%}. Within the limits "
            f"that misses at most {_missed(yields, points):.2g} of a bin's statistical error, at one sigma."
        )
    for name, (_, n_bins) in moved.items():
        if n_bins:
            notes.append(
                f"Combine has no negative yields. In {n_bins} bins of {name} a process is negative at the SM or within "
                "the limits, so it is added to the bin's largest process and has that one's normalisations there."
            )
    if yields.free:
        notes.append(f"The rateParam of {', '.join(yields.free)} is the factor itself, between 0 and 20.")
    return Written(yields, files, _USAGE.format(first=yields.basis.names[0]), notes)


def _named(yields: Yields) -> Yields:
    """Combine joins the names of a channel and a process by an underscore, and takes equal results for one object."""
    yields = yields.with_identifiers(_TAKEN)
    pairs = [(channel, name) for channel, name, _ in yields.processes()]
    if len({f"{a}_{b}" for a, b in pairs}) == len({f"{b}_{a}" for a, b in pairs}) == len(pairs):
        return yields
    return yields.named(channel={name: f"ch{k}{name.replace('_', '')}" for k, name in enumerate(yields.channels)})


def _without_negatives(channel: ChannelYields, points: np.ndarray) -> tuple[ChannelYields, int]:
    """The same total yields, and in how many bins a process that is negative at the SM or at `points` was moved."""
    processes = list(channel.processes.values())
    terms = np.array([one.terms for one in processes])
    largest, own = terms[:, :, 0].argmax(axis=0), np.arange(len(terms))[:, None]
    lowest = np.minimum(terms[:, :, 0], (terms @ points).min(axis=2))
    homes = np.where(lowest < -_EMPTY * channel.terms[:, 0], largest, own)
    found = {}
    for number, (name, process) in enumerate(channel.processes.items()):
        parts = [(one, home[:, None]) for one, home in zip(processes, homes == number, strict=True) if home.any()]
        shifts = {
            nuisance: np.sum([one.shifts[nuisance] * home for one, home in parts if nuisance in one.shifts], axis=0)
            for nuisance in dict.fromkeys(nuisance for one, _ in parts for nuisance in one.shifts)
        }
        if (total := np.sum([one.terms * home for one, home in parts], axis=0)).any():
            noise = np.concatenate([one.noise * home[:, None] for one, home in parts], axis=1)
            found[name] = ProcessYields(total, shifts, process.log_sizes, noise)
    return replace(channel, processes=found), int(np.any(homes != own, axis=0).sum())


def _missed(yields: Yields, points: np.ndarray) -> float:
    """The largest error of Combine's yields at nu = +-1 and the `points`, in units of the Poisson error."""
    worst = 0.0
    for channel in yields.channels.values():
        errors: dict[str, np.ndarray] = {}
        for one in channel.processes.values():
            sm, total = one.terms[:, :1], one.terms @ points
            for name, shift in one.shifts.items():
                rate = shift[:, :, :1].sum(axis=1, keepdims=True) / (sm.sum() or 1)
                theirs = shift[:, :, :1] - rate * sm + rate * total * (np.abs(rate).max() >= _LEAST_RATE)
                errors[name] = errors.get(name, 0) + shift @ points - theirs
        width = np.sqrt(np.maximum(channel.terms @ points, channel.terms[:, :1]))
        worst = max([worst, *(float(np.abs(error / width).max()) for error in errors.values())])
    return worst


def _card(yields: Yields, templates: dict[tuple[str, str], np.ndarray]) -> str:
    columns = list(yields.processes())
    signals = list(dict.fromkeys(name for _, name, one in columns if one.terms[:, 1:].any()))
    others = list(dict.fromkeys(name for _, name, _ in columns if name not in signals))
    numbers = {name: -k for k, name in enumerate(signals)} | {name: k for k, name in enumerate(others, 1)}
    table = [
        ["bin", "", *(channel for channel, _, _ in columns)],
        ["process", "", *(name for _, name, _ in columns)],
        ["process", "", *(str(numbers[name]) for _, name, _ in columns)],
        ["rate", "", *(f"{template.sum():.10g}" for template in templates.values())],
    ]
    for nuisance in (name for name, constrained in yields.nuisances.items() if constrained):
        factors = [
            f"{np.exp(one.log_sizes[nuisance]):.10g}" if nuisance in one.log_sizes else "-" for *_, one in columns
        ]
        cells = ["1" if nuisance in one.shifts else factor for (*_, one), factor in zip(columns, factors, strict=True)]
        if set(cells) != {"-"}:
            table.append(
                [nuisance, "lnN" if cells == factors else "shape" if set(factors) == {"-"} else "shape?", *cells]
            )
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    blocks = [
        [f"# Written by eftlearn, with {'observed' if yields.observed else 'Asimov'} data. See README.md."],
        ["imax *", "jmax *", "kmax *"],
        ["shapes * * shapes.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS__$SYSTEMATIC"],
        [
            " ".join(["bin", *yields.channels]),
            " ".join(["observation", *(f"{channel.counts.sum():.10g}" for channel in yields.channels.values())]),
        ],
        rows[:4],
        rows[4:]
        + [f"{nu} rateParam {a} {b} 1 [0,20]" for nu in yields.free for a, b, one in columns if nu in one.log_sizes]
        # Unless the signal is included, a bin without background gets no error.
        + [f"{channel} autoMCStats 0 1" for channel in yields.channels],
    ]
    return f"\n{'-' * 60}\n".join("\n".join(block) for block in blocks) + "\n"


def _shapes(yields: Yields, templates: dict[tuple[str, str], np.ndarray]) -> bytes:
    uproot = import_extra("uproot", "root")
    histograms = {f"{name}/data_obs": (one.counts, one.counts) for name, one in yields.channels.items()}
    for channel, name, one in yields.processes():
        histograms[f"{channel}/{name}"] = templates[channel, name], one.variance
        for nuisance, shifts in one.shifts.items():
            for side, varied in zip(("Up", "Down"), templates[channel, name] + shifts[:, :, 0], strict=True):
                if varied.sum() <= 0:
                    raise EftlearnError(
                        f"{nuisance} leaves the process {name} of {channel} no positive rate, which Combine refuses. "
                        "Check that variation's weights."
                    )
                histograms[f"{channel}/{name}__{nuisance}{side}"] = varied, one.variance
    build = uproot.writing.identify
    with tempfile.TemporaryDirectory() as scratch:
        with uproot.recreate(path := Path(scratch, "shapes.root")) as file:
            for key, (values, variances) in histograms.items():
                axis, centres = (
                    build.to_TAxis("xaxis", "bin", len(values), 0, len(values)),
                    np.arange(len(values)) + 0.5,
                )
                sums = values.sum(), values.sum(), variances.sum(), values @ centres, values @ centres**2
                file[key] = build.to_TH1x(None, "", np.pad(values, 1), *sums, np.pad(variances, 1), axis)
        return path.read_bytes()


def _scaling(yields: Yields, templates: dict[tuple[str, str], np.ndarray]) -> str:
    """The lower triangle of M, row by row, for each bin of each process that has EFT terms."""
    ranges = zip(yields.basis.names, yields.ranges, strict=True)
    parameters = ["cSM[1]", *(f"{name}[0,{-size:.3g},{size:.3g}]" for name, size in ranges)]
    rows, columns = np.tril_indices(len(parameters))
    entries = [
        {
            "channel": channel,
            "process": name,
            "parameters": parameters,
            "scaling": yields.basis.to_matrix(one.terms / templates[channel, name][:, None])[:, rows, columns].tolist(),
        }
        for channel, name, one in yields.processes()
        if one.terms[:, 1:].any()
    ]
    return json.dumps(entries)
