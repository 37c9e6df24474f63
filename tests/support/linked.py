"""Random questions with shifts, and their answers by listing."""

import itertools
import random
from dataclasses import dataclass, field

from fairtwin import Spec
from tests.support.audits import flips
from tests.support.cases import Case, random_case, rational, toml


@dataclass
class Linked(Case):
    #: As in a spec.
    shifts: list = field(default_factory=list)
    #: (premise, conclusion), each a feature's name and the least value that meets it.
    rules: list = field(default_factory=list)

    @property
    def spec(self):
        rules = [" -> ".join(f"{name}>={x}" for name, x in rule) for rule in self.rules]
        return Spec(f"shifts = {toml(self.shifts)}\nrules = {toml(rules)}\n{super().spec}")

    def inputs(self, person):
        return Case([], [f for f in self.features if f.get("input", True)], []).inputs(person)

    def valid(self, person):
        return super().valid(person) and all(
            person[a] < x or person[b] >= y for (a, x), (b, y) in self.rules
        )

    def residual(self, person):
        """Subtract the amounts for the person's own protected values."""
        result = dict(person)
        for shift in (x for x in self.shifts if x["by"] in self.protected):
            if (name := shift["feature"]) not in self.protected:
                amount = shift["amounts"].get(str(person[shift["by"]]), 0)
                result[name] = rational(result[name]) - rational(amount)
        return result

    def are_twins(self, a, b):
        return super().are_twins(self.residual(a), self.residual(b))

    def twins(self, of):
        families = {}
        for person in self.people():
            free, own = (*self.protected, *self.tolerance), self.residual(person)
            key = tuple(value for name, value in own.items() if name not in free)
            families.setdefault(key, []).append((person, of(person)))
        for family in families.values():
            for (a, x), (b, y) in itertools.permutations(family, 2):
                if self.are_twins(a, b):
                    yield a, b, x, y

    def variations(self, row):
        """Yield the row with all values of the features that may differ."""
        moving = {*self.protected, *self.tolerance, *(x["feature"] for x in self.shifts)}
        features = [f for f in self.features if f["name"] in moving]
        for values in itertools.product(*({*self.values(f), row[f["name"]]} for f in features)):
            yield row | {f["name"]: x for f, x in zip(features, values, strict=True)}

    def affected(self, row):
        def kept(person):
            return {
                k
                for k, ((a, x), (b, y)) in enumerate(self.rules)
                if person[a] < x or person[b] >= y
            }

        return any(flips(self, row, x) and kept(row) <= kept(x) for x in self.variations(row))


def shifted_case(seed):
    """Draw a question on whole numbers that has twins, and one or two shifts that apply."""
    rng = random.Random(seed)
    while True:
        case = Linked(**vars(random_case(rng.randrange(10**9), widest=6)))
        numbers = [f for f in case.features if f["type"] == "integer"]
        free = [f for f in numbers if f["name"] not in case.protected]
        if not free:
            continue
        if rng.random() < 0.3:
            case.features.append(
                {"name": "z", "type": "category", "values": ["F", "M"], "input": False}
            )
            case.protected = ["z", *case.protected * rng.randint(0, 1)]
        causes = [f for f in case.features if f["name"] in case.protected]
        pairs = list(itertools.product(free, causes))
        for feature, by in rng.sample(pairs, min(len(pairs), rng.randint(1, 2))):
            values = list(case.values(by))
            chosen = rng.sample(values, rng.randint(1, len(values) - 1))
            amounts = {str(x): rng.choice([-2, -1, 1, 2, 3]) for x in chosen}
            case.shifts.append({"feature": feature["name"], "by": by["name"], "amounts": amounts})
        if len(numbers) > 1 and rng.random() < 0.3:
            case.rules = [
                [(f["name"], rng.randint(f["min"] + 1, f["max"])) for f in rng.sample(numbers, 2)]
            ]
        if any(case.twins(len)):
            return case
