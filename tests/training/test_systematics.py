from dataclasses import replace

import numpy as np
import pytest

import eftlearn
from eftlearn.events.variations import scales
from eftlearn.inference import Experiment, Shape
from eftlearn.inference.diagnostics import bins_of, compare, equal_edges
from tests.training.problem import SMALL, events


def varied(n, seed):
    """The true factor is exp(0.1 nu x). Each event's own factor scatters widely round it."""
    sample, noise = events(n, seed), np.random.default_rng(seed + 50).normal(0, 0.1, n)
    x = sample.observables["x"]
    return replace(sample, variations={"up": np.exp(0.1 * x) + noise, "down": np.exp(-0.1 * x) - noise})


@pytest.mark.parametrize(("form", "nu"), [("exponential", 2), ("linear", -1)])
def test_a_known_variation_is_learned(form, nu):
    model, test = (
        eftlearn.learn_systematics(varied(40_000, 0), {"tilt": ["up", "down"]}, form, **SMALL),
        varied(3000, 1),
    )
    true = 0.1 * nu * test.observables["x"]
    assert np.std(model.log_ratio(test.observables, {"tilt": nu}) - true) < 0.08 * true.std()

    def limit(*factors):
        return Experiment(test.basis, test.quiet_terms(), test.exact, 1e5, [Shape("tilt", *factors)]).reach("a").upper

    x = test.observables["x"]
    assert limit(*model.factors_of(test.observables)["tilt"]) == pytest.approx(
        limit(np.exp(0.1 * x), np.exp(-0.1 * x)), rel=0.15
    )


@pytest.mark.filterwarnings("ignore::eftlearn.EftlearnWarning")
def test_closure_on_real_scale_weights(samples):
    sample = eftlearn.read_events(samples / "nlo/hj_fxfx.lhe.gz")
    train, test = sample.split([len(sample) // 2] * 2)
    learned, sm = eftlearn.learn_systematics(train, progress=False).factors_of(test.observables), test.weights()
    bins = bins_of(x := test.observables["pt_h1"], equal_edges(x, sm, 4))
    for name, variation in scales(sample).items():
        for raw, smooth in zip(variation(test), learned[name], strict=True):
            assert compare(bins, sm, sm * (raw - 1), smooth - 1).chi2 < 18  # 4 bins: exceeded once in 800
