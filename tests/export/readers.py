"""Readers of the exported files that follow each format's own rules, and share no code with the writers."""

import ast
import json
import re

import numpy as np
import uproot
import yaml


def smooth_step(x):
    return np.sign(x) if abs(x) >= 1 else x * (x * x * (3 * x * x - 10) + 15) / 8


def morph(x, nominal, up, down):
    """The shift of a template, in both Combine and HistFactory."""
    return x / 2 * (up - down + (up + down - 2 * nominal) * smooth_step(x))


class Datacard:
    """As text2workspace.py reads a card with autoMCStats and the InterferenceModel."""

    def __init__(self, folder):
        lines = [line.split() for line in (folder / "card.txt").read_text().splitlines() if line[0] not in "#-"]
        assert lines[:3] == [["imax", "*"], ["jmax", "*"], ["kmax", "*"]]
        (*_, file, self.nominal, self.varied), (_, *self.channels), (_, *observed), *columns = lines[3:10]
        assert [row[0] for row in columns] == ["bin", "process", "process", "rate"]
        self.columns = list(zip(columns[0][1:], columns[1][1:], strict=True))
        self.numbers = dict(zip(self.columns, map(int, columns[2][1:]), strict=True))
        self.file, self.lines = uproot.open(folder / file), lines[10:]
        self.scaling = {(x["channel"], x["process"]): x for x in json.loads((folder / "scaling.json").read_text())}
        names = [*self.channels, *(name for _, name in self.columns), *(line[0] for line in self.lines)]
        assert all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in names)
        assert all(self.numbers[key] <= 0 for key in self.scaling)
        assert len({(name, n) for (_, name), n in self.numbers.items()}) == len(set(self.numbers.values()))
        assert [line for line in self.lines if line[1] == "autoMCStats"] == [
            [channel, "autoMCStats", "0", "1"] for channel in self.channels
        ]
        np.testing.assert_allclose([self.shape(*key).values().sum() for key in self.columns], np.double(columns[3][1:]))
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
        key, factor = self.columns[column], 1.0
        found = nominal = self.shape(*key).values().astype(np.float32).astype(float)
        if key in self.scaling:
            declared = [re.fullmatch(r"(\w+)\[([^,\]]+).*\]", x).groups() for x in self.scaling[key]["parameters"]]
            v = [values.get(name, float(start)) for name, start in declared]
            products = [v[i] * v[j] * (1 if i == j else 2) for i in range(len(v)) for j in range(i + 1)]
            found = nominal * (np.array(self.scaling[key]["scaling"]) @ products)
        for name, kind, *cells in self.lines:
            if kind == "rateParam" and tuple(cells[:2]) == key:
                factor *= values[name]
            if kind not in ("lnN", "shape", "shape?") or cells[column] == "-":
                continue
            x = values[name]
            if kind == "lnN" or (kind == "shape?" and f"{key[0]}/{key[1]}__{name}Up" not in self.file):
                factor *= float(cells[column]) ** x
                continue
            up, down = (self.shape(*key, name + side).values() for side in ("Up", "Down"))
            high, low = up.sum() / nominal.sum(), down.sum() / nominal.sum()
            assert high > 0 and low > 0 and cells[column] == "1"
            found = found + morph(x, nominal, up / high, down / low)
            if max(abs(high - 1), abs(low - 1)) >= 1e-3:
                factor *= np.exp(x / 2 * (np.log(high / low) + np.log(high * low) * smooth_step(2 * x)))
        return factor * np.maximum(found, 1e-9)


def hs3_yields(workspace, values):
    """As ROOT computes them, which sets a sample with a histosys to 0 where it is negative."""
    values = {one["name"]: one["value"] for one in workspace["parameter_points"][0]["parameters"]} | values
    values |= {one["name"]: np.prod([values[name] for name in one["factors"]]) for one in workspace["functions"]}

    def sample(one):
        nominal, factor, shifts = np.array(one["data"]["contents"]), 1.0, []
        for modifier in one["modifiers"]:
            x, data = values.get(modifier.get("parameter")), modifier.get("data")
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
