"""Names that another program can take."""

import re
from collections.abc import Iterable


def identifiers(names: Iterable[str], prefix: str, taken: Iterable[str] = ()) -> dict[str, str]:
    """A distinct name of letters, digits and single underscores for each name, which is none of those `taken`.

    Names that need no change keep theirs. The `prefix` goes before one that does not start with a letter. Names that
    differ only in case count as equal, since they can become file names. The `taken` ones match in their own case only.

    >>> identifiers(["t-tbar", "t_tbar", "3l", "r"], "p", taken=["r"])
    {'t-tbar': 't_tbar_2', 't_tbar': 't_tbar', '3l': 'p_3l', 'r': 'r_2'}
    """
    cleaned = {name: _cleaned(name, prefix) for name in names}
    taken, used, found = set(taken), set[str](), {}
    for name in sorted(cleaned, key=lambda name: cleaned[name] != name):
        found[name], number = cleaned[name], 1
        while found[name] in taken or found[name].lower() in used:
            number += 1
            found[name] = f"{cleaned[name]}_{number}"
        used.add(found[name].lower())
    return {name: found[name] for name in cleaned}


def _cleaned(name: str, prefix: str) -> str:
    words = re.findall(r"[A-Za-z0-9]+", name)
    return "_".join(words if words and words[0][0].isalpha() else [prefix, *words])
