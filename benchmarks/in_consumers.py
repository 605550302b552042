"""What `consumers.py` runs with a consumer's own Python, in an export's folder: `in_consumers.py NAME JOB.json`.

Each consumer gives its yields at the job's `points`. Those that fit also give their 95% interval for each of `ends`.
"""

import json
import sys
from pathlib import Path

import numpy as np

THRESHOLD = 3.841459


def interval(profile, best, ends):
    """Where `profile`, -2 log L at a value (or at its best, given None and a start), rises by the threshold."""
    lowest, found = profile(None, best), []
    for end in ends:  # the secant method on sqrt(t)
        x, z = [], []
        for _ in range(6):
            x.append(end)
            z.append(np.sqrt(max(profile(end, end) - lowest, 0)) - np.sqrt(THRESHOLD))
            if abs(z[-1]) < 5e-4:
                break
            end = best + 1.02 * (end - best) if len(x) == 1 else end - z[-1] * (x[-1] - x[-2]) / (z[-1] - z[-2])
        found.append(end)
    return found


def root(job):
    import ROOT

    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.ERROR)
    w, content = ROOT.RooWorkspace("w"), json.loads(Path("workspace.json").read_text())
    ROOT.RooJSONFactoryWSTool(w).importJSON("workspace.json")

    def yields(point):
        for name, value in point.items():
            w[name].setVal(value)
        for part in content["distributions"]:
            axis, total = w[part["axes"][0]["name"]], w[part["name"].removeprefix("model_") + "_model"]
            for b in range(axis.numBins()):
                axis.setBin(b)
                yield total.getVal()

    found = {"yields": [list(yields(point)) for point in job["points"]], "intervals": {}}
    w.loadSnapshot("default_values")
    nll = w["simPdf"].createNLL(w["obsData"], GlobalObservables=w["eft"].GetGlobalObservables(), Offset=True)
    for name, (best, *ends) in job["ends"].items():
        for other in w["eft"].GetParametersOfInterest():
            other.setVal(0)
            other.setConstant(True)

        def profile(value, start, name=name):
            w[name].setVal(start)
            w[name].setConstant(value is not None)
            minimiser = ROOT.RooMinimizer(nll)
            minimiser.setPrintLevel(-1)
            minimiser.setStrategy(0)
            minimiser.setEps(0.05)
            minimiser.minimize("Minuit2", "Migrad")
            return 2 * nll.getVal()

        found["intervals"][name] = interval(profile, best, ends)
    return found


def pyhs3(job):
    import pyhs3
    import pytensor
    from pyhs3.context import Context
    from scipy import optimize

    workspace = pyhs3.Workspace.load("workspace.json")
    model = workspace.model(workspace.analyses["eft"], progress=False)
    start = model.free_params
    inputs, context = [model.parameters[name] for name in start], Context({**model.parameters, **model.functions})
    quick = {"mode": pytensor.compile.mode.Mode("py", None), "on_unused_input": "ignore"}
    parts = [one._compute_expected_rates(context, one.axes.get_total_bins()) for one in workspace.distributions]
    yields = pytensor.function(inputs, parts, **quick)
    found = {"yields": [np.concatenate(yields(*(start | point).values())).tolist() for point in job["points"]]}
    found["intervals"], nll = {}, -2 * model.log_prob
    objective = pytensor.function(inputs, [nll, *pytensor.grad(nll, inputs, disconnected_inputs="ignore")], **quick)
    errors = {
        name: error
        for one in workspace.distributions
        for modifier in one.samples[0].modifiers
        if modifier.type == "shapesys"
        for name, error in zip(modifier.parameters, modifier.data.vals, strict=True)
    }
    counts = dict(zip(errors, np.concatenate(yields(*start.values())), strict=True))
    steps = {name: (error**-2 + counts[name]) ** -0.5 for name, error in errors.items()}
    for name, (best, *ends) in job["ends"].items():
        theta, coefficients = np.array(list(start.values())), workspace.analyses["eft"].parameters_of_interest
        sizes = np.array([(ends[1] - ends[0]) / 4 if key == name else steps.get(key, 0.1) for key in start])

        def profile(value, first, name=name, theta=theta, sizes=sizes, coefficients=coefficients):
            theta[list(start).index(name)] = first
            free = np.array([key not in coefficients or (key == name and value is None) for key in start])

            def of(x):
                theta[free] = x * sizes[free]
                total, *gradient = objective(*theta)
                return float(total), (np.array(gradient) * sizes)[free]

            return optimize.minimize(of, theta[free] / sizes[free], jac=True, method="BFGS", tol=5e-3).fun

        found["intervals"][name] = interval(profile, best, ends)
    return found


def smefit(job):
    """The yields are those of the Gaussian data sets, and the intervals those of the Poisson runcard."""
    import jax
    import yaml
    from scipy import optimize
    from smefit.compute_theory import make_predictions
    from smefit.optimize.ultranest import USOptimizer

    jax.config.update("jax_enable_x64", True)  # as its command does
    gaussian, poisson = (
        USOptimizer.from_dict(yaml.safe_load(Path(name).read_text()) | {"result_ID": "check"})
        for name in ("runcard.yaml", "runcard_poisson.yaml")
    )
    sets, names = gaussian.loaded_datasets, list(poisson.coefficients.name)
    values = [[point[name] for name in sets.OperatorsNames] for point in job["points"]]
    found = {"yields": [make_predictions(sets, c, True, False).tolist() for c in values], "intervals": {}}
    found["covariance"] = np.linalg.inv(sets.InvCovMat).tolist()
    for name, (best, *ends) in job["ends"].items():

        def profile(value, start, name=name, step=(ends[1] - ends[0]) / 20):
            def chi2(c):
                return -2 * float(poisson.gaussian_loglikelihood(c * np.eye(len(names))[names.index(name)]))

            return optimize.minimize_scalar(chi2, (start, start + step)).fun if value is None else chi2(value)

        found["intervals"][name] = interval(profile, best, ends)
    return found


def popxf(job):
    """The parser checks each file against the schema. It cannot evaluate a polynomial, so its terms are summed here."""
    from popxf.tools import POPxfParser

    terms = {path.name: POPxfParser.from_json(str(path)) for path in Path().glob("yields*.json")}["yields.json"]
    return {
        "yields": [
            sum(
                x * np.prod([point.get(name, 1) for name in key[:2]]) for key, x in terms.observable_central.items()
            ).tolist()
            for point in job["points"]
        ]
    }


if __name__ == "__main__":
    consumer, path = {"root": root, "pyhs3": pyhs3, "smefit": smefit, "popxf": popxf}[sys.argv[1]], Path(sys.argv[2])
    path.write_text(json.dumps(consumer(json.loads(path.read_text()))))
