"""What the problems share in handling the columns of their observables."""

from collections.abc import Mapping, Sequence

import numpy as np

from eftlearn.errors import EftlearnError


def required_columns(observables: Mapping[str, np.ndarray], names: Sequence[str], user: str) -> dict[str, np.ndarray]:
    """Those `names` in their order, each (n,), where a number counts for all events. A message names their `user`."""
    missing = [name for name in names if name not in observables]
    if missing:
        raise EftlearnError(f"{user} lacks {', '.join(missing)}. Give all of {', '.join(names)}.")
    columns = [np.atleast_1d(np.asarray(observables[name], float)) for name in names]
    return dict(zip(names, np.broadcast_arrays(*columns), strict=True))


def blocks(n: int, size: int) -> list[slice]:
    """Runs of n rows. Their size is fixed, since the random numbers of a generator depend on it."""
    return [slice(start, start + size) for start in range(0, n, size)]
