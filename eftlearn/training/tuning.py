"""`model.start_from`: a model that was trained on cheap events is trained a little further on a small sample.

The numbers come from ZW with two detectors: see `benchmarks/fine_tuning.py`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from eftlearn.common.overrides import override
from eftlearn.common.storage import user_path
from eftlearn.errors import EftlearnError
from eftlearn.events.sample import EventSample
from eftlearn.models.loading import load_model
from eftlearn.models.ratio import Average, Classifier, RatioModel
from eftlearn.models.simple import SimpleClassifier
from eftlearn.training.plan import Plan, make_plan
from eftlearn.training.plugins import code_named_by, is_simple
from eftlearn.training.points.wilson import WilsonPoints
from eftlearn.training.settings import ModelSettings, Settings, chosen

# Of those of a training from scratch. More would forget what the many cheap events taught.
_SHARE_OF_STEPS = 3 / 8
_SHARE_OF_RATE = 0.05


@dataclass(frozen=True)
class StartingModel:
    """The model at `path`: the `whole` of it, with its metadata, and the `classifier` that is trained further."""

    path: str
    whole: RatioModel
    classifier: Classifier

    @classmethod
    def open(cls, settings: Settings) -> "StartingModel | None":
        """None for a training from scratch. Of a cross-fitted model, the first fold's is taken."""
        path = settings.model.start_from
        if path is None:
            return None
        if settings.recipe.staged or is_simple(settings.model):
            raise EftlearnError(
                "model.start_from trains one quadratic ratio. Leave out recipe=staged and model=simple."
            )
        try:
            whole = load_model(user_path(path), trust=code_named_by(settings.model))
        except EftlearnError as error:
            own_code = " Here, give its model.network or model.kind again." if "trust" in str(error) else ""
            raise EftlearnError(f"model.start_from: {error}{own_code}") from None
        classifier = whole.parts[0] if isinstance(whole, Average) else whole
        if not isinstance(classifier, Classifier) or isinstance(classifier, SimpleClassifier) or classifier.parts:
            raise EftlearnError(
                f"model.start_from: {path} is a staged or simple model, which cannot be trained further. "
                "Train the starting model with the default recipe and model."
            )
        start = cls(path, whole, classifier)
        start._require_same_networks(settings.model)
        return start

    def require_fit(self, sample: EventSample) -> None:
        """Refuse events with other coefficients, or without the observables that the networks see."""
        source = sample.metadata.get("source", "the sample")
        own = self.classifier.coefficients
        if own != tuple(sample.coefficients):
            remedy = "Train the starting model on the same ones, with data.coefficients."
            if set(own) <= set(sample.coefficients):
                remedy = f"Add {override('data.coefficients', list(own))}."
            raise EftlearnError(
                f"model.start_from: {self.path} has the coefficients {', '.join(own)}, and {source} has "
                f"{', '.join(sample.coefficients)}. {remedy}"
            )
        missing = [name for name in self.classifier.observables if name not in sample.observables]
        if missing:
            raise EftlearnError(
                f"model.start_from: {self.path} needs the observables {', '.join(missing)}, which {source} lacks. "
                "Give both samples the same observables."
            )

    def points_in_its_units(self, wilson: WilsonPoints) -> WilsonPoints:
        """The same training points, in the units in which its networks see the coefficients."""
        units = self.classifier.units
        return replace(wilson, units=np.array(units), points=wilson.points * wilson.units / units)

    def plan(self, settings: Settings, wilson: WilsonPoints, n_events: int) -> Plan:
        """Where the recipe leaves it open: few and short steps, and no weight decay, which would undo the start."""
        n_outputs = self.classifier.networks.n_outputs
        recipe = replace(settings.recipe, weight_decay=chosen(settings.recipe.weight_decay, 0.0))
        if recipe.steps == recipe.passes == "auto":
            from_scratch = make_plan(settings, wilson, n_events, n_outputs)
            recipe = replace(recipe, steps=math.ceil(_SHARE_OF_STEPS * from_scratch.steps))
        plan = make_plan(replace(settings, recipe=recipe), wilson, n_events, n_outputs)
        if recipe.rate == "auto" and plan.learning_rate is not None:
            plan = replace(plan, learning_rate=_SHARE_OF_RATE * plan.learning_rate)
        return replace(plan, network=self.classifier.spec["network"])

    def _require_same_networks(self, settings: ModelSettings) -> None:
        """Refuse a setting that would be ignored, since the starting model has settled it."""
        spec = self.classifier.spec
        settled = {**spec["network"], "features": spec["features"], "power_law": self.classifier.kind == "power_law"}
        for key in ("width", "depth", "activation", "shared", "members", "power_law", "features"):
            asked = getattr(settings, key)
            if asked not in (getattr(ModelSettings(), key), settled.get(key)):
                raise EftlearnError(
                    f"model.start_from: {self.path} has networks of its own, with model.{key}={settled.get(key)}. "
                    f"Leave out model.{key}."
                )
