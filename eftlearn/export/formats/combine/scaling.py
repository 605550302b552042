"""`scaling.json` for Combine's InterferenceModel, and the lines that tie a datacard to it.

The model multiplies the nominal template of a process by v^T M v in each bin. v holds 1 and the coefficients. If shapes
have remainders, it also holds the products of two coefficients, and nu and bend(nu) of each of those nuisances.

The model passes over a channel that it does not find, so a card whose channels were renamed would be fitted without its
EFT terms. Two guards stop text2workspace.py instead. Both are strings for RooFit's factory, in an entry of their own:

- A formula that names the channel cannot be built if there is no such channel, or if another export has claimed it.
- A constant is needed by a rateParam of the card, which cannot be built with any other scaling or model.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eftlearn.export.formats.combine.shapes import CarriedShapes
from eftlearn.export.formats.combine.templates import nominal_template
from eftlearn.export.yields import AnalysisYields, Column, even_part, odd_part

ONE = "cSM"
_BEND = "abs(@0)<1 ? @0*@0*(15+@0*@0*(3*@0*@0-10))/8 : abs(@0)"  # HistFactory's code 4p, which Combine's morph follows
_LARGEST_PULL = 4  # Combine's own range of a shape nuisance
_STAMP_DIGITS = 8
Entry = dict[str, Any]


class Scaling(NamedTuple):
    """The `text` of the file, and what the datacard must hold."""

    text: str
    card_lines: list[str]


def scaling_of(analysis: AnalysisYields, shapes: Mapping[str, CarriedShapes]) -> Scaling:
    scaled = [column for column in analysis.columns if column.yields.has_eft]
    remainders = [shapes[column.channel].remainders[column.process] for column in scaled]
    entries = [_entry(analysis, column, own) for column, own in zip(scaled, remainders, strict=True)]
    stamp = int(hashlib.sha256(json.dumps(entries).encode()).hexdigest(), 16) % 10**_STAMP_DIGITS
    constant = f"scaling_json_{stamp}"
    channels = dict.fromkeys(column.channel for column in scaled)
    guards = [f"{constant}[1]", *(guard for channel in channels for guard in _channel_guards(channel, stamp))]
    card_lines = [_card_guard(column, constant, list(own)) for column, own in zip(scaled, remainders, strict=True)]
    return Scaling(json.dumps([*entries, _guard_entry(guards)]), card_lines)


def _entry(analysis: AnalysisYields, column: Column, remainders: dict[str, np.ndarray]) -> Entry:
    """The lower triangle of M, row by row, for each bin of a process."""
    parameters = _parameters(analysis, list(remainders))
    matrices = analysis.basis.to_matrix(column.yields.terms)
    if remainders:
        matrices = _with_remainders(matrices, list(remainders.values()))
    nominal = nominal_template(analysis.channels[column.channel], column.yields)
    i, j = np.tril_indices(len(parameters))
    scaling = matrices[:, i, j] / nominal[:, None]
    return {"channel": column.channel, "process": column.process, "parameters": parameters, "scaling": scaling.tolist()}


def _parameters(analysis: AnalysisYields, nuisances: list[str]) -> list[str]:
    """What makes v in RooFit's factory, if these `nuisances` have remainders."""
    ranges = analysis.range_by_name
    parameters = [f"{ONE}[1]", *(f"{name}[0,{-size:.3g},{size:.3g}]" for name, size in ranges.items())]
    if nuisances:
        products = [factors for factors in analysis.term_factors if len(factors) == 2]
        parameters += [f"prod::{'__'.join(factors)}({','.join(factors)})" for factors in products]
        parameters += [amount for nuisance in nuisances for amount in _amounts(nuisance)]
    return parameters


def _amounts(nuisance: str) -> list[str]:
    """nu and bend(nu). As a bare variable, nu would be taken for a parameter of interest."""
    variable = f"{nuisance}[0,{-_LARGEST_PULL},{_LARGEST_PULL}]"
    return [f"prod::{nuisance}___odd({variable},{ONE})", f"expr::{nuisance}___even('{_BEND}',{nuisance})"]


def _with_remainders(matrices: np.ndarray, remainders: list[np.ndarray]) -> np.ndarray:
    """From M for (1, c), (B, d + 1, d + 1), to M for the T monomials and the 2 K amounts of `remainders`, (2, B, T)."""
    parts = np.stack([part(remainder) for remainder in remainders for part in (odd_part, even_part)], axis=1)
    n_bins, n_amounts, n_terms = parts.shape
    n_linear = matrices.shape[1]
    extended = np.zeros((n_bins, n_terms + n_amounts, n_terms + n_amounts))
    extended[:, :n_linear, :n_linear] = matrices
    extended[:, n_terms:, :n_terms] = parts / 2
    extended[:, :n_terms, n_terms:] = parts.mT / 2
    return extended


def _channel_guards(channel: str, stamp: int) -> list[str]:
    """A formula that names a state cannot be built without it. Of two equal names, RooFit keeps the first."""
    owner = f"owner_of_{channel}"
    formula = f"(CMS_channel==CMS_channel::{channel})*({owner}=={owner}::export_{stamp})"
    return [f"{owner}[export_{stamp}=0]", f"expr::keep_the_name_{channel}_{stamp}('{formula}',CMS_channel,{owner})"]


def _guard_entry(guards: list[str]) -> Entry:
    """The model builds the parameters of every entry, also of one that scales nothing."""
    n_products = len(guards) * (len(guards) + 1) // 2
    return {"channel": "", "process": "", "parameters": guards, "scaling": [[0] * n_products]}


def _card_guard(column: Column, constant: str, nuisances: list[str]) -> str:
    """It also needs the centres of the constraints of `nuisances`, which would else be left free by the scaling."""
    arguments = [constant, *(f"{nuisance}_In" for nuisance in nuisances)]
    formula = "@0" + "".join(f"+0*@{k}" for k in range(1, len(arguments)))
    name = f"needs_{constant}__{column.channel}__{column.process}"
    return f"{name} rateParam {column.channel} {column.process} {formula} {','.join(arguments)}"
