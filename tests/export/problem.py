"""Analyses with all that an export can stumble on, and their yields at any point."""

import numpy as np

from eftlearn.common.polynomial import Basis
from eftlearn.export.joint_bins import joint_bins
from eftlearn.inference import Data, Experiment, Likelihood, Normalisation, Shape, Shift, ShiftedEvents, free_factors
from tests.inference.problem import ONE, squared

BASIS = Basis(["cW", "c-SM"])
EDGES = {"x": np.linspace(-1, 1, 7).tolist()}


def analysis(n=24_000, negative=False):
    """Three channels at different luminosities, and data for each.

    `3l` has two processes with EFT terms, one without, and one that only the EFT makes. `2l/mu` lacks a coefficient,
    and `top` has one bin. Several names are no identifiers or collide. With `negative`, a process is negative in a bin.
    """
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (2, n))
    # The same name for a shape in one channel and a normalisation in another.
    of_two = [Normalisation("luminosity", 0.02), Normalisation("mu", 0.04)]
    two = Experiment(Basis(["cw"]), squared(y) / n, squared(y), 0.7, of_two)
    flat = np.eye(1, 6).repeat(n, axis=0)
    free = [Normalisation("top norm", "free", "t_tbar")]
    top = Experiment(BASIS, flat / n, flat, 0.5, free, processes={"t_tbar": np.ones(n, bool)})
    channels = {
        "3l": _four_processes(rng, x, y, negative).likelihood(
            observables={"x": x, "y": y}, edges={**EDGES, "y": [-1, -0.5, 0.5, 1]}
        ),
        "2l/mu": two.likelihood(observables={"x": y}, edges=EDGES),
        "top": top.likelihood(observables={"x": x}, edges={"x": [-1, 1]}),
    }
    return Likelihood.combine(channels), {name: pseudo_data(one, rng, {"cW": 0.03}) for name, one in channels.items()}


def _four_processes(rng, x, y, negative):
    kind = rng.choice(4, len(x), p=[0.5, 0.2, 0.25, 0.05])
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
    return Experiment(BASIS, terms / len(x), squared(x, y), 3, nuisances, processes=masks)


def every_kind_of_nuisance(n=24_000):
    """A signal region with fakes, whose control region has a free factor for each bin, and data for both.

    Normalisations are asymmetric, negative, and shared among processes and with a shape. The shape `tail` changes the
    EFT terms far more than the SM yields. The shift `scale` moves events between bins, and has only one side.
    """
    rng = np.random.default_rng(1)
    x, y = rng.uniform(-1, 1, (2, n))
    masks = dict(zip(["signal", "top", "fakes"], np.arange(n) % 3 == np.arange(3)[:, None], strict=True))
    factors = free_factors("fakes", np.digitize(x, [0]), "fakes")
    terms = squared((x + 2 * y) * masks["signal"])
    moved = ShiftedEvents(terms / n, Data(squared(x), observables={"x": 1.06 * x + 0.01}), masks, np.arange(n))
    nuisances = [
        Shift("scale", up=moved, process="signal"),
        Normalisation("xs", (0.1, -0.05), "signal"),
        Normalisation("xs", -0.08, "top"),
        Normalisation("tail", 0.03, "top"),
        Shape("tail", 1 + 0.4 * y, 1 - 0.2 * y),
        *factors,
    ]
    signal = Experiment(ONE, terms / n, squared(x), 1.5, nuisances, processes=masks)
    control = Experiment(ONE, squared(0 * x) / n, squared(0 * x), 1, factors, processes={"fakes": np.ones(n, bool)})
    channels = {
        "signal": signal.likelihood(observables={"x": x}, edges=EDGES),
        "SIDEBAND": control.likelihood(observables={"x": x}, edges={"x": [-1, 0, 1]}),
    }
    return Likelihood.combine(channels), {name: pseudo_data(one, rng) for name, one in channels.items()}


def pseudo_data(likelihood, rng, point=None):
    """For one channel: its own events, each as often as a Poisson draw says."""
    (channel,) = likelihood.combination.channels.values()
    events = channel.events
    means = events.counts_per_pb * np.abs(events.basis.evaluate(events.weights, point))
    return Data(channel.seen.ratio, rng.poisson(means).astype(float), channel.seen.observables)


def points(likelihood, n=6, pulls=2.0):
    """Random values of all coefficients and nuisances, (n, P). The nuisances of the first two are 0."""
    templates = joint_bins(likelihood).templates
    rng = np.random.default_rng(1)
    nu = rng.uniform(-pulls, pulls, (n, len(templates.nuisances)))
    nu[:2] = 0
    return np.hstack([rng.uniform(-2, 2, (n, templates.d)) * templates.units, nu])


def one_sigma_each(likelihood, c):
    """The point c, (d,), with each nuisance in turn at +1 and then at -1, (2 J, P)."""
    pulls = np.eye(len(likelihood.nuisances))
    return np.array([[*c, *nu] for nu in (*pulls, *-pulls)])


def expected(likelihood, values):
    """The yields of all bins, (n, B), at the `points`."""
    templates = joint_bins(likelihood).templates
    return templates.rescaled(np.ones(templates.d)).yields(np.atleast_2d(values))


def by_name(likelihood, values, record):
    """One of the `points` under the names of an export, with a free normalisation as its factor."""
    renamed = record["renamed"]
    found = {renamed["coefficient"].get(name, name): c for name, c in zip(likelihood.basis.names, values, strict=False)}
    for (name, constrained), nu in zip(likelihood.nuisances.items(), values[len(found) :], strict=True):
        found[renamed["nuisance"].get(name, name)] = nu if constrained else np.exp(nu)
    return {name: float(value) for name, value in found.items()}
