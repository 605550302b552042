"""What `consumers.py` runs with a consumer's own Python, in an export's folder: `in_consumers.py NAME JOB.json`.

For a job with `points`, the consumer gives its yields there. For one with `ends`, pyhs3 finds its intervals.
"""

import json
import sys
from pathlib import Path

import numpy as np

THRESHOLD = 3.841459


def combine(points):
    import ROOT

    ROOT.gSystem.Load("libHiggsAnalysisCombinedLimit")
    file = ROOT.TFile.Open("workspace.root")
    w = file.Get("w")
    shapes = ROOT.TFile.Open("shapes.root")
    sizes = {key.GetName(): shapes.Get(f"{key.GetName()}/data_obs").GetNbinsX() for key in shapes.GetListOfKeys()}

    def yields(point):
        for name, value in point.items():
            w[name].setVal(value)
        for channel, size in sizes.items():
            for b in range(size):
                w["CMS_th1x"].setVal(b + 0.5)
                yield w[f"prop_bin{channel}"].getVal()

    return [list(yields(point)) for point in points]


def root(points):
    import ROOT

    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.ERROR)
    w = ROOT.RooWorkspace("w")
    ROOT.RooJSONFactoryWSTool(w).importJSON("workspace.json")
    distributions = json.loads(Path("workspace.json").read_text())["distributions"]

    def yields(point):
        for name, value in point.items():
            w[name].setVal(value)
        for part in distributions:
            axis = w[part["axes"][0]["name"]]
            for b in range(axis.numBins()):
                axis.setBin(b)
                yield w[part["name"].removeprefix("model_") + "_model"].getVal()

    return [list(yields(point)) for point in points]


class Pyhs3:
    """Its model of the workspace. Nothing is compiled, which would take longer than these few calls."""

    def __init__(self):
        import pyhs3

        self.workspace = pyhs3.Workspace.load("workspace.json")
        self.model = self.workspace.model(self.workspace.analyses["eft"], progress=False)
        self.start = self.model.free_params
        self.inputs = [self.model.parameters[name] for name in self.start]

    def function(self, outputs):
        import pytensor

        mode = pytensor.compile.mode.Mode("py", None)
        return pytensor.function(self.inputs, outputs, mode=mode, on_unused_input="ignore")

    def yields(self, points):
        from pyhs3.context import Context

        context = Context({**self.model.parameters, **self.model.functions})
        parts = [
            one._compute_expected_rates(context, one.axes.get_total_bins()) for one in self.workspace.distributions
        ]
        rates = self.function(parts)
        return [np.concatenate(rates(*(self.start | point).values())).tolist() for point in points]

    def intervals(self, expected_ends):
        import pytensor

        chi2 = -2 * self.model.log_prob
        objective = self.function([chi2, *pytensor.grad(chi2, self.inputs, disconnected_inputs="ignore")])
        errors = self._errors_of_gammas()
        found = {}
        for name, ends in expected_ends.items():
            parts = np.reshape(ends, (-1, 2))
            profile = self._profile(objective, name, errors | {name: np.diff(parts).min() / 4})
            lowest = min(profile(part.mean(), free=True) for part in parts)
            found[name] = [crossing(profile, lowest, part.mean(), end) for part in parts for end in part]
        return found

    def _errors_of_gammas(self):
        constraints = [distribution.samples[0].modifiers[-1] for distribution in self.workspace.distributions]
        names = [name for shapesys in constraints for name in shapesys.parameters]
        relative = np.concatenate([shapesys.data.vals for shapesys in constraints])
        return dict(zip(names, (relative**-2 + self.yields([{}])[0]) ** -0.5, strict=True))

    def _profile(self, objective, name, errors):
        """-2 log L as a function of one coefficient, which with `free` is only where the fit starts."""
        from scipy import optimize

        names = np.array(list(self.start))
        theta = np.array(list(self.start.values()))
        sizes = np.array([errors.get(key, 0.1) for key in names])
        nuisances = ~np.isin(names, self.workspace.analyses["eft"].parameters_of_interest)

        def profile(value, free=False):
            theta[names == name] = value
            fitted = nuisances | (names == name) if free else nuisances

            def scaled(x):
                theta[fitted] = x * sizes[fitted]
                found = np.array(objective(*theta))
                return found[0], (found[1:] * sizes)[fitted]

            return optimize.minimize(scaled, theta[fitted] / sizes[fitted], jac=True, method="BFGS", tol=5e-3).fun

        return profile


def crossing(profile, lowest, inside, guess):
    """Where the `profile` has risen by the threshold, by the secant method from a `guess` and a point further out."""
    from scipy import optimize

    def excess(value):
        return profile(value) - lowest - THRESHOLD

    step = 0.02 * (guess - inside)
    return float(optimize.newton(excess, guess, x1=guess + step, tol=abs(step) / 20))


def smefit(points):
    """Those of the Gaussian data sets."""
    import jax
    import yaml
    from smefit.compute_theory import make_predictions
    from smefit.optimize.ultranest import USOptimizer

    jax.config.update("jax_enable_x64", True)  # as its command does
    runcard = yaml.safe_load(Path("runcard.yaml").read_text())
    sets = USOptimizer.from_dict(runcard | {"result_ID": "check"}).loaded_datasets
    values = [[point[name] for name in sets.OperatorsNames] for point in points]
    return [make_predictions(sets, c, True, False).tolist() for c in values]


def popxf(points):
    """The parser checks each file against the schema. It cannot evaluate a polynomial, so its terms are summed here."""
    from popxf.tools import POPxfParser

    parsed = {path.name: POPxfParser.from_json(str(path)) for path in Path().glob("yields*.json")}
    terms = parsed["yields.json"].observable_central

    def yields(point):
        return sum(term * np.prod([point.get(name, 1) for name in key[:2]]) for key, term in terms.items())

    return [yields(point).tolist() for point in points]


def main():
    consumer, path = sys.argv[1:]
    job = json.loads(Path(path).read_text())
    if "ends" in job:
        answer = {"intervals": Pyhs3().intervals(job["ends"])}
    elif consumer == "pyhs3":
        answer = {"yields": Pyhs3().yields(job["points"])}
    else:
        yields = {"combine": combine, "root": root, "smefit": smefit, "popxf": popxf}[consumer]
        answer = {"yields": yields(job["points"])}
    Path(path).write_text(json.dumps(answer))


if __name__ == "__main__":
    main()
