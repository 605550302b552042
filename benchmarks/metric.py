"""The paper's figure of merit on ideal ZW events: p / p*, learned over exact, with its 1000 bins at 3000 fb^-1."""

from functools import cache

import numpy as np

from eftlearn import zw
from eftlearn.inference import Experiment
from eftlearn.runs.summary import p_values

POINT = {"G_W": 0.007}
LUMINOSITY = 3000.0
DIRECTIONS = {
    "G_W": {"G_W": 1},
    "G_phi": {"G_phi": 1},
    "G_W = G_phi": {"G_W": 1, "G_phi": 1},
    "G_W = -G_phi": {"G_W": 1, "G_phi": -1},
}


@cache
def held_out_events(n_events=1_500_000):
    """A stream that no training and no tuning uses."""
    return zw.generate(n_events, stream=9, cache=True)


def p_ratio_of(tau, point=POINT, events=None):
    events = held_out_events() if events is None else events
    return p_values(np.asarray(tau, float), events, point, LUMINOSITY)["ratio"]


def p_ratio(model, point=POINT, events=None):
    events = held_out_events() if events is None else events
    return p_ratio_of(model.log_ratio(events.observables, point), point, events)


def limits(events, ratio, **options):
    """The lower and upper limit in each of `DIRECTIONS`, (4, 2), by default with the paper's binning."""
    experiment = Experiment(events.basis, events.terms[:, :1] * events.exact, ratio, LUMINOSITY)
    found = [experiment.reach(direction, **(options or {"bins": 1000})) for direction in DIRECTIONS.values()]
    return np.array([[interval.lower, interval.upper] for interval in found])
