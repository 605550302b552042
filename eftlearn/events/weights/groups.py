"""The share of each file in a group of files that the user's options average or add, and scale as a whole."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.options import ReadOptions

_OTHER_UNIT = 300  # between a given cross section and the file's: more than a K factor, less than fb to pb
_LARGEST_SKIM_SHARE = 1.1  # above 1, since a skim may have dropped negative weights
_TINY = 1e-300


def group_factors(
    options: ReadOptions, records: Sequence[Mapping[str, Any]], has: np.ndarray, warnings: list[str]
) -> np.ndarray:
    """What multiplies each term of each file of a group, (files, T). A term is averaged over the runs that have it.

    Args:
        records: The metadata of the files, among which a skim may have no event left.
        has: Whether each file has each term, (files, T).
        warnings: Gets what is doubtful.
    """
    if options.has_parts:
        _check_sum_of_weights(options, records, warnings)
        return has * options.constant_factor
    n_generated = np.array([record["n_generated"] for record in records], float)
    is_empty = np.array([not record["events"] for record in records])
    has = np.where(is_empty[:, None], has.any(axis=0), has)  # its events were generated all the same
    factors = has.astype(float)
    if options.combine == "average":
        factors *= n_generated[:, None] / np.maximum(n_generated @ has, _TINY)
    if options.cross_section:
        total = factors[:, 0] @ _sm_cross_sections(records, n_generated, is_empty)
        _check_cross_section(options.cross_section, total, records[0], warnings)
        factors *= options.cross_section / total
    return factors * options.constant_factor


def _sm_cross_sections(
    records: Sequence[Mapping[str, Any]], n_generated: np.ndarray, is_empty: np.ndarray
) -> np.ndarray:
    """Of each file, (files,). An empty one has the others' SM weight per unit of nominal weight, or else their mean."""
    cross_sections = np.array([record["sm_cross_section"] for record in records], float)
    if not is_empty.any():
        return cross_sections
    nominal_sums = np.array([record["generated_sum"] or np.nan for record in records])
    sm_per_nominal = (cross_sections @ n_generated) / nominal_sums[~is_empty].sum()
    estimates = np.nan_to_num(sm_per_nominal * nominal_sums / n_generated, nan=cross_sections[~is_empty].mean())
    return np.where(is_empty, estimates, cross_sections)


def _check_sum_of_weights(options: ReadOptions, records: Sequence[Mapping[str, Any]], warnings: list[str]) -> None:
    kept = sum(record["kept_cross_section"] for record in records)
    if options.cross_section and kept > _LARGEST_SKIM_SHARE * options.cross_section:
        warnings.append(
            f"{records[0]['path']}: the SM weights sum to {kept / options.cross_section:.3g} times "
            "sum_of_weights, though a skim can only lower their sum. Check sum_of_weights."
        )


def _check_cross_section(given: float, total: float, record: Mapping[str, Any], warnings: list[str]) -> None:
    """The user's cross section against the `total` of the files, of which `record` is the first."""
    if total <= 0:
        raise EftlearnError(f"{record['path']}: has no positive SM cross section to scale. Use the option k_factor.")
    if record["absolute"] and not 1 / _OTHER_UNIT < given / total < _OTHER_UNIT:
        warnings.append(
            f"{record['path']}: has a cross section of {total:.4g} pb, and the option cross_section is "
            f"{given:.4g}. Check that it is in pb."
        )
