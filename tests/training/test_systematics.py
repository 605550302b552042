from dataclasses import replace

import numpy as np
import pytest

import eftlearn
from eftlearn.events.weights.variations import scales
from eftlearn.inference import Experiment, Shape
from eftlearn.inference.diagnostics import bins_of, compare, equal_edges
from tests.training.problem import SMALL, events


def varied(n, seed):
    """The true factor is exp(0.1 nu x). Each event's own factor scatters widely round it."""
    sample = events(n, seed)
    noise = np.random.default_rng(seed + 50).normal(0, 0.1, n)
    x = sample.observables["x"]
    return replace(sample, variations={"up": np.exp(0.1 * x) + noise, "down": np.exp(-0.1 * x) - noise})


@pytest.mark.parametrize(("form", "nu"), [("exponential", 2), ("linear", -1)])
def test_a_known_variation_is_learned(form, nu):
    model = eftlearn.learn_systematics(varied(40_000, 0), {"tilt": ["up", "down"]}, form, **SMALL)
    test = varied(3000, 1)
    true = 0.1 * nu * test.observables["x"]
    assert np.std(model.log_ratio(test.observables, {"tilt": nu}) - true) < 0.08 * true.std()

    def limit(*factors):
        return Experiment(test.basis, test.quiet_terms(), test.exact, 1e5, [Shape("tilt", *factors)]).reach("a").upper

    x = test.observables["x"]
    assert limit(*model.factors_of(test.observables)["tilt"]) == pytest.approx(
        limit(np.exp(0.1 * x), np.exp(-0.1 * x)), rel=0.15
    )


def factors_out_of_fold(sample, n_folds):
    folds = np.arange(len(sample)) * n_folds // len(sample)
    parts = []
    for fold in range(n_folds):
        model = eftlearn.learn_systematics(sample.part(folds != fold), progress=False)
        parts.append(model.factors_of(sample.select(folds == fold).observables))
    return parts


@pytest.mark.filterwarnings("ignore::eftlearn.EftlearnWarning")
def test_closure_on_real_scale_weights(samples):
    sample = eftlearn.read_events(samples / "nlo/hj_fxfx.lhe.gz")
    (sample,) = sample.split([len(sample)])
    sm = sample.weights()
    parts = factors_out_of_fold(sample, 4)
    bins = bins_of(x := sample.observables["pt_h1"], equal_edges(x, sm, 6))
    found = {}
    for name, variation in scales(sample).items():
        sides = zip(variation(sample), np.hstack([part[name] for part in parts]), strict=True)
        found[name] = [compare(bins, sm, sm * (raw - 1), smooth - 1) for raw, smooth in sides]
    # muR moves the rate by a fifth, and is followed. The small effect of muF is seen only within its noise.
    assert max(side.misfit for side in found["muR"]) < 0.2
    assert max(side.chi2 for side in found["muF"]) < 22.5  # 6 bins: exceeded once in 1000
    change = sm * (sample.variations["muR2_muF1"] - 1)
    assert compare(bins, sm, change, np.full(len(sm), change.sum() / sm.sum())).chi2 > 2 * found["muR"][0].chi2
