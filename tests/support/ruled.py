"""Small random questions with rules, alike values and sets of integers, and their answers."""

import itertools
import operator
import random
from dataclasses import dataclass, field, replace

import z3

from fairtwin import Spec
from tests.support.cases import Case, random_case, rational, toml

COMPARISONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}


def written(condition):
    name, sign, value = condition
    if sign == "..":
        return f"{name}={value[0]}..{value[1]}"
    return f"{name}{sign}{', '.join(map(str, value)) if sign in ('=', '!=') else value}"


def meets(value, condition):
    _, sign, given = condition
    if sign in ("=", "!="):
        return (value in given) == (sign == "=")
    if sign == "..":
        return given[0] <= value <= given[1]
    return COMPARISONS[sign](rational(value), rational(given))


@dataclass
class RuledCase(Case):
    #: (condition, arrow, condition). A condition is (name, sign, value).
    rules: list = field(default_factory=list)
    #: Lists of values, by name.
    alike: dict = field(default_factory=dict)

    @property
    def spec(self):
        rules = [f"{written(left)} {arrow} {written(right)}" for left, arrow, right in self.rules]
        return Spec(f"rules = {toml(rules)}\nalike = {toml(self.alike)}\n{super().spec}")

    @property
    def implications(self):
        for left, arrow, right in self.rules:
            yield from [(left, right), (right, left)][: 1 + (arrow == "<->")]

    def obeyed(self, person):
        return [
            meets(person[right[0]], right) or not meets(person[left[0]], left)
            for left, right in self.implications
        ]

    def valid(self, person):
        return super().valid(person) and all(self.obeyed(person))

    def plain(self, person):
        """Replace each alike value by the first of its list."""
        return person | {
            name: values[0]
            for name, lists in self.alike.items()
            for values in lists
            if person[name] in values
        }

    def are_twins(self, a, b):
        return super().are_twins(self.plain(a), self.plain(b))

    def twins(self, of):
        families, free = {}, (*self.protected, *self.tolerance)
        for person in self.people():
            key = tuple(value for name, value in self.plain(person).items() if name not in free)
            families.setdefault(key, []).append((person, of(person)))
        for family in families.values():
            for (a, x), (b, y) in itertools.permutations(family, 2):
                if self.are_twins(a, b):
                    yield a, b, x, y

    def unfair(self, row=None):
        """Whether there is a witness; with a real feature, optionally one that holds ``row``."""
        if all(feature["type"] != "real" for feature in self.features):
            return bool(self.witnesses())
        solver = z3.Solver()
        (a, first), (b, second) = (self._symbolic(solver, twin) for twin in "ab")
        for person, (left, right) in itertools.product((a, b), self.implications):
            solver.add(z3.Implies(self._formula(person, left), self._formula(person, right)))
        for name, value in (row or {}).items():
            solver.add(self._formula(a, (name, "=", [value])))
        solver.add(z3.Or([a[name] != b[name] for name in self.protected]))
        for name in set(a) - set(self.protected):
            reach = z3.RealVal(str(self.tolerance.get(name, 0)))
            alike = [
                z3.And([self._formula(person, (name, "=", values)) for person in (a, b)])
                for values in self.alike.get(name, ())
            ]
            near = z3.And(a[name] - b[name] <= reach, b[name] - a[name] <= reach)
            solver.add(z3.Or(near, *alike))
        pairs = itertools.permutations(range(len(first)), 2)
        solver.add(z3.Or([z3.And(first[i], second[j]) for i, j in pairs]))
        return solver.check() == z3.sat

    def _formula(self, person, condition):
        name, sign, given = condition
        x, feature = person[name], next(f for f in self.features if f["name"] == name)
        if sign in ("=", "!="):
            codes = map(feature["values"].index, given) if "encoding" in feature else given
            return z3.Or([x == code for code in codes]) == (sign == "=")
        if sign == "..":
            return z3.And(x >= given[0], x <= given[1])
        return COMPARISONS[sign](x, z3.RealVal(str(given)))

    def contradicts_itself(self):
        """Whether two rules ask the impossible of everyone whom one of them is about."""
        values = {f["name"]: _grid(f) for f in self.features}
        rules = [
            [(side[0], {x for x in values[side[0]] if meets(x, side)}) for side in rule]
            for rule in self.implications
        ]
        return any(
            (p[0], c[0]) == (q[0], d[0]) and p[1] <= q[1] and not c[1] & d[1]
            for (p, c), (q, d) in itertools.permutations(rules, 2)
        )


def _grid(feature):
    if "values" in feature:
        return feature["values"]
    steps = 4 if feature["type"] == "real" else 1
    ticks = range(steps * feature["min"], steps * feature["max"] + 1)
    return [x / steps for x in ticks] if steps > 1 else list(ticks)


def _condition(rng, feature):
    name, values = feature["name"], _grid(feature)
    some = rng.sample(values, rng.randint(1, len(values) - 1))
    if feature["type"] == "category":
        return name, rng.choice(["=", "=", "!="]), some
    edges = values[::2] if feature["type"] == "real" else values
    sign = rng.choice([*COMPARISONS, "..", "="])
    if sign == "=":
        return name, sign, [rng.choice(edges)] if feature["type"] == "real" else some
    if sign == "..":
        return name, sign, sorted(rng.choices(edges, k=2))
    return name, sign, rng.choice(edges[1:] if "<" in sign else edges[:-1])


def ruled_case(seed, *, real=False, **options):
    """Draw a question that has twins, and at least one of a rule, alike values and a set."""
    rng, attempt = random.Random(seed), -1
    while True:
        attempt += 1
        plain = random_case(f"{seed} {attempt}", real=real, **options)
        case = RuledCase(**vars(plain))
        for feature in case.features:
            name, unnarrowed = feature["name"], feature["name"] not in case.only
            if feature["type"] == "integer" and unnarrowed and rng.random() < 0.25:
                feature["values"] = rng.sample(range(feature.pop("min"), feature.pop("max") + 3), 3)
                feature["values"].sort()
            elif "encoding" in feature and name not in case.protected and rng.random() < 0.6:
                values = rng.sample(feature["values"], len(feature["values"]))
                size = rng.randint(2, len(values))
                case.alike[name] = [x for x in (values[:size], values[size:]) if len(x) > 1]
        for _ in range(rng.choice([0, 1, 1, 2, 2, 3]) if case.alike else rng.randint(1, 3)):
            left, right = (_condition(rng, feature) for feature in rng.sample(case.features, 2))
            case.rules.append((left, rng.choice(["->", "->", "<->"]), right))
        if not case.contradicts_itself() and any(case.twins(len)):
            # Cases whose answer the rules and alike values do not touch test little.
            bare = replace(case, rules=[], alike={})
            if real or attempt > 1 or bare.worst_margin() != case.worst_margin():
                return case
