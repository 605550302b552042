"""Names that another program can take."""

import re
from collections.abc import Iterable
from itertools import chain, count


def identifiers(names: Iterable[str], prefix: str, taken: Iterable[str] = ()) -> dict[str, str]:
    """A distinct name of letters, digits and single underscores for each name, which is none of those `taken`.

    Names that need no change keep theirs. The `prefix` goes before one that does not start with a letter. Names that
    differ only in case count as equal, since they can become file names. The `taken` ones match in their own case only.

    >>> identifiers(["t-tbar", "t_tbar", "3l", "r"], "p", taken=["r"])
    {'t-tbar': 't_tbar_2', 't_tbar': 't_tbar', '3l': 'p_3l', 'r': 'r_2'}
    """
    cleaned = {name: identifier(name, prefix) for name in names}
    taken = set(taken)
    used: set[str] = set()
    found = {}
    unchanged_first = sorted(cleaned, key=lambda name: cleaned[name] != name)
    for name in unchanged_first:
        candidates = chain([cleaned[name]], (f"{cleaned[name]}_{number}" for number in count(2)))
        found[name] = next(new for new in candidates if new not in taken and new.lower() not in used)
        used.add(found[name].lower())
    return {name: found[name] for name in cleaned}


def identifier(name: str, prefix: str) -> str:
    """The words of a name, joined by underscores."""
    words = re.findall(r"[A-Za-z0-9]+", name)
    starts_with_letter = words and words[0][0].isalpha()
    return "_".join(words if starts_with_letter else [prefix, *words])
