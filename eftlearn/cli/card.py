"""`eftlearn-card`: a MadGraph reweight card."""

import math
import re
from argparse import Namespace
from contextlib import suppress

from eftlearn.cli.console import arguments, plain_errors, require_new
from eftlearn.common.polynomial import Basis
from eftlearn.common.storage import user_path, write_text
from eftlearn.errors import EftlearnError
from eftlearn.events.weights.madgraph.reweight_card import card_text

_EXAMPLES = """\
  eftlearn-card cHW=1 cHB=5 cHWB=2 --out reweight_card.dat
  eftlearn-card cW=-0.5:2 FT0=1e-12 'SMEFT 4=0.1'"""
_PARAMETER = re.compile(r"[A-Za-z]\w*( \d+)*", re.ASCII)  # a name, or a block with its indices


def main() -> None:
    with plain_errors():
        _write_card(_parse_arguments())


def _parse_arguments() -> Namespace:
    parser = arguments(
        "Write a reweight card that determines the quadratic dependence on some coefficients.", _EXAMPLES
    )
    parser.add_argument("ranges", nargs="+", metavar="NAME=RANGE", help="a size, or LOW:HIGH; take the largest of use")
    parser.add_argument("--out", type=user_path, help="by default the card is printed")
    parser.add_argument("--overwrite", action="store_true")
    return parser.parse_args()


def _write_card(given: Namespace) -> None:
    ranges = [_named_range(text) for text in given.ranges]
    Basis(name for name, _ in ranges)  # refuses a name given twice
    if given.out:
        require_new(given.out, given.overwrite)
        write_text(given.out, card_text(dict(ranges)))
    else:
        print(card_text(dict(ranges)), end="")


def _named_range(text: str) -> tuple[str, tuple[float, float]]:
    """`cW=1` or `cW=-0.5:2` as the name with its lowest and highest value."""
    name, _, numbers = text.partition("=")
    with suppress(ValueError):
        if ":" in numbers:
            low, high = map(float, numbers.split(":"))
        else:
            high = abs(float(numbers))
            low = -high
        if _PARAMETER.fullmatch(name) and -math.inf < low < high < math.inf:
            return name, (low, high)
    raise EftlearnError(f"{text!r} is not a coefficient with its range. Write it as cW=1 or cW=-0.5:2.")
