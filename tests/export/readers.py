"""Readers of the exported files that follow each format's own rules, and share no code with the writers."""

import ast
import json
import re
from typing import NamedTuple

import numpy as np
import uproot
import yaml
from markdown_it import MarkdownIt


def smooth_step(x):
    return np.sign(x) if abs(x) >= 1 else x * (x * x * (3 * x * x - 10) + 15) / 8


def morph(x, nominal, up, down):
    """The shift of a template, in both Combine and HistFactory."""
    return x / 2 * (up - down + (up + down - 2 * nominal) * smooth_step(x))


def asymmetric_power(x, up, down):
    """Combine's factor between those at x = +1 and -1."""
    return np.exp(x / 2 * (np.log(up / down) + np.log(up * down) * smooth_step(2 * x)))


def from_factory(text, values):
    """The value of one of the scaling's parameters."""
    if text.startswith("prod::"):
        factors = re.findall(r"\w+(?:\[.*?\])?", text.partition("(")[2])
        return np.prod([from_factory(factor, values) for factor in factors])
    if text.startswith("expr::"):
        x = values[text.rpartition(",")[2].rstrip(")")]
        return x * smooth_step(x)
    name, start = re.match(r"(\w+)\[?([^,\]]*)", text).groups()
    return 1.0 if name == "cSM" else values.get(name, float(start or 0))


class Datacard:
    """As text2workspace.py reads a card with autoMCStats and the InterferenceModel."""

    def __init__(self, folder):
        lines = [line.split() for line in (folder / "card.txt").read_text().splitlines() if line[0] not in "#-"]
        assert lines[:3] == [["imax", "*"], ["jmax", "*"], ["kmax", "*"]]
        (*_, file, self.nominal, self.varied), (_, *self.channels), (_, *observed), *columns = lines[3:10]
        assert [row[0] for row in columns] == ["bin", "process", "process", "rate"]
        self.columns = list(zip(columns[0][1:], columns[1][1:], strict=True))
        self.numbers = dict(zip(self.columns, map(int, columns[2][1:]), strict=True))
        self.file = uproot.open(folder / file)
        self.lines = lines[10:]
        entries = json.loads((folder / "scaling.json").read_text())
        self.scaling = {(x["channel"], x["process"]): x for x in entries if x["channel"]}
        self._check(observed, rates=columns[3][1:])

    def _check(self, observed, rates):
        names = [*self.channels, *(name for _, name in self.columns), *(line[0] for line in self.lines)]
        assert all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in names)
        assert all(self.numbers[key] <= 0 for key in self.scaling)
        assert len({(name, n) for (_, name), n in self.numbers.items()}) == len(set(self.numbers.values()))
        assert [line for line in self.lines if line[1] == "autoMCStats"] == [
            [channel, "autoMCStats", "0", "1"] for channel in self.channels
        ]
        np.testing.assert_allclose([self.shape(*key).values().sum() for key in self.columns], np.double(rates))
        np.testing.assert_allclose(
            [self.shape(x, "data_obs").values().sum() for x in self.channels], np.double(observed)
        )

    def shape(self, channel, process, systematic=None):
        key = self.varied.replace("$SYSTEMATIC", systematic) if systematic else self.nominal
        return self.file[key.replace("$CHANNEL", channel).replace("$PROCESS", process)]

    @property
    def data(self):
        return np.concatenate([self.shape(channel, "data_obs").values() for channel in self.channels])

    @property
    def variance(self):
        return self._summed(lambda column: self.shape(*self.columns[column]).variances())

    def yields(self, values):
        return self._summed(lambda column: self._process(column, values))

    def _summed(self, of):
        own = [[k for k, (name, _) in enumerate(self.columns) if name == channel] for channel in self.channels]
        return np.concatenate([sum(map(of, columns)) for columns in own])

    def _process(self, column, values):
        key = self.columns[column]
        nominal = self.shape(*key).values().astype(np.float32).astype(float)
        found = nominal * self._scale(key, values)
        factor = 1.0
        for name, kind, *cells in self.lines:
            if kind == "rateParam" and tuple(cells[:2]) == key and "@" not in cells[2]:
                factor *= values[name]
            elif kind in ("lnN", "shape", "shape?") and cells[column] != "-":
                shift, kappa = self._effect(key, name, cells[column], values[name])
                found = found + shift
                factor *= kappa
        return factor * np.maximum(found, 1e-9)

    def _scale(self, key, values):
        if key not in self.scaling:
            return 1
        v = [from_factory(text, values) for text in self.scaling[key]["parameters"]]
        products = [v[i] * v[j] * (1 if i == j else 2) for i in range(len(v)) for j in range(i + 1)]
        return np.array(self.scaling[key]["scaling"]) @ products

    def _effect(self, key, name, cell, x):
        """The shift and the factor of a constrained nuisance."""
        if f"{key[0]}/{key[1]}__{name}Up" not in self.file:
            down, _, up = cell.rpartition("/")
            return 0, asymmetric_power(x, float(up), float(down or 1 / float(up)))
        nominal = self.shape(*key).values()
        up, down = (self.shape(*key, name + side).values() for side in ("Up", "Down"))
        high = up.sum() / nominal.sum()
        low = down.sum() / nominal.sum()
        assert high > 0 and low > 0 and cell == "1"
        changes_rate = max(abs(high - 1), abs(low - 1)) >= 1e-3
        return morph(x, nominal, up / high, down / low), asymmetric_power(x, high, low) if changes_rate else 1


def hs3_yields(workspace, values):
    """As ROOT computes them, which sets a sample with a histosys to 0 where it is negative."""
    values = {one["name"]: one["value"] for one in workspace["parameter_points"][0]["parameters"]} | values
    values |= {one["name"]: np.prod([values[name] for name in one["factors"]]) for one in workspace["functions"]}

    def sample(one):
        nominal = np.array(one["data"]["contents"])
        factor = 1.0
        shifts = []
        for modifier in one["modifiers"]:
            x = values.get(modifier.get("parameter"))
            data = modifier.get("data")
            if modifier["type"] == "histosys":
                shifts.append(morph(x, nominal, *(np.array(data[side]["contents"]) for side in ("hi", "lo"))))
            elif modifier["type"] == "normsys":
                factor *= data["hi"] ** x if x > 0 else data["lo"] ** -x
            elif modifier["type"] == "normfactor":
                factor *= x
            else:
                factor *= np.array([values[name] for name in modifier["parameters"]])
        return factor * (np.maximum(nominal + sum(shifts), 0) if shifts else nominal)

    return np.concatenate([sum(map(sample, one["samples"])) for one in workspace["distributions"]])


def smefit_sets(folder):
    """The data and the theory of each set in the runcard."""
    names = [one["name"] for one in yaml.safe_load((folder / "runcard.yaml").read_text())["datasets"]]
    return [
        (yaml.safe_load((folder / f"{name}.yaml").read_text()), json.loads((folder / f"{name}.json").read_text()))
        for name in names
    ]


def smefit_yields(folder, values):
    """SMEFiT passes over a linear term with SM in its name."""

    def predicted(theory):
        terms = {key: np.array(term) for key, term in theory["LO"].items() if "*" in key or "SM" not in key}
        return theory["best_sm"] + sum(x * np.prod([values[c] for c in key.split("*")]) for key, x in terms.items())

    return np.concatenate([predicted(theory) for _, theory in smefit_sets(folder)])


def popxf_value(polynomial, values):
    keys = {ast.literal_eval(key): np.array(term) for key, term in polynomial.items()}
    assert all(len(key) == 2 and list(key) == sorted(key) for key in keys)
    return sum(term * np.prod([values[name] for name in key if name]) for key, term in keys.items())


class Section(NamedTuple):
    """Of a README: its code, and by coefficient the ends of the interval that its table says to expect."""

    language: str
    code: str
    intervals: dict[str, list[float]]


def readme_sections(folder):
    """By title, as a Markdown parser sees them."""
    sections = {}
    for text in (folder / "README.md").read_text().split("\n### ")[1:]:
        (block,) = (token for token in MarkdownIt().parse(text) if token.type == "fence")
        rows = re.findall(r"^\| (\w+) \| (\[.*?) \|", text, re.MULTILINE)
        intervals = {name: interval_ends(cell) for name, cell in rows}
        sections[text.partition("\n")[0]] = Section(block.info, block.content, intervals)
    return sections


def interval_ends(text):
    """Of `[-1, 2] and [3, >4]`. An end that lies beyond a scan is infinite."""
    beyond = {"<": -np.inf, ">": np.inf}
    return [beyond.get(end[0]) or float(end) for part in re.findall(r"\[(.*?), (.*?)\]", text) for end in part]
