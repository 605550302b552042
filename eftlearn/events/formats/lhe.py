"""Les Houches event files from any generator, with MadGraph's reweighting weights."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eftlearn.errors import EftlearnError
from eftlearn.events.formats.lhe_events import blocks, read_header
from eftlearn.events.formats.lhe_header import Declared, Header
from eftlearn.events.observables.objects import generator_collections
from eftlearn.events.observables.particles import Lazy
from eftlearn.events.options import ReadOptions
from eftlearn.events.raw import Chunk, Source, Totals, Weight, WeightScale, factors
from eftlearn.events.weights import points

_HEAD = {"process": 1, "scale": 3, "alpha_s": 5}


class Lhe(Source):
    format = "LHE"
    detector = "none"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, options)
        self.header = Header.parse(read_header(path))
        self.settings = self.header.settings()
        self._ids: list[str] | int = 0
        self._places: list[int] = []  # of the EFT weights, with -1 for the nominal one
        self._varied: dict[str, int] = {}
        self._trials = 0.0

    def describe_weights(self) -> None:
        first = next(blocks(self.path), None)
        if first is None:
            return
        self._ids = first.weight_ids()
        declared = {points.plain_label(weight.id): weight for weight in self.header.weights}
        if not isinstance(self._ids, int):
            stored = [declared.get(points.plain_label(name)) or Declared(name, "", {}, {}) for name in self._ids]
        elif self._ids == len(self.header.weights):
            stored = self.header.weights
        else:
            stored = [Declared(f"weight{i + 1}", "", {}, {}) for i in range(self._ids)]
        placed = self._eft_weights(stored)
        self.weights, self._places = [weight for _, weight in placed], [-1 if i is None else i for i, _ in placed]
        for place, weight in enumerate(stored):
            if place not in self._places and not weight.reweights:
                name, info = weight.variation()
                if name in self.variations:
                    name, info = f"{name}_{weight.id}", {**info, "kind": "other"}
                if self.keeps(name):
                    self._varied[name], self.variations[name] = place, info

    def _eft_weights(self, stored: list[Declared]) -> list[tuple[int | None, Weight]]:
        options, card = self.options, self.header.param_card
        # At NLO each point also has _lo and _tree weights, which are not the prediction.
        at_nlo = any(weight.id.endswith("_nlo") for weight in stored)

        def wanted(weight: Declared) -> bool:
            return not (at_nlo and weight.id.endswith(("_lo", "_tree")))

        places = [
            i
            for i, weight in enumerate(stored)
            if wanted(weight) and (weight.reweights or points.labelled_point(weight.id) is not None)
        ]
        degree = (
            None
            if options.terms or options.points or not (places or options.card)
            else points.process_degree(self.header.processes)
        )
        candidates = (
            places if places and not (options.terms or isinstance(options.points, dict)) else range(len(stored))
        )
        given = points.from_options(self, [stored[i].id for i in candidates], card, degree)
        if given is not None:
            if options.card and len(places) > (used := sum(i is not None for i, _ in given)) and options.offset is None:
                raise EftlearnError(
                    f"event 1 has {len(places)} reweighting weights, but the card {options.card} has {used} points. "
                    "Use the matching card."
                )
            return [(None if i is None else candidates[i], weight) for i, weight in given]

        have = {points.plain_label(weight.id) for weight in stored}
        for weight in self.header.weights:
            if weight.reweights and wanted(weight) and points.plain_label(weight.id) not in have:
                raise EftlearnError(
                    f"event 1 lacks the weight {weight.id}, which the header declares. Reweight the file again."
                )
        launches = [stored[i].launch() if stored[i].reweights else None for i in places]
        if all(launches) and any(launch.values for launch in launches if launch) and card.values:
            self._note_empty([stored[i] for i in places])
            weights = points.from_launches(self, [launch for launch in launches if launch], card, degree)
            return list(zip([*places, None], weights, strict=False))
        spelt = [
            (i, Weight(stored[i].id, point))
            for i in places
            if (point := points.labelled_point(stored[i].id)) is not None
        ]
        if spelt:
            return list(spelt)
        if places and not all(launch and not launch.values for launch in launches):
            raise EftlearnError(
                "the header does not say at which points its reweighting weights were computed. "
                "Give the reweight card with the option card, or the points with the option points."
            )
        if places:
            self.warn(
                "no reweighting weight changes a parameter. Check the names in the card, or give the option points."
            )
        return []

    def _note_empty(self, weights: list[Declared]) -> None:
        """An empty body is the generation point. One such weight is deliberate; one named after a point is not."""
        empty = [weight.id for weight in weights if not weight.body]
        idle = [name for name in empty if points.spelt_point(name) or points.labelled_point(name)] or empty[1:]
        if len(empty) > 1 and idle:
            text = (
                f"{len(idle)} weights equal the generation point, so their card lines had no effect: {', '.join(idle)}."
            )
            self.warn(text)
            self.hints.append(f"Also, {text}")

    def chunks(self, weights: bool) -> Iterator[Chunk]:
        self._trials = 0.0
        for block in blocks(self.path):
            self._trials += block.trials
            heads = {name: lambda i=i, block=block: block.head(i) for name, i in _HEAD.items()}
            names = Lazy({**generator_collections(block.record), **heads})
            if not weights:
                yield Chunk(len(block), names)
                continue
            nominal = block.head(2)
            table = (
                np.column_stack([block.weights(self._ids), nominal])
                if self._places or self._varied
                else nominal[:, None]
            )
            variations = {name: factors(table[:, place], nominal) for name, place in self._varied.items()}
            yield Chunk(len(block), names, nominal, table[:, self._places], variations)

    def normalisation(self, totals: Totals) -> WeightScale:
        header, n = self.header, totals.n
        if header.n_events not in (None, n):
            self.warn(f"the header announces {header.n_events} events, and there are {n}.")
        choices = {"average": (1 / n, "the mean of the weights"), "sum": (1.0, "the sum of the weights")}
        if self._trials:
            return WeightScale(1 / self._trials, "the sum of the weights over the events' trials", self._trials)
        error = math.sqrt(max(totals.sum_of_squares - totals.sum**2 / n, 0))
        stated = header.cross_section if header.cross_section > 0 else None

        def agrees(factor: float) -> bool:
            return stated is not None and abs(factor * totals.sum - stated) < 0.1 * stated + 4 * factor * error

        norm = header.run_card.get("event_norm", "").replace("bias", "average")
        fitting = [name for name, (factor, _) in choices.items() if agrees(factor)]
        if norm == "sum" and not agrees(1) and header.n_events and agrees(header.n_events / n):
            return WeightScale(header.n_events / n, "the sum of the weights, scaled up for the missing events", n)
        if norm in choices and (norm in fitting or not fitting):
            name, why = norm, f"event_norm = {header.run_card['event_norm']}"
        elif fitting and norm != "unity":
            name, why = fitting[0], "it agrees with <init>"
            if norm:
                self.warn(f"the run card has event_norm = {norm}, but only {choices[name][1]} agrees with <init>.")
        elif stated and totals.sum > 0 and (norm == "unity" or abs(header.strategy) != 4):
            return WeightScale(
                stated / totals.sum,
                f"from <init>, as {'event_norm = unity' if norm else 'the weights are not in pb'}",
                n,
            )
        else:
            name, why = "average" if abs(header.strategy) == 4 else "sum", f"IDWTUP = {header.strategy}"
        factor, what = choices[name]
        if not agrees(factor) and (stated or abs(header.strategy) != 4):
            self.warn(
                f"{what} is {factor * totals.sum:.6g} pb, but <init> has {header.cross_section:.6g} pb. "
                "If the first is wrong, set the option cross_section."
            )
        return WeightScale(factor, f"{what}, as {why}", n)
