"""The commands of the README, and the intervals that they should print."""

import math

from eftlearn.export.formats.scans import scan_ranges
from eftlearn.export.formats.shipped.intervals import POINTS
from eftlearn.export.formats.written import NOISE_IS_SIMPLIFIED, Step
from eftlearn.export.reference_fits import Allowed, textbook_intervals
from eftlearn.export.yields import AnalysisYields
from eftlearn.inference.records import Span

_TO_WORKSPACE = """\
text2workspace.py {card}.txt -o {workspace}.root --X-allow-no-background --PO scalingData=scaling.json \\
    -P HiggsAnalysis.CombinedLimit.InterferenceModels:interferenceModel"""
_WORKSPACE = Step(
    "Build the workspace",
    "Keep the card's `autoMCStats` lines, without which the InterferenceModel cannot scale its templates.",
    "sh",
    _TO_WORKSPACE.format(card="card", workspace="workspace"),
)
_WITH_OTHER_CARDS = Step(
    "Combine it with a card of your own",
    "The label `.` keeps the names of our channels, by which `scaling.json` finds them. With any other label or none, "
    "or without that file, `text2workspace.py` stops with an error. To scale processes of your own, append their "
    "entries to the list in `scaling.json`, with the same strings for the coefficients. Another eftlearn export "
    "joins in the same way, if it has another `export_options.name`. Nuisances of one name are correlated. Then scan "
    "`combined.root` as above, in ranges that suit the combination.",
    "sh",
    "combineCards.py .=card.txt mine=mine.txt > combined.txt\n"
    + _TO_WORKSPACE.format(card="combined", workspace="combined"),
)
_ON_GRIDS = (
    "Each part of an interval gets a grid, since `--algo singles` finds one part at most, can miss a crossing, and "
    "prints three decimals. `intervals.py` stops if a fit has failed, which `combine` does not. To profile the other "
    "coefficients, add `--floatOtherPOIs 1` and widen the range."
)
_ON_EXPECTED = "With `-t -1`, always set the coefficients. Combine otherwise leaves the signal out of its Asimov data."
_ON_AMPLE = "This freezes the Monte Carlo errors, as the report does for an expected limit with ample simulation."
# Combine fits the Monte Carlo errors analytically, and fails if that leaves Minuit without a parameter.
_NUMERICAL_ERRORS = "--X-rtd MINIMIZER_no_analytic"
# With Combine's default, strategy 1 and nothing to fall back on, Minuit now and then loses a point of a grid.
_MINUIT = "--cminDefaultMinimizerStrategy 0 --cminFallbackAlgo Minuit2,Migrad,1:0.1"


def steps_for(as_fitted: AnalysisYields) -> list[Step]:
    """`as_fitted` has Combine's names and approximations."""
    has_nuisances = any(column.yields.shifts or column.yields.log_factors for column in as_fitted.columns)
    options = [] if has_nuisances else [_NUMERICAL_ERRORS]
    at_sm = ["-t -1", "--setParameters " + ",".join(f"{name}=0" for name in as_fitted.basis.names)]
    expected = as_fitted.expected_at_sm()

    allowed = textbook_intervals(as_fitted)
    title = "Observed limits" if as_fitted.observed else "Expected limits on the card's data"
    code = _commands("data", options, as_fitted, allowed)
    steps = [_WORKSPACE, Step(title, _ON_GRIDS, "sh", code, allowed, NOISE_IS_SIMPLIFIED)]

    allowed = textbook_intervals(expected)
    code = _commands("expected", [*at_sm, *options], expected, allowed)
    steps.append(Step("Expected limits at the SM", _ON_EXPECTED, "sh", code, allowed))

    allowed = textbook_intervals(expected, finite_simulation=False)
    code = _commands("ample", [*at_sm, "--freezeNuisanceGroups autoMCStats"], expected, allowed)
    steps.append(Step("Expected limits with ample simulation", _ON_AMPLE, "sh", code, allowed))
    return [*steps, _WITH_OTHER_CARDS]


def _commands(label: str, options: list[str], analysis: AnalysisYields, allowed: Allowed) -> str:
    """For each coefficient a grid over each of its ranges, and then the line that prints its interval."""
    lines = []
    for name, ranges in scan_ranges(analysis, allowed).items():
        jobs = {f".{label}.{name}.{number}": _grid(name, span, ranges) for number, span in enumerate(ranges)}
        for job, grid in jobs.items():
            fit = " ".join(["combine workspace.root -M MultiDimFit", f"-n {job}", f"-P {name}", *options])
            lines.append(" \\\n    ".join([fit, _MINUIT, grid]))
        outputs = [f"higgsCombine{job}.MultiDimFit.mH120.root" for job in jobs]
        lines.append(" ".join(["python3 intervals.py", name, *outputs]))
    return "\n".join(lines)


def _grid(name: str, span: Span, ranges: list[Span]) -> str:
    """The options that scan one `span` among a coefficient's `ranges`.

    The parameter's own range holds them all and the SM. So every job finds the same best fit, from which it counts
    -2 log L, and Asimov data are not made at the edge of a range.
    """
    low = min(ranges[0][0], 0.0)
    high = max(ranges[-1][1], 0.0)
    n_steps = math.ceil((POINTS - 1) * ((high - low) / (span[1] - span[0])))
    grid = f"--setParameterRanges {name}={low!r},{high!r} --algo grid --alignEdges 1 --points {n_steps + 1}"
    if span == (low, high):
        return grid
    first = math.floor((span[0] - low) / (high - low) * n_steps)
    last = math.ceil((span[1] - low) / (high - low) * n_steps)
    return f"{grid} --firstPoint {first} --lastPoint {last}"
