"""The `Runs` tree of NanoAOD, which has for each run the sums over all events before any skim."""

from typing import Any

import numpy as np

from eftlearn.events.formats.root.nanoaod_weights import LABELLED, REWEIGHTING, EftWeights
from eftlearn.events.formats.root.tree import Tree
from eftlearn.events.observables.particles import Jagged
from eftlearn.events.raw import Generated


def generated_events(runs: Tree, eft: EftWeights) -> Generated | None:
    """None if the tree does not say."""
    counts = _read(runs, "genEventCount")
    sums = _read(runs, "genEventSumw")
    if counts is None or sums is None or not (counts.sum() and sums.sum()):
        return None
    ratios = _ratios_of_sums(runs, eft, n_runs=len(sums))
    weight_sums = None if ratios is None else ratios @ sums
    return Generated(float(counts.sum()), float(sums.sum()), weight_sums)


def _ratios_of_sums(runs: Tree, eft: EftWeights, n_runs: int) -> np.ndarray | None:
    """The sum of each EFT weight over that of the nominal weight, (k, runs); None unless all are stored."""
    of_list = _ratios_of_list(runs, eft)
    ratios = []
    for place in eft.places:
        if place is None:
            ratios.append(np.ones(n_runs))
        elif isinstance(place, str):
            ratios.append(_read(runs, "LHESumw_" + place.removeprefix(LABELLED)))
        elif of_list is not None:
            ratios.append(of_list.at(place))
        else:
            return None
    if not ratios or any(ratio is None for ratio in ratios):
        return None
    return np.array(ratios)


def _ratios_of_list(runs: Tree, eft: EftWeights) -> Jagged | None:
    """Those of the entries of `REWEIGHTING`, if every run has them all."""
    if eft.list_branch != REWEIGHTING:
        return None
    ratios = _read(runs, "LHEReweightingSumw")
    is_complete = isinstance(ratios, Jagged) and (ratios.counts == eft.width).all()
    return ratios if is_complete else None


def _read(runs: Tree, name: str) -> Any:
    """None if it is not there. Some versions end these names with an underscore."""
    for spelling in (name, f"{name}_"):
        if spelling in runs:
            return runs.read(spelling)
    return None
