"""A task as plain numbers, and the replay that judges every tool's witnesses.

fairtwin's readers load the files. Nothing else of fairtwin takes part in the replay.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from benchmarks.tasks import Task
from fairtwin._analyses.posing import build_query
from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.activations import Activation
from fairtwin._model.domain import Feature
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

    @cached_property
    def box(self) -> Ints:
        """[2, features]: the lowest and the highest values."""
        return np.array([(int(f.low), int(f.high)) for f in self.features]).T

    @property
    def is_box(self) -> bool:
        """Whether the model's inputs are just the whole points of ``box``."""
        return all(f.encoding == "ordinal" and f.allowed is None for f in self.features)

    def point(self, values: Mapping[str, Any]) -> Point:
        """Number one person's values, which are in the user's units, from JSON or from CSV."""
        texts = ((list(map(str, f.values)), str(values[f.name])) for f in self.features)
        return [names.index(text) if names else int(text) for names, text in texts]

    def inputs(self, point: Point) -> list[int]:
        """Return what the model receives."""
        inputs = []
        for feature, value in zip(self.features, point, strict=True):
            one_hot = [int(value == code) for code in range(len(feature.values))]
            inputs += [value] if feature.encoding == "ordinal" else one_hot[-feature.width :]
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
        values = [Fraction(x) for x in self.inputs(point)]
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
            "of 0.5, over unscaled integers and categories with no constraints."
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
        and not any(feature.kind == "real" or feature.scale for feature in domain.features)
    )
