"""Two ways to solve (H + lambda) step = -g in M fits at once.

With A the slopes of the yields in units of their errors, H is A A^T plus the constraints and some curvature. To form
and solve it for K nuisances in B bins takes K^2 (B + K) operations in each fit, while g takes only K B.

But fits that describe much the same yields have much the same slopes by the nuisances. So many fits can share that
block of H, which is diagonalised once. Each keeps its own slopes by the d coefficients, and eliminating the nuisances
leaves it a system of size d. The gradient is exact either way, so both ways lead to the same minimum.
"""

import numpy as np

from eftlearn.inference.likelihood.deviance import Deviance

_RIDGE = 1e-14  # of the diagonal of H, which keeps a flat direction solvable
_PROBE = 1e-4  # the move of each nuisance by which a fit compares its own slopes with the shared ones


class OwnHessians:
    """The fits at theta, (M, P), of the parameters `free`, each with its own H and its `damping` lambda, (M,).

    Attributes:
        here: The expansion of -2 log L at theta.
        doubt: The factor by which H may understate what is left to gain.
    """

    doubt = 1.0

    def __init__(
        self, objective: Deviance, theta: np.ndarray, free: np.ndarray, damping: np.ndarray, newton: np.ndarray
    ) -> None:
        self.here = objective.expansion(theta, newton)
        self._free = free
        self._hessian = _damped(self.here.hessian[:, free[:, None], free], damping)

    def step(self) -> np.ndarray:
        """(M, P)."""
        return self._solve(slice(None), self.here.gradient)

    def correction(self, rows: np.ndarray, step: np.ndarray, reached: np.ndarray) -> np.ndarray:
        """The further step, (m, P), that fits away what the yields `reached`, (m, B), overshot in some `rows`."""
        slopes = self.here.slopes[rows]
        overshoot = reached - self.here.yields[rows] - (step[:, None] @ slopes)[:, 0]
        return self._solve(rows, _times(slopes, overshoot * self.here.weights[rows]))

    def _solve(self, rows: np.ndarray | slice, gradient: np.ndarray) -> np.ndarray:
        step = np.zeros_like(gradient)
        step[:, self._free] = -np.linalg.solve(self._hessian[rows], gradient[:, self._free, None])[:, :, 0]
        return step


class SharedBlock:
    """The block of H for the K nuisances among those `free`, at one point theta, (P,), of the first data set.

    Attributes:
        places: Their positions in theta, (K,).
        axes, curvature: The block's eigenvectors as columns, (K, K), and its eigenvalues, (K,).
        design: A along those axes, (K, B).
        signs: A random direction of the nuisances, (K,).
    """

    def __init__(self, objective: Deviance, theta: np.ndarray, free: np.ndarray) -> None:
        self.places = free[free >= objective.templates.d]
        there = objective.rows(slice(1)).expansion(theta[None], newton=np.zeros(1, bool))
        design = there.slopes[0, self.places] * np.sqrt(there.weights)
        constraints = np.diag(objective.templates.constrained[self.places])
        self.curvature, self.axes = np.linalg.eigh(design @ design.T + constraints)
        self.design = self.axes.T @ design
        self.signs = np.random.default_rng(0).choice([-1.0, 1.0], len(self.places))


class SharedHessians:
    """As `OwnHessians`, with one `block` for the nuisances of all fits."""

    def __init__(
        self,
        objective: Deviance,
        theta: np.ndarray,
        free: np.ndarray,
        damping: np.ndarray,
        newton: np.ndarray,
        block: SharedBlock,
    ) -> None:
        self.here = objective.expansion(theta, newton, by_nuisances=False)
        self._block = block
        self._coefficients = free[free < objective.templates.d]
        self._per_error = np.sqrt(self.here.weights)
        self._design = self.here.slopes[:, self._coefficients] * self._per_error[:, None]
        self._curvature = np.maximum(block.curvature, _RIDGE * block.curvature[-1]) + damping[:, None]
        self._coupling = np.tensordot(self._design, block.design, axes=(2, 1))
        own = _damped(self.here.hessian[:, self._coefficients[:, None], self._coefficients], damping)
        self._schur_complement = own - self._coupling / self._curvature[:, None] @ self._coupling.mT
        self.doubt = (1 + self._mismatch(objective, theta)) ** 2

    def step(self) -> np.ndarray:
        gradient = self.here.gradient
        along_axes = gradient[:, self._block.places] @ self._block.axes
        return self._solve(slice(None), gradient[:, self._coefficients], along_axes)

    def correction(self, rows: np.ndarray, step: np.ndarray, reached: np.ndarray) -> np.ndarray:
        design = self._design[rows]
        predicted = _times(design.mT, step[:, self._coefficients]) + self._response(step[:, self._block.places])
        overshoot = (reached - self.here.yields[rows]) * self._per_error[rows] - predicted
        return self._solve(rows, _times(design, overshoot), overshoot @ self._block.design.T)

    def _solve(self, rows: np.ndarray | slice, by_coefficients: np.ndarray, along_axes: np.ndarray) -> np.ndarray:
        """The step, (m, P), for a gradient by the free coefficients and along the block's axes."""
        coupling = self._coupling[rows]
        curvature = self._curvature[rows]
        reduced = by_coefficients - _times(coupling, along_axes / curvature)
        of_coefficients = -np.linalg.solve(self._schur_complement[rows], reduced[:, :, None])[:, :, 0]
        of_axes = -(along_axes + _times(coupling.mT, of_coefficients)) / curvature
        step = np.zeros((len(reduced), self.here.gradient.shape[1]))
        step[:, self._coefficients] = of_coefficients
        step[:, self._block.places] = of_axes @ self._block.axes.T
        return step

    def _response(self, moves: np.ndarray) -> np.ndarray:
        """The change of the yields, (..., B), in errors, that the block predicts for moves of its nuisances."""
        return moves @ self._block.axes @ self._block.design

    def _mismatch(self, objective: Deviance, theta: np.ndarray) -> np.ndarray:
        """An estimate of the norm of each fit's own A less the shared one, (M,), from one random direction."""
        moved = theta.copy()
        moved[:, self._block.places] += _PROBE * self._block.signs
        response = (objective.templates.yields(moved) - self.here.yields) / _PROBE * self._per_error
        return np.linalg.norm(response - self._response(self._block.signs), axis=1)


def _damped(hessian: np.ndarray, damping: np.ndarray) -> np.ndarray:
    diagonal = np.arange(hessian.shape[1])
    hessian[:, diagonal, diagonal] += damping[:, None] + _RIDGE * np.abs(hessian[:, diagonal, diagonal])
    return hessian


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix, (M, i, j), times its vector, (M, j)."""
    return (matrices @ vectors[:, :, None])[:, :, 0]
