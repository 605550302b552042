"""`eftlearn-thin`: fewer LHE events with nearly the same information."""

from argparse import Namespace
from pathlib import Path

from eftlearn.cli.console import arguments, plain_errors, reading_options, require_new
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.thinning.lhe_file import ThinnedFile, thin_lhe

_EXAMPLES = """\
  eftlearn-thin unweighted_events.lhe.gz thinned.lhe.gz --events 30000
  eftlearn-thin events.lhe thinned.lhe --events 1e5 -o card=reweight_card.dat -o 'coefficients=[cW,cWtil]'"""


def main() -> None:
    with plain_errors():
        _thin(_parse_arguments())


def _parse_arguments() -> Namespace:
    parser = arguments(
        "Keep the LHE events that say most about the coefficients, and raise their weights to stand for the others. "
        "Do it before the shower.",
        _EXAMPLES,
    )
    parser.add_argument("file", metavar="IN", type=user_path, help="a reweighted LHE file, plain or compressed")
    parser.add_argument("out", metavar="OUT", type=user_path, help="compressed if it ends in .gz, .xz, .bz2 or .zst")
    parser.add_argument("--events", required=True, type=float, metavar="N", help="about how many to keep")
    parser.add_argument("--seed", type=int, default=0, help="of the random choice")
    parser.add_argument("-o", "--option", action="append", default=[], metavar="KEY=VALUE", help="such as card=FILE")
    parser.add_argument("--overwrite", action="store_true")
    return parser.parse_args()


def _thin(given: Namespace) -> None:
    _check_paths(given.file, given.out)
    require_new(given.out, given.overwrite)
    options = reading_options(given.option)
    thinned = thin_lhe(given.file, given.out, given.events, given.seed, options)
    print(f"Wrote {thinned.summary.n_kept:,} of {thinned.summary.n_before:,} events to {given.out}.")
    print(_cross_section_line(thinned))
    print(*_gain_lines(thinned.summary.gains), sep="\n")


def _check_paths(path: Path, out: Path) -> None:
    if not path.is_file():
        cause = "is no regular file, and thinning reads its input twice" if path.exists() else "no such file"
        raise EftlearnError(f"{path}: {cause}. Give the path of one LHE file.")
    if out.exists() and (out.samefile(path) or not out.is_file()):
        raise EftlearnError(f"{out}: is the input, or is no regular file. Choose another name for the output.")


def _cross_section_line(thinned: ThinnedFile) -> str:
    line = f"Their mean weight is {thinned.cross_section:.6g} pb, for {thinned.cross_section_before:.6g} pb before. "
    inexact = thinned.summary.inexact_terms
    if not inexact:
        return line + "Each term that was read keeps its cross section exactly."
    return line + f"With so few events, the terms {first_few(inexact)} are kept only within their Monte Carlo errors."


def _gain_lines(gains: dict[str, float]) -> list[str]:
    """Without the mixed terms, which may be hundreds."""
    if set(gains) == {"1"}:
        return [f"No EFT weights: the SM weights alone chose the events, with an expected gain of {gains['1']:.2f}."]
    shown = {"SM" if label == "1" else label: gain for label, gain in gains.items() if "*" not in label}
    width = max(map(len, shown), default=0)
    rows = [f"  {label:{width}} {gain:8.2f}" for label, gain in shown.items()]
    return ["Expected gain: so many times more events, taken at random, would give a term the same noise.", *rows]
