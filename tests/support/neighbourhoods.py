"""Rows for a small question, and their neighbourhoods by the definition, in fractions."""

import csv
import math
import random
from dataclasses import dataclass
from functools import cached_property

import pytest

import fairtwin
from fairtwin import InputError
from tests.support.cases import Case, rational


@dataclass
class Near:
    case: Case
    rows: list
    radius: float = 0
    changes: int = 0

    @cached_property
    def squares(self):
        """The square of each numeric feature's reach."""
        found = {}
        for feature in self.case.features:
            if feature["type"] != "category":
                values = [rational(row[feature["name"]]) for row in self.rows]
                mean = sum(values) / len(values)
                square = rational(self.radius) ** 2 * sum((x - mean) ** 2 for x in values)
                square /= len(values)
                whole = feature["type"] == "integer"
                found[feature["name"]] = math.isqrt(int(square)) ** 2 if whole else square
        return found

    def holds(self, row, person):
        changed = (
            (rational(row[name]) - rational(value)) ** 2 > self.squares[name]
            if name in self.squares
            else row[name] != value
            for name, value in person.items()
            if name not in self.case.protected
        )
        return sum(changed) <= self.changes

    def covers(self, person):
        return any(self.holds(row, person) for row in self.rows)

    def pairs(self, of):
        """Return ``Case.twins`` for those with a twin in a neighbourhood."""
        twins = self.case.twins(lambda person: (of(person), self.covers(person)))
        return [(a, b, x, y) for a, b, (x, first), (y, second) in twins if first or second]

    def unfair(self):
        return any(len({x, y} - {None}) == 2 for _, _, x, y in self.pairs(self.case.label))

    def worst_margin(self):
        pairs = self.pairs(self.case.lead)
        return max((min(x[1], y[1]) for _, _, x, y in pairs if x[0] != y[0]), default=None)

    def options(self, folder):
        """Write the table, whose first row is on line 2, and return the keywords that use it."""
        path = folder / "rows.csv"
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(self.rows[0]))
            writer.writeheader()
            writer.writerows(self.rows)
        return {"data": path, "radius": self.radius, "changes": self.changes}


def random_near(case, seed):
    """Draw a few rows, some of them equal or outside the domain."""
    rng, rows = random.Random(seed), []
    for _ in range(rng.randint(1, 6)):
        row = {}
        for feature in case.features:
            if feature["type"] == "real":
                value = round(rng.uniform(feature["min"], feature["max"]), 2)
            else:
                value = rng.choice(feature.get("values") or list(case.values(feature)))
            if feature["type"] != "category" and rng.random() < 0.08:
                value += rng.choice([-2, 2, 0.5])
            row[feature["name"]] = value
        rows += [row] * rng.choice([1, 1, 1, 2])
    return Near(case, rows, rng.choice([0, 0.25, 0.5, 1, 1.5]), rng.choice([0, 0, 0, 1, 1, 2]))


def agrees_with_enumeration(near, folder):
    """Check the verdict, the worst margin and both certificates."""
    case, path = near.case, folder / "proof.json"
    options = {**case.options, **near.options(folder), "workers": 1, "certificate": path}
    if not near.pairs(len):
        with pytest.raises(InputError):
            fairtwin.check(case.model, case.spec, **options)
        return
    result = fairtwin.check(case.model, case.spec, **options)
    assert result.verdict == ("unfair" if near.unfair() else "fair")
    assert (
        fairtwin.verify(path, case.model, case.spec, data=options["data"]).verdict == result.verdict
    )
    if witness := result.witness:
        twins = witness.a.features, witness.b.features
        assert case.is_witness(*twins)
        assert any(near.holds(near.rows[witness.line - 2], twin) for twin in twins)
    else:
        assert result.neighbourhoods.proved == result.neighbourhoods.rows
    del options["margin"]
    worst, truth = fairtwin.worst(case.model, case.spec, **options), near.worst_margin() or 0
    assert worst.closed
    assert worst.lower - 1e-12 <= truth <= worst.upper + 1e-12
    assert fairtwin.verify(path, case.model, case.spec, data=options["data"]).valid
