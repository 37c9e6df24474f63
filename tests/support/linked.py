"""Random questions with shifts and formulas, and their answers by listing."""

import itertools
import json
import math
import random
from dataclasses import dataclass, field

import pandas as pd

import fairtwin
from fairtwin import Spec
from tests.support.audits import flips
from tests.support.cases import Case, random_case, rational, toml
from tests.support.forests import ForestCase, random_trees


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

    @property
    def formulas(self):
        return {f["name"]: f["formula"] for f in self.features if "formula" in f}

    def derived(self, person):
        """The tests' own formulas are Python too."""
        person = dict(person)
        for name, text in self.formulas.items():
            person[name] = eval(text, dict(vars(math)), person)
        return person

    def values(self, feature):
        return (
            [0] if "formula" in feature and feature["type"] == "real" else super().values(feature)
        )

    def people(self):
        own = [f for f in self.features if "formula" not in f]
        rows = itertools.product(*map(self.values, own))
        people = (
            self.derived({f["name"]: x for f, x in zip(own, row, strict=True)}) for row in rows
        )
        return list(filter(self.valid, people))

    def valid(self, person):
        derived = self.derived(person)
        if not all(math.isclose(person[name], derived[name]) for name in self.formulas):
            return False
        return super().valid(person) and all(
            person[a] < x or person[b] >= y for (a, x), (b, y) in self.rules
        )

    def residual(self, person):
        """Subtract the amounts for the person's own protected values."""
        result = {name: x for name, x in person.items() if name not in self.formulas}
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
            yield self.derived(row | {f["name"]: x for f, x in zip(features, values, strict=True)})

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


# Each with whether it keeps whole numbers whole.
_FORMULAS = [
    ("{x} ** 2", True),
    ("{x} * {y} - {x}", True),
    ("max({x}, {y}, 0) - min(-{x}, 1) ** 3", True),
    ("{x} / (1 + {y} * {y})", False),
    ("log1p({x} ** 2) + sqrt(max({y}, 0))", False),
    ("log(max({x}, 0.5)) * 1.5 ** -min({y}, 3)", False),
]


def formula_case(seed):
    """Add one or two formulas to a question on whole numbers, which may have shifts."""
    rng = random.Random(seed)
    while True:
        case = shifted_case(rng.randrange(10**9))
        case.shifts *= rng.random() < 0.4
        for name in ("y0", "y1")[: rng.randint(1, 2)]:
            numbers = [f for f in case.features if f["type"] != "category"]
            (text, whole), (x, y) = rng.choice(_FORMULAS), rng.choices(numbers, k=2)
            kind = "integer" if whole and x["type"] == y["type"] == "integer" else "real"
            feature = {"name": name, "type": kind, "min": -(10**12), "max": 10**12}
            case.features.append(feature | {"formula": text.format(x=x["name"], y=y["name"])})
            values = [person[name] for person in case.people()]
            low, high = math.floor(min(values)) - 1, math.ceil(max(values)) + 1
            # Some ranges leave people out.
            high -= (high - low) // 3 * (rng.random() < 0.3)
            case.features[-1] |= {
                "min": low,
                "max": high,
                "scale": {"mean": 0, "std": max(1, (high - low) // 4)},
            }
            for row in case.layers[0][0]:
                row.append(rng.choice([-1, -0.5, 0.5, 1]))
        if any(case.twins(len)):
            return case


@dataclass
class LinkedForest(Linked):
    trees: list = field(default_factory=list)
    link = None
    width, model, logits = ForestCase.width, ForestCase.model, ForestCase.logits


def as_forest(case, seed):
    """Ask the same of random trees, which cut each input between its values."""
    rng, case = random.Random(seed), LinkedForest(**vars(case))
    for feature in case.features:
        feature.pop("scale", None)
    inputs = zip(*map(case.inputs, case.people()), strict=True)
    cuts = [sorted({math.floor(8 * x) / 8 + 1 / 64 for x in values}) for values in inputs]
    case.trees = random_trees(rng, cuts, rng.randint(2, 8), 3, len(case.layers[-1][1]))
    case.layers = [([], [0] * len(case.layers[-1][1]))]
    return case


def _individual(case, person):
    return tuple(x for name, x in person.items() if name not in {*case.protected, *case.formulas})


def share_of(case):
    harmed = {_individual(case, a) for a, _ in case.witnesses()}
    return len(harmed) / len({_individual(case, person) for person in case.people()})


def near_worst(case, seed):
    """Choose a few rows. Return the largest margin among them, and the options that ask for it."""
    rows = [a for a, *_ in case.twins(len)][:: seed % 7 + 5][:4]
    near = {_individual(case, row) for row in rows}
    pairs = ((x, y) for a, _, x, y in case.twins(case.lead) if _individual(case, a) in near)
    worst = max((min(x[1], y[1]) for x, y in pairs if x[0] != y[0]), default=0)
    return float(worst), {"data": pd.DataFrame(rows), "radius": 0}


def forged(proof, case):
    """Verify the certificate for another case, with the hash that this would need."""
    assert not fairtwin.verify(proof, case.model, case.spec).valid
    fairtwin.check(
        case.model, case.spec, margin=1e6, certificate=(other := proof.with_name("other"))
    )
    content = json.loads(proof.read_text()) | {
        "spec_sha256": json.loads(other.read_text())["spec_sha256"]
    }
    proof.write_text(json.dumps(content))
    return fairtwin.verify(proof, case.model, case.spec)
