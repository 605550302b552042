"""Every choice that shapes a trained model. `plan.py` gives each `auto` its value."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from eftlearn.common.config import Count, NotNegative, Positive, Seed

Auto = Literal["auto"]
# A built-in name, a dotted path, a mapping {_target_: path, argument: value} or an object. See docs/extending.md.
Plugin = Any
T = TypeVar("T")


def chosen(setting: Any, automatic: T) -> T:
    """The setting, or `automatic` if it is `auto`."""
    return automatic if setting == "auto" else setting


@dataclass(frozen=True)
class ModelSettings:
    """The parametrisation of r(x; c) and its networks."""

    kind: Plugin = "quadratic"
    """quadratic; simple, which learns r at one point only; or your own Classifier subclass by _target_."""
    network: Plugin = None
    """Your own torch module by _target_, built as network(n_inputs, n_outputs), instead of the built-in one."""
    width: Count | Auto = "auto"
    """Neurons in each hidden layer."""
    depth: Count | Auto = "auto"
    """The number of hidden layers."""
    activation: Literal["silu", "sigmoid", "tanh", "relu"] = "silu"
    """The activation function of the hidden layers."""
    shared: bool = True
    """One network for all outputs; false gives each rho and theta its own network, as in the paper."""
    members: Count | Auto = "auto"
    """The size of the ensemble."""
    power_law: bool | Auto = "auto"
    """Learn arcsinh of rho from arcsinh of the inputs, for steep tails. auto: unless the points are set by hand."""
    features: list[str] | None = None
    """Network inputs as expressions of observables, such as [log(pt), cos(phi)]; null chooses them."""
    start_from: str | None = None
    """A run or model file to fine-tune, such as one trained on a fast simulation of other generated events."""
    point: dict[str, float] | None = None
    """Simple classifier: the point at which it learns r, such as {G_W: 0.01}."""
    reweighted: bool = True
    """Simple classifier: false uses half of the events at the SM and the other half at the point."""


@dataclass(frozen=True)
class WilsonSettings:
    """The training points: +-level * scale * size, along each axis and along each pair's diagonal.

    They span the expected limits, unless they are set by hand: by change, levels, points or every coefficient's size.
    """

    change: Positive | Auto = "auto"
    """Take as a coefficient's size the value at which it changes the weights by this fraction on average, as in 0.3."""
    sizes: dict[str, Positive] | None = None
    """Sizes set by hand, such as {cHW: 0.5}."""
    preset: dict[str, Positive] | None = None
    """Sizes that apply only if the sample has coefficients of these names."""
    scale: Positive = 1.0
    """A factor on every size."""
    levels: list[Positive] | Auto = "auto"
    """The fractions of each size at which there are training points. For sizes set by hand, auto is [1, 0.25]."""
    points: list[dict[str, float]] | None = None
    """The training points themselves, instead of sizes and levels, such as [{cHW: 1}, {cHW: -1}]."""
    balance: NotNegative | Auto = "auto"
    """A point's share of the loss is multiplied by level^-balance. For points set by hand, auto is 1."""
    damping: NotNegative | Auto = "auto"
    """Noisier events count for less in the gradient; 0 treats all alike. auto: 0.5, less in slices, 0.4 by hand."""


@dataclass(frozen=True)
class RecipeSettings:
    """The loss, and how it is minimised."""

    strategy: Literal["auto", "joint", "staged"] = "auto"
    """Train all coefficients at once (joint, which auto means), or each one and then each pair (staged)."""
    positive: bool = False
    """Staged training: keep the nearest ratio that is positive at every point."""
    loss: Plugin = "quadratic"
    """quadratic, cross_entropy, or your own function loss(r, w, w0) by _target_."""
    optimiser: Plugin = "soap"
    """soap, adam, the name of a class in torch.optim, or any optimiser by _target_."""
    rate: Positive | Auto = "auto"
    """The peak learning rate. For an optimiser other than soap and adam, auto is that optimiser's default."""
    schedule: Literal["linear", "two_step", "constant"] = "linear"
    """The learning rate warms up and falls to zero (linear), drops once as in the paper (two_step), or is constant."""
    passes: Positive | Auto = "auto"
    """Passes over the training events."""
    steps: Count | Auto = "auto"
    """Optimiser steps; takes precedence over passes."""
    importance_sampling: bool | Auto = "auto"
    """Fill mini-batches by each event's share of the loss, not uniformly. auto: unless the points are set by hand."""
    weight_decay: NotNegative | Auto = "auto"
    """The optimiser's weight decay."""

    @property
    def staged(self) -> bool:
        """`auto` is joint at every size: `benchmarks/many_coefficients.py` compares the two."""
        return self.strategy == "staged"


@dataclass(frozen=True)
class Settings:
    """On the command line `batch_size` is in the group `data`, and `luminosity` and `point` are in `analysis`."""

    model: ModelSettings = field(default_factory=ModelSettings)
    wilson: WilsonSettings = field(default_factory=WilsonSettings)
    recipe: RecipeSettings = field(default_factory=RecipeSettings)
    batch_size: Count | Auto | None = "auto"
    """Events in a mini-batch; null takes the gradient of the full sample."""
    seed: Seed = 0
    """The seed of the networks and of the order of mini-batches; data.seed is that of the events."""
    luminosity: Positive = 3000.0
    """In fb^-1, for the training points and for the p-value that is logged during training."""
    point: dict[str, float] | None = None
    """Where the logged p-value is taken; null chooses a point near the expected limit."""
    trainer: dict[str, Any] = field(default_factory=lambda: {"accelerator": "auto", "devices": 1})
    """Arguments of Lightning's Trainer. callbacks and logger may be given by _target_."""
