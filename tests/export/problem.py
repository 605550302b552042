"""An analysis with all that an export can stumble on, and its yields at any point."""

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.export.fitters import joint_bins
from eftlearn.inference import Data, Experiment, Likelihood, Normalisation, Shape
from tests.inference.problem import squared

BASIS = Basis(["cW", "c-SM"])
EDGES = {"x": np.linspace(-1, 1, 7).tolist()}


def analysis(n=24_000, negative=False, scale=1.0):
    """Three channels at different luminosities, and data for each. `scale` multiplies every luminosity.

    `3l` has two processes with EFT terms, one without, and one that only the EFT makes. `2l/mu` lacks a coefficient,
    and `top` has one bin. Several names are no identifiers or collide. With `negative`, a process is negative in a bin.
    """
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (2, n))
    kind = rng.choice(4, n, p=[0.5, 0.2, 0.25, 0.05])
    masks = dict(zip(["WZ", "t-tbar", "t_tbar", "new"], kind == np.arange(4)[:, None], strict=True))
    terms = squared(x + 0.2, 1e-3 * y * y)
    terms[masks["t-tbar"]] = squared(0.5 * y, 1e-3 * x)[masks["t-tbar"]]
    terms[masks["t_tbar"]] = np.eye(1, 6) * np.where(negative & (x[masks["t_tbar"], None] > 2 / 3), -0.2, 1)
    terms[masks["new"]] = np.eye(6)[3] * (x[masks["new"], None] > 0)
    nuisances = [
        Shape("mu", 1.02 + 0.05 * x, 0.99 - 0.03 * x),
        Shape("2 jes", 1 + 0.06 * x * y + 0.03 * x * x, process="t-tbar"),
        Normalisation("luminosity", 0.03),
        Normalisation("cW", 0.1, "t-tbar"),
        Normalisation("top norm", "free", "t_tbar"),
    ]
    one = Experiment(BASIS, terms / n, squared(x, y), 3 * scale, nuisances, processes=masks)
    # The same name for a shape in one channel and a normalisation in another.
    others = [Normalisation("luminosity", 0.02), Normalisation("mu", 0.04)]
    two = Experiment(Basis(["cw"]), squared(y) / n, squared(y), 0.7 * scale, others)
    flat = np.eye(1, 6).repeat(n, axis=0)
    free = [Normalisation("top norm", "free", "t_tbar")]
    top = Experiment(BASIS, flat / n, flat, 0.5 * scale, free, processes={"t_tbar": np.ones(n, bool)})
    channels = {
        "3l": one.likelihood(observables={"x": x, "y": y}, edges={**EDGES, "y": [-1, -0.5, 0.5, 1]}),
        "2l/mu": two.likelihood(observables={"x": y}, edges=EDGES),
        "top": top.likelihood(observables={"x": x}, edges={"x": [-1, 1]}),
    }
    data = {}
    for (name, channel), events, point in zip(channels.items(), (one, two, top), (0.03, 0.03, 0), strict=True):
        (seen,) = (own.seen for own in channel.combination.channels.values())
        expected = events.counts_per_pb * events.basis.evaluate(events.weights, {"cW": point})
        if negative:
            expected = np.abs(expected)
        data[name] = Data(seen.ratio, rng.poisson(expected).astype(float), seen.observables)
    return Likelihood.combine(channels), data


def points(likelihood, n=6, pulls=2.0):
    """Random values of all coefficients and nuisances, (n, P). The nuisances of the first two are 0."""
    templates, rng = joint_bins(likelihood).templates, np.random.default_rng(1)
    nu = rng.uniform(-pulls, pulls, (n, len(templates.nuisances))) * (np.arange(n) > 1)[:, None]
    return np.hstack([rng.uniform(-2, 2, (n, templates.d)) * templates.units, nu])


def expected(likelihood, values):
    """The yields of all bins, (n, B), at the `points`."""
    templates = joint_bins(likelihood).templates
    return templates.rescaled(np.ones(templates.d)).yields(np.atleast_2d(values))


def by_name(likelihood, values, record):
    """One of the `points` under the names of an export, with a free normalisation as its factor."""
    renamed, d = record["renamed"], len(likelihood.basis)
    found = {renamed["coefficient"].get(name, name): c for name, c in zip(likelihood.basis.names, values, strict=False)}
    for (name, constrained), nu in zip(likelihood.nuisances.items(), values[d:], strict=True):
        found[renamed["nuisance"].get(name, name)] = nu if constrained else np.exp(nu)
    return {name: float(value) for name, value in found.items()}
