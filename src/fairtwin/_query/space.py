"""The paired domain as one vector of variables. ``variables.py`` lays them out."""

from collections.abc import Mapping

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.frozen import frozen
from fairtwin._base.sparse import Sparse
from fairtwin._model.domain import Domain, Person
from fairtwin._model.feature import BLANK, MISSING
from fairtwin._model.inequalities import Inequalities

OF_A, OF_B, STEP, CELL = range(4)


@frozen
class Space:
    low: Rationals
    high: Rationals
    #: Which variables take whole numbers only.
    whole: Bools
    #: The feature that each variable belongs to.
    feature: Ints
    #: ``OF_A`` (as are shared features and pairs of values), ``OF_B``, ``STEP`` or ``CELL``.
    role: Ints
    #: The value that a variable of a group stands for: of a pair, twin a's; of a cell, the
    #: least. NaN for the other variables.
    option: Floats
    #: [2, 2, variables]: a variable of a group is 1 if each twin's value lies between its ends.
    ends: Floats
    #: The variables of each group, which are consecutive.
    groups: tuple[range, ...]
    #: For each twin, [features, variables]: its point is ``values[twin] @ v``.
    values: tuple[Sparse, ...]
    #: For each twin, [inputs, variables + 1]: its inputs are ``inputs[twin] @ (v, 1)``.
    inputs: tuple[Sparse, ...]
    #: The spec's constraints on both twins, and what tolerances, shifts and rules need.
    constraints: Inequalities
    #: [n, 2]: twin a's and twin b's variable for each protected value. One pair must differ.
    counterparts: Ints
    #: For each number that may be missing, each twin's flag. ``values`` give only its stand-in.
    flags: Mapping[int, tuple[int, int]]
    domain: Domain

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
        a, b = people = [list(twin.times(v)) for twin in self.values]
        for index, flags in self.flags.items():
            for person, flag in zip(people, flags, strict=True):
                person[index] = MISSING if v[flag] == 1 else person[index]
        return tuple(a), tuple(b)

    def pairs(self, v: Floats) -> Floats:
        """Map variables [n, variables] to pairs of points [2, n, features], with rounding."""
        pairs = np.array([twin.of_floats(v) for twin in self.values])
        for index, flags in self.flags.items():
            pairs[v[:, flags].T > 0.5, index] = BLANK
        return pairs

    def locate(self, a: Floats, b: Floats) -> Floats:
        """Map pairs of points to their variables [n, variables]."""
        both = np.array([a[:, self.feature], b[:, self.feature]])
        within = (self.ends[:, :1] <= both) & (both <= self.ends[:, 1:])
        both = np.array([self.domain.fill(x)[:, self.feature] for x in (a, b)])
        values = np.choose(self.role, [*both, 0], mode="clip")
        values = np.where(np.isnan(self.option), values, within.all(axis=0))
        if (steps := self.role == STEP).any():
            values[:, steps] = (
                both[1][:, steps] - self.values[1].of_floats(values)[:, self.feature[steps]]
            )
        return values
