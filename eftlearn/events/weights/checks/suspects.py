"""Columns of a table that resemble a weight of unknown meaning, or an event number."""

import re
from collections.abc import Mapping

import numpy as np

from eftlearn.events.weights.checks.leaks import EVENTS

# Such as `w_1`, `rw 2` or `wt3`.
_WEIGHT_NAME = re.compile(r"(?:w|rw|wt)[_ ].+|(?:w|rw|wt)\d+", re.IGNORECASE)
# Such as `w_pt` or `W1_cos_theta`, which begin in the same way.
_W_BOSON_NAME = re.compile(
    r"w\d?_(pt|eta|phi|mass|mt|y|rapidity|p[xyz]|e|energy|charge|q|(cos|sin|theta|d).*)", re.IGNORECASE
)
# Fewer events may look like either by chance.
_FEWEST_FOR_A_WEIGHT = 24
_FEWEST_FOR_AN_EVENT_NUMBER = 100
# A weight at another point is near the nominal one. These distances are in decades.
_NEAR = 1
_VERY_NEAR = 0.5
_MEDIAN_OFFSET = 0.3
# Observables are seldom as small as the first, and now and then as small as the second.
_TINY_WEIGHT = 1e-3
_SMALL_WEIGHT = 0.1
# The shares of the events that must agree. The weaker the other evidence, the more.
_MOST = 0.5
_GREAT_MAJORITY = 0.8
_NEARLY_ALL = 0.9


def find_suspects(columns: Mapping[str, np.ndarray], nominal: np.ndarray) -> dict[str, str]:
    """Each such column, with what it resembles. `nominal`, (n,), is the weight of the same events."""
    rows = np.flatnonzero(nominal[:EVENTS])
    if not rows.size:
        return {}
    suspects = {}
    for name, column in columns.items():
        if _resembles_a_weight(name, column[rows], nominal[rows]):
            suspects[name] = "like a weight in its values"
        elif len(columns) > 1 and _resembles_an_event_number(column[rows]):
            suspects[name] = "like an event number in its values"
    return suspects


def _resembles_a_weight(name: str, values: np.ndarray, nominal: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        decades = np.nan_to_num(np.log10(values / nominal), nan=np.inf, posinf=np.inf, neginf=-np.inf)
    near = np.abs(decades) < _NEAR
    if _WEIGHT_NAME.fullmatch(name) and not _W_BOSON_NAME.fullmatch(name):
        like_a_ratio = (values > 10**-_NEAR) & (values < 10**_NEAR)
        return bool(near.mean() > _MOST or like_a_ratio.mean() > _GREAT_MAJORITY)

    # Without a hint in the name, it must also share the nominal weight's small size or follow its changes.
    if not (len(values) >= _FEWEST_FOR_A_WEIGHT and near.mean() > _NEARLY_ALL):
        return False
    size = np.abs(nominal).max()
    very_near = np.abs(decades) < _VERY_NEAR
    is_small = size < _TINY_WEIGHT or (size < _SMALL_WEIGHT and very_near.mean() > _NEARLY_ALL)
    follows = np.log(10) * decades[near].std() < np.log(np.abs(nominal)).std() / 2
    return bool(abs(np.median(decades)) < _MEDIAN_OFFSET and (is_small or follows))


def _resembles_an_event_number(values: np.ndarray) -> bool:
    """Whether they are whole numbers that only rise."""
    return bool(len(values) >= _FEWEST_FOR_AN_EVENT_NUMBER and not (values % 1).any() and (np.diff(values) > 0).all())
