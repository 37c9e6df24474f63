"""The features of twin b that follow from others, by a shift or by a formula."""

from collections.abc import Collection, Mapping

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.exact import Rational
from fairtwin._model.domain import Domain, Person, person_at
from fairtwin._model.feature import MISSING
from fairtwin._model.formula import Formula
from fairtwin._model.shift import Shift


class Links:
    """It is false if no feature follows. Arrays of points are [..., features], and broadcast."""

    def __init__(
        self, domain: Domain, protected: Collection[int], tolerances: Mapping[int, Rational]
    ) -> None:
        self._domain, self._tolerances = domain, tolerances
        #: The shifts that can set twins apart.
        self.shifts: list[Shift] = []
        #: For each shifted feature, the most by which its shifts do so.
        self.spreads: dict[int, Rational] = {}
        for shift in domain.shifts:
            amounts = list(map(shift.amount, domain.features[shift.by].options))
            spread = max(amounts) - min(amounts)
            if spread and shift.by in protected and shift.feature not in protected:
                self.shifts.append(shift)
                self.spreads[shift.feature] = self.spreads.get(shift.feature, 0) + spread
        #: The formulas that can do so, because twins may differ in a source.
        self.formulas: list[Formula] = []
        moving = {*protected, *tolerances, *self.spreads}
        for formula in domain.formulas:
            if not moving.isdisjoint(formula.sources):
                self.formulas.append(formula)
                moving.add(formula.feature)
        #: The features of both kinds.
        self.followers = sorted([*self.spreads, *(x.feature for x in self.formulas)])

    def __bool__(self) -> bool:
        return bool(self.followers)

    def offset(self, index: int, a: Person, b: Person) -> Rational:
        """Return by how much the shifts put twin b's value above twin a's, if it has one."""
        own = (shift for shift in self.shifts if shift.feature == index and a[index] != MISSING)
        return sum((x.amount(b[x.by]) - x.amount(a[x.by]) for x in own), exact.ZERO)

    def offsets(self, a: Floats, b: Floats) -> Floats:
        """Return the same for all features of points. ``BLANK`` is too large for it to move."""
        offsets = np.zeros(np.broadcast_shapes(a.shape, b.shape))
        for shift in self.shifts:
            step = exact.add_decimals(shift.amounts_at(b), -shift.amounts_at(a))
            offsets[..., shift.feature] = exact.add_decimals(offsets[..., shift.feature], step)
        return offsets

    def shifted(self, points: Floats, a: Floats, b: Floats) -> Floats:
        """Return the points, moved as the shifts move twin b from twin a, with their formulas."""
        if not (self.shifts or self._domain.formulas):
            return points
        offsets, moved = self.offsets(a, b), list(self.spreads)
        result = np.broadcast_to(points, offsets.shape).copy()
        result[..., moved] = exact.add_decimals(result[..., moved], offsets[..., moved])
        self._domain.derive(result, like=a)
        return result

    def follow(self, a: Floats, b: Floats) -> None:
        """Compute formulas, and move ``b`` as little as it takes to keep the shifts, in place."""
        self._domain.derive(a)
        centres = self.shifted(a, a, b) if self.shifts else a
        for index in self.spreads:
            # A hair inside, so that rounding keeps it valid.
            slack = float(self._tolerances.get(index, 0))
            slack *= 1 if self._domain.whole[index] else 1 - 1e-9
            b[..., index] = b[..., index].clip(
                centres[..., index] - slack, centres[..., index] + slack
            )
        self._domain.derive(b, like=a)

    def kept(self, a: Floats, b: Floats) -> Bools:
        """Tell which pairs [n, features] agree in the shifted features, up to rounding."""
        moved = list(self.spreads)
        slack = [exact.above(self._tolerances.get(index, exact.ZERO)) for index in moved]
        own, other, centres = (x[:, moved] for x in (a, b, self.shifted(a, a, b)))
        rounding = 8 * exact.UNIT * (np.abs(own) + np.abs(other)) * ~self._domain.whole[moved]
        return np.asarray((np.abs(other - centres) <= slack + rounding).all(axis=1))

    def followed(self, a: Person, b: Person) -> tuple[Person, Person]:
        """Do as ``follow`` does, exactly. A float may lack the digits of a shifted value."""
        values = list(b)
        for index in self.spreads:
            centre, slack = a[index] + self.offset(index, a, b), self._tolerances.get(index, 0)
            values[index] = min(max(b[index], centre - slack), centre + slack)
        if not self._domain.formulas:
            return a, tuple(values)
        people = np.array([a, values], dtype=object)
        points = exact.floats(people)
        self._domain.derive(points[0])
        self._domain.derive(points[1], like=points[0])
        people[:, self._domain.derived] = [person_at(x[self._domain.derived]) for x in points]
        return tuple(people[0]), tuple(people[1])
