"""Every choice that shapes a trained model. The defaults are those of `conf/`, where each is explained."""

from dataclasses import dataclass, field
from typing import Any, Literal

from eftlearn.config import Count, NotNegative, Positive, Seed

Auto = Literal["auto"]


@dataclass(frozen=True)
class ModelSettings:
    kind: Literal["quadratic", "simple"] = "quadratic"
    width: Count | Auto = "auto"
    depth: Count | Auto = "auto"
    activation: Literal["silu", "sigmoid", "tanh", "relu"] = "silu"
    shared: bool = True
    members: Count | Auto = "auto"
    features: list[str] | None = None
    point: dict[str, float] | None = None
    reweighted: bool = True


@dataclass(frozen=True)
class WilsonSettings:
    change: Positive = 0.3
    sizes: dict[str, Positive] | None = None
    preset: dict[str, Positive] | None = None
    scale: Positive = 1.0
    levels: list[Positive] = field(default_factory=lambda: [1.0, 0.25])
    points: list[dict[str, float]] | None = None
    balance: NotNegative = 1.0
    damping: NotNegative = 0.4


@dataclass(frozen=True)
class RecipeSettings:
    strategy: Literal["auto", "joint", "staged"] = "auto"
    positive: bool = False
    loss: Literal["quadratic", "cross_entropy"] = "quadratic"
    optimiser: Literal["soap", "adam"] = "soap"
    rate: Positive | Auto = "auto"
    schedule: Literal["linear", "two_step"] = "linear"
    passes: Positive | Auto = "auto"
    steps: Count | Auto = "auto"
    weight_decay: NotNegative | Auto = "auto"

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
    seed: Seed = 0
    luminosity: Positive = 3000.0
    point: dict[str, float] | None = None
    trainer: dict[str, Any] = field(default_factory=lambda: {"accelerator": "auto", "devices": 1})
