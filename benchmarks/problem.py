"""A task as plain numbers, and the replay that judges every tool's witnesses.

fairtwin's readers load the files. Nothing else of fairtwin takes part in the replay.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from benchmarks.tasks import Task
from fairtwin._analyses.posing import build_query
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.exact import ZERO, Rational
from fairtwin._model.activations import Activation
from fairtwin._model.feature import Feature
from fairtwin._query.query import Query

#: One whole number for each feature: its value, or for a category the position of its value.
Point: TypeAlias = Sequence[int]
Pair: TypeAlias = tuple[Point, Point]


@dataclass(frozen=True, eq=False)
class Problem:
    #: ``(weights [outputs, inputs], bias [outputs])``. A ReLU follows all but the last.
    #: Float64 holds the stored weights of a stack of dense layers exactly.
    layers: list[tuple[Floats, Floats]]
    features: tuple[Feature, ...]
    protected: tuple[int, ...]
    tolerances: dict[int, int]
    margin: Fraction
    #: After ``flattened``: the runs of features that stand for one category, and so sum to 1.
    groups: tuple[range, ...] = ()

    @cached_property
    def box(self) -> Ints:
        """[2, features]: the lowest and the highest values."""
        return np.array([(int(f.low), int(f.high)) for f in self.features]).T

    @property
    def is_box(self) -> bool:
        """Whether the model's inputs are just the whole points of ``box``."""
        return all(f.encoding == "ordinal" and not (f.allowed or f.scale) for f in self.features)

    def flattened(self) -> "Problem":
        """Return the same question with a 0/1 feature for each value of a one-hot category.

        The scales are folded into the first layer, in floating point.
        """
        features: list[Feature] = []
        spans, kept, scales = [], [], []
        for feature in self.features:
            start = len(features)
            if feature.encoding == "ordinal":
                features.append(replace(feature, scale=()))
            else:
                features += [
                    Feature(feature.name, "integer", ZERO, Rational(int(code in feature.options)))
                    for code in range(len(feature.values))
                ]
            spans.append(range(start, len(features)))
            kept += spans[-1][-feature.width :]
            scales += feature.scale or [(0, 1)] * feature.width
        (weights, bias), (mean, std) = self.layers[0], np.array(scales, np.float64).T
        first = np.zeros((len(bias), len(features)))
        first[:, kept] = weights / std
        return Problem(
            [(first, bias - weights @ (mean / std)), *self.layers[1:]],
            tuple(features),
            tuple(column for index in self.protected for column in spans[index]),
            {spans[index][0]: reach for index, reach in self.tolerances.items()},
            self.margin,
            tuple(s for s, f in zip(spans, self.features, strict=True) if f.encoding != "ordinal"),
        )

    def flat_point(self, point: Point) -> Point:
        """Return the point of the ``flattened`` problem."""
        flat = []
        for feature, value in zip(self.features, point, strict=True):
            one_hot = [int(value == code) for code in range(len(feature.values))]
            flat += [value] if feature.encoding == "ordinal" else one_hot
        return flat

    def point(self, values: Mapping[str, Any]) -> Point:
        """Number one person's values, which are in the user's units, from JSON or from CSV."""
        texts = ((list(map(str, f.values)), str(values[f.name])) for f in self.features)
        return [names.index(text) if names else int(text) for names, text in texts]

    def inputs(self, point: Point) -> list[Fraction]:
        """Return what the model receives."""
        inputs = []
        for feature, value in zip(self.features, point, strict=True):
            one_hot = [int(value == code) for code in range(len(feature.values))]
            raw = [value] if feature.encoding == "ordinal" else one_hot[-feature.width :]
            scales = zip(raw, feature.scale or [(0, 1)] * len(raw), strict=True)
            inputs += [(x - Fraction(str(mean))) / Fraction(str(std)) for x, (mean, std) in scales]
        return inputs

    def forward(self, inputs: Floats) -> Floats:
        """Map inputs [n, inputs] to logits [n], in the precision of the inputs."""
        values = inputs
        for depth, (weights, bias) in enumerate(self.layers):
            values = np.maximum(values, 0, out=values) if depth else values
            values = values @ weights.T.astype(inputs.dtype)
            values += bias.astype(inputs.dtype)
        return values[:, 0]

    def logit(self, point: Point) -> Fraction:
        """Run the network in exact arithmetic."""
        values = self.inputs(point)
        for depth, (weights, bias) in enumerate(self.layers):
            used = [(i, x) for i, x in enumerate(values) if depth == 0 or x > 0]
            values = [
                sum((Fraction(row[i]) * x for i, x in used), Fraction(constant))
                for row, constant in zip(weights.tolist(), bias.tolist(), strict=True)
            ]
        return values[0]

    def are_twins(self, a: Point, b: Point) -> bool:
        valid = all(x in f.options for p in (a, b) for f, x in zip(self.features, p, strict=True))
        others = (i for i in range(len(a)) if i not in self.protected)
        close = all(abs(a[i] - b[i]) <= self.tolerances.get(i, 0) for i in others)
        return valid and close and any(a[i] != b[i] for i in self.protected)

    def is_witness(self, a: Point, b: Point) -> bool:
        low, high = sorted([self.logit(a), self.logit(b)])
        return self.are_twins(a, b) and low <= -self.margin and high > self.margin


def load_problem(task: Task) -> Problem:
    query = build_query(
        task.folder / task["model"],
        task.folder / task["spec"],
        protected=task["protected"],
        where=task["where"] or (),
        tolerance=task["tolerance"],
    )
    if not _is_plain(query):
        raise ValueError(
            f"{task['id']}: the benchmark takes ReLU networks with one output and a threshold "
            "of 0.5, over integers and categories with no constraints."
        )
    return Problem(
        [(layer.weights, layer.bias) for layer in query.network.layers],
        query.domain.features,
        query.protected,
        {index: int(amount) for index, amount in query.tolerances.items()},
        Fraction(str(task["margin"] or 0)),
    )


def _is_plain(query: Query) -> bool:
    network, domain = query.network, query.domain
    return (
        network.outputs == 1
        and query.classifier.decision.threshold == 0.5
        and all(layer.kinds == (Activation.RELU,) for layer in network.layers[:-1])
        and not domain.constraints
        and not any(feature.kind == "real" for feature in domain.features)
    )
