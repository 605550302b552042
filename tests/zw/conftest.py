import numpy as np
import pytest


@pytest.fixture(scope="session")
def largest_pull():
    """How far, in standard errors, the weights stray from w(0) times the exact ratio in any of many moments of x."""

    def pull(sample):
        x = sample.observables
        # The factor 1 / s^2 tames the tail of the quadratic terms.
        residual = (sample.terms - sample.terms[:, :1] * sample.exact)[:, 1:] / x["s"][:, None] ** 2
        polar = [1, x["Q"], np.cos(x["Theta"]), np.cos(x["theta_Z"]), np.cos(x["theta_W"]), x["s"] > 1e6]
        azimuthal = [1, np.cos(x["phi_Z"]), np.cos(2 * x["phi_Z"]), np.cos(2 * x["phi_W"])]
        azimuthal += [np.sin(x["phi_Z"]) * np.sin(x["phi_W"]), np.cos(x["phi_Z"]) * np.cos(x["phi_W"])]
        probes = np.array([a * b * np.ones(len(sample)) for a in polar for b in azimuthal])
        return np.abs(probes @ residual / np.sqrt(probes**2 @ residual**2)).max()

    return pull
