"""The question in a reviewer's words."""

import math
from dataclasses import replace

from fairtwin._base import exact
from fairtwin._model.domain import Constraint
from fairtwin._model.feature import Feature
from fairtwin._results.witness import value_text

_MOST_VALUES = 60


def odds(margin: float) -> str:
    """Write a margin as the ratio between two scores."""
    return f"about {math.exp(min(margin, 700)):.4g}"


def allowed_values(feature: Feature) -> str:
    if feature.optional:
        return f"{allowed_values(replace(feature, missing=False))}, or missing"
    if feature.count == 1:
        return f"only {feature.show(feature.low)}"
    if feature.kind == "category" or feature.allowed is not None:
        shown = ", ".join(value_text(feature.show(x)) for x in feature.options[:_MOST_VALUES])
        rest = len(feature.options) - _MOST_VALUES
        return shown + f" and {rest:,} more" * (rest > 0)
    kind = "whole numbers" if feature.kind == "integer" else "any number"
    return f"{kind} from {exact.plain(feature.low)} to {exact.plain(feature.high)}"


def model_input(feature: Feature) -> str:
    """Say how the feature reaches the model."""
    if not feature.input:
        return "never"
    if feature.kind == "category":
        return feature.encoding + ", scaled" * bool(feature.scale)
    if not feature.scale:
        return "as it is"
    mean, std = map(float, feature.scale[0])
    return f"(value {'+' if mean < 0 else '−'} {abs(mean):.7g}) / {std:.7g}"


def inequality(constraint: Constraint, names: tuple[str, ...]) -> str:
    """Write a constraint with no negative weights, such as "age ≥ years_employed + 16"."""
    sides = []
    for sign in (1, -1):
        terms = [
            name if sign * weight == 1 else f"{exact.plain(sign * weight)} × {name}"
            for weight, name in zip(constraint.weights, names, strict=True)
            if sign * weight > 0
        ]
        if sign * constraint.bound < 0:
            terms.append(str(exact.plain(abs(constraint.bound))))
        sides.append(" + ".join(terms) or "0")
    return (" > " if constraint.strict else " ≥ ").join(sides)
