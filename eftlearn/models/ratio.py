"""What every model of the ratio r(x; c) = dsigma(x; c) / dsigma(x; 0) offers.

Equation numbers in `models` and `training` are those of Chen, Glioti, Panico and Wulzer, "Boosting likelihood learning
with event reweighting". The ratio is its eq. (3), and the polynomial in c its eq. (11).

Shapes are written with n events, F network inputs, O network outputs, M members of the ensemble, d coefficients,
T = (d + 1) (d + 2) / 2 terms of the polynomial, and K training points.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from eftlearn.common.polynomial import Basis, Point, log_of
from eftlearn.common.storage import PathLike
from eftlearn.common.streaming import allocate
from eftlearn.errors import EftlearnError
from eftlearn.machine.threads import in_threads, own_threads
from eftlearn.models import accelerator
from eftlearn.models.ensemble import Ensemble
from eftlearn.models.features import Features, as_columns
from eftlearn.models.file import save_model
from eftlearn.models.networks import Networks
from eftlearn.models.torch_state import standard_torch

Observables = Mapping[str, ArrayLike]
# Events are scored in chunks that stay in the processor's cache: the more terms, the fewer events.
_CHUNK_TERMS = 2**18
_SMALLEST_CHUNK = 256
_LARGEST_CHUNK = 4096


class _Chunk(NamedTuple):
    """Some rows of the events, and each member's terms for them, (M, T, n)."""

    rows: slice
    members: Tensor

    def mean(self) -> np.ndarray:
        """The terms of the learned ratio, (T, n)."""
        return self.members.mean(dim=0).cpu().numpy()


class RatioModel(nn.Module):
    """An ensemble of M polynomials in c whose terms depend on x. Their mean is the learned ratio.

    Attributes:
        basis: The coefficients.
        spec: The constructor's arguments, which with `parts` rebuild the model.
        metadata: JSON data about the training events, saved with the model.
    """

    kind: ClassVar[str] = "custom"

    def __init__(self, coefficients: Sequence[str], spec: dict[str, Any], parts: Sequence["RatioModel"] = ()) -> None:
        super().__init__()
        self.basis = Basis(coefficients)
        self.spec = spec
        self.parts = nn.ModuleList(parts)
        self.metadata: dict[str, Any] = {}

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        """Each member's terms, (M, T, n) in float64, from observables in float64."""
        raise NotImplementedError

    @property
    def coefficients(self) -> tuple[str, ...]:
        return self.basis.names

    @property
    def observables(self) -> tuple[str, ...]:
        """The names of the observables that the model needs."""
        names: list[str] = []
        for module in self.modules():
            if isinstance(module, Features):
                names += module.observables
        return tuple(dict.fromkeys(names))

    @property
    def built_in(self) -> bool:
        """Whether it holds no code of a user's, which a kernel would skip and which might not bear several threads."""
        return all(map(_is_built_in, self.modules()))

    def terms(self, observables: Observables) -> np.ndarray:
        """The terms of the learned ratio, (n, T), in the order of `basis`."""
        columns = as_columns(observables, self.observables)
        terms = allocate(_length(columns), self.basis.n_terms)
        for chunk in self._chunks(columns):
            terms[chunk.rows] = chunk.mean().T
        return terms

    def member_terms(self, observables: Observables) -> np.ndarray:
        """The terms of each member of the ensemble, (M, n, T)."""
        columns = as_columns(observables, self.observables)
        return np.concatenate([chunk.members.mT.cpu().numpy() for chunk in self._chunks(columns)], axis=1)

    def ratio(self, observables: Observables, point: Point) -> np.ndarray:
        """r(x; c), (n,)."""
        columns = as_columns(observables, self.observables)
        monomials = self.basis.monomials(point)
        return np.concatenate([monomials @ chunk.mean() for chunk in self._chunks(columns)])

    def log_ratio(self, observables: Observables, point: Point) -> np.ndarray:
        """tau = log r(x; c), (n,). A ratio that rounds to zero or below counts as 1e-12."""
        return log_of(self.ratio(observables, point))

    def save(self, path: PathLike) -> None:
        """Write the versioned HDF5 model file, which `eftlearn.load_model` opens."""
        save_model(self, path)

    def _chunks(self, columns: Mapping[str, Tensor]) -> Iterator[_Chunk]:
        device = next(self.parameters()).device
        size = max(_SMALLEST_CHUNK, min(_LARGEST_CHUNK, _CHUNK_TERMS // self.basis.n_terms))

        def score(start: int) -> _Chunk:
            rows = slice(start, start + size)
            with torch.no_grad():
                members = self({name: column[rows].to(device) for name, column in columns.items()})
            if not members.sum().isfinite():
                raise EftlearnError(
                    f"The model gives NaN or infinity for one of the events {start + 1} to {start + size}. "
                    "Check that their observables lie in the range, and have the units, of the training events."
                )
            return _Chunk(rows, members)

        with standard_torch(), own_threads(device.type == "cpu" and self.built_in):
            yield from in_threads(score, range(0, max(_length(columns), 1), size))


class Classifier(RatioModel):
    """A ratio model with networks of its own, which can be trained.

    The networks see the coefficients in `units`, the size of the training points, so their outputs are of order 1.
    A subclass chooses `n_outputs` and turns the outputs of `networks` into `excess_terms`: see docs/extending.md.

    Attributes:
        factors: They take terms in `units` to terms in the coefficients' own units, (T, 1).
    """

    factors: Tensor

    def __init__(
        self,
        n_outputs: int,
        coefficients: Sequence[str],
        units: Sequence[float],
        features: Sequence[str],
        network: Mapping[str, Any],
        parts: Sequence[RatioModel] = (),
    ) -> None:
        self.units = np.array(units, dtype=float)
        spec = {
            "coefficients": list(coefficients),
            "units": self.units.tolist(),
            "features": list(features),
            "network": dict(network),
        }
        super().__init__(coefficients, spec, parts)
        self.features = Features(features)
        kind = Ensemble if "network" in network else Networks
        self.networks: Networks | Ensemble = kind(n_inputs=len(features), n_outputs=n_outputs, **network)
        factors = torch.from_numpy(1 / self.basis.monomials(self.units))
        self.register_buffer("factors", factors[:, None], persistent=False)

    def inputs(self, columns: Mapping[str, Tensor]) -> Tensor:
        """The inputs x of `excess_terms`, (F, n). Training computes them once, so nothing in them is learned."""
        return self.features(columns)

    def excess_terms(self, x: Tensor) -> Tensor:
        """The terms of r - 1 without the constant, (M, T - 1, n), with the coefficients in `units`."""
        raise NotImplementedError

    def start_at(self, rate: np.ndarray) -> None:
        """Begin near the ratio of total cross sections, whose terms in `units` are `rate`, (T,)."""

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        x = self.inputs(columns)
        excess = None if torch.is_grad_enabled() else accelerator.installed().excess_terms(self, x)
        if excess is None:
            excess = self.excess_terms(x)
        constant = torch.ones_like(excess[:, :1])
        return torch.cat([constant, excess], dim=1).double() * self.factors


class Average(RatioModel):
    """Separately trained models as one ensemble. A mean of positive quadratics is a positive quadratic."""

    kind = "average"

    def __init__(self, parts: Sequence[RatioModel]) -> None:
        super().__init__(parts[0].coefficients, {}, parts)
        if any(part.basis != self.basis for part in parts):
            raise EftlearnError("The models have different coefficients. Average models of the same ones.")

    def forward(self, columns: Mapping[str, Tensor]) -> Tensor:
        return torch.cat([part(columns) for part in self.parts])


def _is_built_in(module: nn.Module) -> bool:
    kind = type(module)
    if kind is Ensemble or (isinstance(module, Networks) and not module.activation_name):
        return False
    if module._forward_hooks or module._forward_pre_hooks or module._backward_hooks or module._backward_pre_hooks:
        return False
    return kind in (nn.ModuleList, nn.ParameterList) or kind.__module__.startswith("eftlearn.")


def _length(columns: Mapping[str, Tensor]) -> int:
    return len(next(iter(columns.values())))
