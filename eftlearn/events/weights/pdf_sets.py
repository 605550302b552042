"""The PDF error sets among the weights of an analysis: which one each process uses, and how its members combine.

For the factors f_m of an event's members, each kind of set has deviations whose squares sum to the event's variance:

    symmhessian   f_m - f_0                          for each member m, with the central member 0
    hessian       (f_m - f_m') / 2                   for each pair of members
    replicas      (f_m - mean of f) / sqrt(N - 1)    for each of N replicas

A reader has divided the members by the central one, so that f_0 is 1; in a sample from elsewhere it need not be.
A deviation means the same in every file with that set, since members are matched by their LHAPDF numbers.
"""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from eftlearn.errors import EftlearnError, EftlearnWarning, first_few
from eftlearn.events.sample import EventSample
from eftlearn.events.weights.factors import described, simulated_with_events, source_of, varying
from eftlearn.events.weights.pdf_ids import (
    ALPHA_S,
    DIVIDED_OUT,
    FEWEST_MEMBERS,
    LOWEST_LHAPDF_ID,
    central_member,
    error_type,
    may_end_with_alpha_s,
    sets_among,
)

PDF_KINDS = ("replicas", "hessian", "symmhessian")


@dataclass(frozen=True, eq=False)
class PdfChannel:
    """A channel that varies the PDFs.

    Attributes:
        events: Those that fill its templates.
        events_for_choices: Those on which the components are chosen.
        kind: The one of `PDF_KINDS` that the user has given, if any.
    """

    events: EventSample
    events_for_choices: EventSample
    kind: str | None = None


@dataclass(frozen=True, eq=False)
class Members:
    """One set as one process of one channel has it.

    Attributes:
        label: What tells the set from others: its LHAPDF id or, lacking that, its name and size.
        weights: The name of each member's weight, by its number.
        error_type: What the file or their numbers say of how they combine, such as `symmhessian+as`.
    """

    channel: str
    process: str
    label: str
    weights: dict[int, str]
    error_type: str

    def __str__(self) -> str:
        return f"{self.process} in {self.channel}"


@dataclass(frozen=True, eq=False)
class PdfSet:
    """An error set, and the processes that are its `users`. The other fields are numbers of members.

    Attributes:
        errors: The eigenvectors or replicas.
        alpha_s: Those with alpha_s down and up, or none.
    """

    label: str
    kind: str
    users: list[Members]
    central: int | None
    errors: list[int]
    alpha_s: list[int]

    def deviations(self, user: Members) -> np.ndarray:
        """The k deviations as combinations of f - 1 for the M members that a user has, (k, M).

        A deviation for which it lacks a member is 0.
        """
        rows = np.array([_unit_vector(user, number) for number in self.errors])
        if self.kind == "replicas":
            return (rows - rows.mean(axis=0)) / np.sqrt(len(rows) - 1)
        has_member = rows.sum(axis=1, keepdims=True) > 0
        if self.kind == "hessian":
            return (rows[::2] - rows[1::2]) / 2 * (has_member[::2] & has_member[1::2])
        return (rows - _unit_vector(user, self.central)) * has_member

    def alpha_s_deviation(self, user: Members) -> np.ndarray | None:
        """Half the difference of the two members, as such a combination, (M,), if the user has them."""
        if not (self.alpha_s and set(self.alpha_s) <= set(user.weights)):
            return None
        down, up = self.alpha_s
        return (_unit_vector(user, up) - _unit_vector(user, down)) / 2


def pdf_sets(channels: Mapping[str, PdfChannel]) -> list[PdfSet]:
    """The sets of an analysis. Each process uses one, and as many as possible use the same."""
    choices = [found for name, channel in channels.items() for found in _choices_in(name, channel.events)]
    users_by_label = _users_by_label(choices)
    # A kind that the user gives completes what the files say. Only where they leave nothing open does it correct them.
    overrides = all(_stated_kinds(users) for users in users_by_label.values())
    sets = [_pdf_set(users, _kind(users, channels, overrides)) for users in users_by_label.values()]
    if len(sets) > 1:
        listed = "; ".join(f"{one.label} ({one.kind}) for {_listed(one.users)}" for one in sets)
        _warn(
            f"The events have different PDF sets: {listed}. Their errors are taken to be independent, and only alpha_s "
            "is shared. To correlate them, reweight all events to one set."
        )
    _warn_if_some_lack_alpha_s(sets)
    return sets


def _choices_in(channel: str, events: EventSample) -> list[list[Members]]:
    """For each process of a channel that has any set, those that it has."""
    infos = described(events, "pdf")
    weights_by_label = sets_among(infos)
    if not weights_by_label:
        raise EftlearnError(
            f"{source_of(events)}: has no PDF error set among its weights. Set systematics.pdf to false, at "
            f"least in the channel {channel}."
        )
    choices = []
    for process in simulated_with_events(events):
        own = []
        for label, weights in weights_by_label.items():
            stated = infos[weights[max(weights)]].get("combine")
            members = {number: name for number, name in weights.items() if not infos[name].get(DIVIDED_OUT)}
            if present := _present(members, events, process):
                own.append(Members(channel, process, label, present, error_type(list(weights), stated)))
        if own:
            choices.append(own)
        else:
            _warn(f"The process {process} in the channel {channel} has no PDF weights, so the PDFs do not vary it.")
    return choices


def _present(weights: dict[int, str], events: EventSample, process: str) -> dict[int, str]:
    """The members of a set that the files of one process had. Beside other processes, factors of 1 stand for none."""
    changing = set(varying(events, process, weights.values()))
    if not changing:
        return {}
    if len(events.processes) == 1:
        return weights
    first = min(weights)
    return {number: name for number, name in weights.items() if name in changing or number == central_member([first])}


def _users_by_label(choices: Sequence[Sequence[Members]]) -> dict[str, list[Members]]:
    """Of its choices each process takes the set that most processes have, and among those the largest."""
    popularity = Counter(members.label for own in choices for members in own)
    sizes: dict[str, int] = {}
    for own in choices:
        for members in own:
            sizes[members.label] = max(sizes.get(members.label, 0), len(members.weights))
    users: dict[str, list[Members]] = {}
    for own in choices:
        chosen = min(own, key=lambda one: (-popularity[one.label], -sizes[one.label], one.label))
        users.setdefault(chosen.label, []).append(chosen)
        if any(sizes[one.label] > sizes[chosen.label] for one in own):
            _warn(f"For {chosen}, the PDF set {chosen.label} is varied and not the largest, since others have it too.")
    return dict(sorted(users.items()))


def _stated_kinds(users: Sequence[Members]) -> set[str]:
    return {user.error_type.removesuffix(ALPHA_S) for user in users} & set(PDF_KINDS)


def _kind(users: Sequence[Members], channels: Mapping[str, PdfChannel], overrides: bool) -> str:
    """How one set's members combine. The user's word counts where the files have none, or if it `overrides` theirs."""
    label = users[0].label
    stated = _stated_kinds(users)
    given = {kind for user in users if (kind := channels[user.channel].kind)}
    kinds = given if given and (overrides or not stated) else stated
    remedy = f"Set systematics.pdf to one of {', '.join(PDF_KINDS)}"
    if not kinds:
        source = source_of(channels[users[0].channel].events)
        raise EftlearnError(f"{source}: does not say how the members of its PDF set combine. {remedy}.")
    if len(kinds) > 1:
        raise EftlearnError(
            f"The PDF set {label} is called both {' and '.join(sorted(kinds))}, by {_listed(users)}. "
            f"{remedy}, the same in each of these channels."
        )
    (kind,) = kinds
    if stated and kind not in stated:
        _warn(
            f"systematics.pdf makes the PDF set {label} {kind}, although its files say {' or '.join(sorted(stated))}."
        )
    return kind


def _pdf_set(users: list[Members], kind: str) -> PdfSet:
    label = users[0].label
    numbers = sorted({number for user in users for number in user.weights})
    central = central_member(numbers)
    alpha_s = numbers[-2:] if any(user.error_type.endswith(ALPHA_S) for user in users) else []
    errors = [number for number in numbers if number != central and number not in alpha_s]
    if kind == "hessian" and len(errors) % 2:
        raise EftlearnError(f"The {len(errors)} members of the PDF set {label} are not pairs. Check systematics.pdf.")
    if not alpha_s and may_end_with_alpha_s(numbers):
        _warn(
            f"The files do not say which PDF set they have ({label}), so its last two members count as {kind}. If they "
            "vary alpha_s, as in sets of that size, the error is too large: keep the LHAPDF numbers in the files."
        )
    if numbers[0] < LOWEST_LHAPDF_ID and len({user.channel for user in users}) > 1:
        _warn(
            f"The files do not say which PDF set they have ({label}). It is taken to be the same for {_listed(users)}."
        )
    incomplete = [user for user in users if not set(errors) <= set(user.weights)]
    if incomplete and kind == "replicas":
        errors = _common_replicas(errors, users)
    elif incomplete:
        _warn(
            f"Some of the {len(errors)} members of the PDF set {label} are missing, or change nothing, for "
            f"{_listed(incomplete)}. Those eigenvectors vary the other processes only."
        )
    return PdfSet(label, kind, users, central, errors, alpha_s)


def _common_replicas(replicas: Sequence[int], users: Sequence[Members]) -> list[int]:
    """Any replicas sample the same distribution, but only the same ones give the correlation of two processes."""
    common = [number for number in replicas if all(number in user.weights for user in users)]
    fact = f"Of {len(replicas)} replicas of the PDF set {users[0].label}, {len(common)} are common to {_listed(users)}"
    if len(common) < FEWEST_MEMBERS:
        raise EftlearnError(f"{fact}. Give all files the same replicas, or leave out systematics.pdf.")
    precision = 1 / np.sqrt(2 * (len(common) - 1))
    _warn(f"{fact}. Only those are used, so the PDF error is known to {precision:.0%} of itself.")
    return common


def _warn_if_some_lack_alpha_s(sets: Sequence[PdfSet]) -> None:
    lacking = [user for one in sets for user in one.users if one.alpha_s_deviation(user) is None]
    if lacking and any(one.alpha_s for one in sets):
        _warn(f"No PDF member is known to vary alpha_s for {_listed(lacking)}, so alpha_s varies the others only.")


def _unit_vector(user: Members, number: int | None) -> np.ndarray:
    """What picks one member among the user's M, (M,). It is 0 if the user lacks that member."""
    return np.array([float(own == number) for own in user.weights])


def _listed(users: Sequence[Members]) -> str:
    return first_few([str(user) for user in users], 8)


def _warn(text: str) -> None:
    warnings.warn(text, EftlearnWarning, stacklevel=3)
