"""The paired domain as one vector of variables.

- A feature that the twins share is one variable; a protected feature is one for each twin.
- A feature with a tolerance is twin a's value, and a shift that gives twin b's.
- A one-hot category, or a set of whole numbers with gaps, is a *group*: one 0/1 variable for
  each value, exactly one of which is 1.

Certificates number the variables, so their order is part of the certificate format.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Feature, Person
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.query import Query

OF_A, OF_B, SHIFT = range(3)


@dataclass(frozen=True, eq=False)
class Space:
    low: Rationals
    high: Rationals
    #: Which variables take whole numbers only.
    whole: Bools
    #: The feature that each variable belongs to.
    feature: Ints
    #: ``OF_A`` (which shared features are too), ``OF_B`` or ``SHIFT``.
    role: Ints
    #: The value that a variable of a group stands for; NaN for the others.
    option: Floats
    #: The variables of each group, which are consecutive.
    groups: tuple[range, ...]
    #: [2, features, variables]: each twin's point is ``points[twin] @ v``.
    points: Rationals
    #: [2, inputs, variables + 1]: each twin's inputs are ``inputs[twin] @ (v, 1)``.
    inputs: Rationals
    #: The spec's constraints on both twins, and what tolerances need.
    constraints: Inequalities
    #: [n, 2]: twin a's and twin b's variable for each protected value. One pair must differ.
    counterparts: Ints

    @property
    def size(self) -> int:
        return len(self.low)

    def box(self) -> Floats:
        """[2, variables]: the smallest box of floats around the ranges."""
        return np.array([list(map(exact.below, self.low)), list(map(exact.above, self.high))])

    def holds(self, boxes: Floats) -> bool:
        """Tell whether all of the boxes [n, 2, variables] lie within ``box`` and hold a point."""
        low, high, (least, most) = boxes[:, 0], boxes[:, 1], self.box()
        return bool(
            ((least <= low) & (low <= high) & (high <= most)).all()
            and not (boxes[..., self.whole] % 1).any()
            and all(high[:, group].any(axis=1).all() for group in self.groups)
        )

    def people(self, v: Rationals) -> tuple[Person, Person]:
        """Return the twins that exact variables stand for."""
        used = v != 0
        a, b = self.points[:, :, used] @ v[used] + exact.ZERO
        return tuple(a), tuple(b)

    def locate(self, a: Floats, b: Floats) -> Floats:
        """Map pairs of points to their variables [n, variables]."""
        values = np.choose(self.role, [x[:, self.feature] for x in (a, b, b - a)])
        return np.where(np.isnan(self.option), values, values == self.option)


@dataclass
class _Variables:
    """The variables so far, each ``(low, high, whole, feature, role, option)``."""

    rows: list[tuple[Rational, Rational, bool, int, int, float]] = field(default_factory=list)
    groups: list[range] = field(default_factory=list)

    def add(self, feature: Feature, index: int, role: int) -> list[int]:
        start = len(self.rows)
        if _is_group(feature):
            self.rows += [(exact.ZERO, exact.ONE, True, index, role, x) for x in feature.options]
            self.groups.append(range(start, len(self.rows)))
        else:
            self.rows.append(
                (feature.low, feature.high, feature.kind != "real", index, role, np.nan)
            )
        return list(range(start, len(self.rows)))


def _is_group(feature: Feature) -> bool:
    return feature.encoding != "ordinal" or feature.allowed is not None


def paired_space(query: Query) -> Space:
    """Lay out the variables of the query's twins."""
    features = query.domain.features
    variables = _Variables()
    used: list[tuple[list[int], list[int]]] = []
    for index, feature in enumerate(features):
        a = b = variables.add(feature, index, OF_A)
        if index in query.protected or (index in query.tolerances and _is_group(feature)):
            b = variables.add(feature, index, OF_B)
        elif index in query.tolerances:
            reach = min(query.tolerances[index], feature.high - feature.low)
            b = a + variables.add(replace(feature, low=-reach, high=reach), index, SHIFT)
        used.append((a, b))

    size = len(variables.rows)
    points = exact.zeros(2, len(features), size)
    inputs = exact.zeros(2, query.domain.width, size + 1)
    start = 0
    for index, feature in enumerate(features):
        weights, columns, constant = _affine(feature)
        rows = slice(start, start + feature.width)
        for twin, chosen in enumerate(used[index]):
            points[twin, index, chosen] = weights
            inputs[twin][rows, chosen] = columns
            inputs[twin][rows, size] = constant
        start += feature.width

    low, high, whole, owner, role, option = zip(*variables.rows, strict=True)
    counterparts = [pair for index in query.protected for pair in zip(*used[index], strict=True)]
    return Space(
        low=np.array(low, dtype=object),
        high=np.array(high, dtype=object),
        whole=np.array(whole),
        feature=np.array(owner),
        role=np.array(role),
        option=np.array(option, dtype=np.float64),
        groups=tuple(variables.groups),
        points=points,
        inputs=inputs,
        constraints=_constraints(query, points),
        counterparts=np.array(counterparts, dtype=np.int64).reshape(-1, 2),
    )


def _affine(feature: Feature) -> tuple[Rationals, Rationals, Rationals]:
    """Return the weights of the feature's variables in its value and its inputs, and a constant.

    Inputs are measured from a group's first value. A model that weighs all values alike then
    has weights of exactly zero, and is seen to be blind.
    """
    numbers = exact.rationals(list(feature.options) if _is_group(feature) else [1])
    constant = np.array(feature.encode(numbers[0] if _is_group(feature) else exact.ZERO), object)
    columns = np.array([feature.encode(number) for number in numbers], dtype=object) - constant
    return numbers, columns.T, constant


def _constraints(query: Query, points: Rationals) -> Inequalities:
    rows: list[tuple[Rationals, Rational, bool]] = []
    for constraint in query.domain.constraints:
        a, b = (exact.product(np.array([constraint.weights]), twin)[0] for twin in points)
        rows += [(w, constraint.bound, constraint.strict) for w in ([a, b] if any(a != b) else [a])]
    for index, amount in sorted(query.tolerances.items()):
        feature, (a, b) = query.domain.features[index], points[:, index]
        if _is_group(feature):
            rows += [(a - b, -amount, False), (b - a, -amount, False)]
        else:
            rows += [(b, feature.low, False), (-b, -feature.high, False)]
    return Inequalities.of(points.shape[2], rows)
