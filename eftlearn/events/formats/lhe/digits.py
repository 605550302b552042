"""Many numbers of one fixed format at once, as generators print them, several times faster than by `float`.

Words such as `+1.2345678e-03` all have their digits and signs at the same places. Laid out as a table of characters,
they are converted a place at a time, for all words together.
"""

import re
from dataclasses import dataclass

import numpy as np

# Up to 15 digits make an integer that a float holds exactly.
_SCIENTIFIC = re.compile(
    rb"\s*(?P<sign>[-+]?)(?P<whole>\d)\.(?P<fraction>\d{1,14})[eE](?P<exponent_sign>[-+])(?P<exponent>\d\d)\s*"
)
_LARGEST_EXACT_POWER = 22  # of ten, in a float
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_LARGEST_EXACT_POWER + 1)])
_END_OF_WORD = b"<"  # no word holds it, so it lines up only if all have one length
_BETWEEN_PLUS_AND_MINUS = float(ord(","))  # in ASCII, so that this less a sign's code is +1 or -1


@dataclass(frozen=True)
class _Layout:
    """The places of the characters of each kind in a word. `sign` is empty if the word has none."""

    sign: list[int]
    mantissa: list[int]
    exponent_sign: list[int]
    exponent: list[int]

    @classmethod
    def of(cls, word: bytes) -> "_Layout | None":
        match = _SCIENTIFIC.fullmatch(word)
        if match is None:
            return None
        places = {group: list(range(*match.span(group))) for group in _SCIENTIFIC.groupindex}
        return cls(places["sign"], places["whole"] + places["fraction"], places["exponent_sign"], places["exponent"])

    def fits(self, characters: np.ndarray) -> bool:
        """Whether all words have digits and signs at these places, and are alike elsewhere."""
        digit_places = self.mantissa + self.exponent
        sign_places = self.sign + self.exponent_sign
        digits = characters[digit_places] - ord("0")  # unsigned, so that a lower code wraps round to above 9
        signs = characters[sign_places]
        others = np.delete(characters, digit_places + sign_places, axis=0)
        return bool(digits.max() <= 9 and np.isin(signs, list(b"+-")).all() and (others == others[:, :1]).all())


def to_floats(words: list[bytes]) -> np.ndarray:
    """Exactly what `float` gives for each word, none of which may hold a `<`."""
    layout = _Layout.of(words[0]) if words else None
    if layout is not None:
        characters = _table_of_characters(words)
        if characters is not None and layout.fits(characters):
            return _convert(words, characters, layout)
    return np.fromiter(map(float, words), float, len(words))


def _table_of_characters(words: list[bytes]) -> np.ndarray | None:
    """Their codes, (places, words). None if the words cannot all be as long as the first."""
    text = _END_OF_WORD.join(words) + _END_OF_WORD
    if len(text) != len(words) * len(words[0] + _END_OF_WORD):
        return None
    return np.frombuffer(text, np.uint8).reshape(len(words), -1).T.copy()


def _convert(words: list[bytes], characters: np.ndarray, layout: _Layout) -> np.ndarray:
    """mantissa * 10^power. Both are exact, so the one product or quotient is correctly rounded."""
    mantissa = _integers(characters[layout.mantissa])
    exponent = _signs(characters[layout.exponent_sign[0]]) * _integers(characters[layout.exponent])
    n_decimals = len(layout.mantissa) - 1
    power = exponent.astype(int) - n_decimals

    scale = _POWERS_OF_TEN[np.minimum(np.abs(power), _LARGEST_EXACT_POWER)]
    values = np.where(power < 0, mantissa / scale, mantissa * scale)
    if layout.sign:
        values *= _signs(characters[layout.sign[0]])
    for inexact in np.flatnonzero(np.abs(power) > _LARGEST_EXACT_POWER):
        values[inexact] = float(words[inexact])
    return values


def _integers(characters: np.ndarray) -> np.ndarray:
    """The numbers that the digits, (places, words), spell; (words,)."""
    values = np.zeros(characters.shape[1])
    for digit in characters - ord("0"):
        values *= 10
        values += digit
    return values


def _signs(characters: np.ndarray) -> np.ndarray:
    return _BETWEEN_PLUS_AND_MINUS - characters
