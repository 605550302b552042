"""Many numbers of one fixed format at once, as generators print them, several times faster than by `float`."""

import re

import numpy as np

_FORMAT = re.compile(rb"\s*([-+]?)(\d)\.(\d{1,14})[eE]([-+])(\d\d)\s*")
_POWERS = np.array([float(10**power) for power in range(23)])


def to_floats(words: list[bytes]) -> np.ndarray:
    """Exactly what `float` gives for each word, none of which may hold a `<`."""
    values = _of_one_format(words) if words else None
    return np.fromiter(map(float, words), float, len(words)) if values is None else values


def _of_one_format(words: list[bytes]) -> np.ndarray | None:
    template, first = _FORMAT.fullmatch(words[0]), np.frombuffer(words[0] + b"<", np.uint8)
    if template is None or len(text := b"<".join(words) + b"<") != len(words) * len(first):
        return None
    sign, whole, fraction, exponent_sign, exponent = (list(range(*template.span(group))) for group in range(1, 6))
    columns = np.frombuffer(text, np.uint8).reshape(len(words), -1).T.copy()
    digits, signs = columns[whole + fraction + exponent] - ord("0"), columns[sign + exponent_sign]
    fixed = np.setdiff1d(np.arange(len(first)), sign + whole + fraction + exponent_sign + exponent)
    if digits.max() > 9 or not np.isin(signs, list(b"+-")).all() or (columns[fixed] != first[fixed, None]).any():
        return None
    factors = 44.0 - signs  # 44 is the character between + and -
    values = np.zeros(len(words))
    for digit in digits[:-2]:
        values *= 10
        values += digit
    power = (factors[-1] * (10 * digits[-2] + digits[-1])).astype(int) - len(fraction)
    # The digits and a power of ten up to 1e22 are both exact, so one product or quotient is correctly rounded.
    scale = _POWERS[np.minimum(np.abs(power), 22)]
    values = np.where(power < 0, values / scale, values * scale) * (factors[0] if sign else 1)
    for row in np.flatnonzero(np.abs(power) > 22):
        values[row] = float(words[row])
    return values
