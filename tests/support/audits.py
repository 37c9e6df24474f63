"""Rows for the random cases, and their audit by means that share no code with the product."""

import csv
import itertools
import random
from fractions import Fraction

import z3

from tests.support.cases import OPERATORS, rational


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def read_results(path, case):
    """Return each line of an ``--output`` file, with its twin as a person or None."""
    with path.open(newline="") as file:
        lines = list(csv.DictReader(file))
    for line in lines:
        line["twin"] = None
        if line["result"] == "discriminated":
            cells = {f["name"]: line[f"twin_{f['name']}"] for f in case.features}
            line["twin"] = {n: x if x.isalpha() else float(x) for n, x in cells.items()}
    return lines


def random_rows(case, seed, count, *, stray=0.0):
    """Draw people without regard to constraints. A share ``stray`` of numbers breaks the spec."""
    rng = random.Random(seed)

    def draw(feature):
        value = rng.choice(case.values(feature))
        if feature["type"] == "category" or feature["name"] in case.only:
            return value
        if rng.random() < stray:
            return rng.choice([feature["min"] - 1, feature["max"] + 2, feature["min"] + 0.5])
        if feature["type"] == "real" and rng.random() < 0.5:
            return round(rng.uniform(feature["min"], feature["max"]), 2)
        return value

    return [{feature["name"]: draw(feature) for feature in case.features} for _ in range(count)]


def _obeyed(case, person):
    """An equation counts as two constraints, one for each direction."""
    return [
        OPERATORS[half](sum(w * rational(person[name]) for name, w in weights.items()), bound)
        for weights, sign, bound in case.constraints
        for half in (["<=", ">="] if sign == "==" else [sign])
    ]


def _lawful(case, row, other):
    return all(map(lambda a, b: b or not a, _obeyed(case, row), _obeyed(case, other)))


def _variations(case, row, choices):
    for values in itertools.product(*choices.values()):
        if _lawful(case, row, other := row | dict(zip(choices, values, strict=True))):
            yield other


def _features(case, names):
    return [feature for feature in case.features if feature["name"] in names]


def flips(case, row, other):
    """Tell whether ``other`` is a twin of the row with a clearly different label."""
    for feature in case.features:
        value = other[feature["name"]]
        if value != row[feature["name"]]:
            real = feature["type"] == "real"
            if not (
                feature["min"] <= value <= feature["max"] if real else value in case.values(feature)
            ):
                return False
    labels = {case.label(row), case.label(other)} - {None}
    return _lawful(case, row, other) and case.are_twins(row, other) and len(labels) == 2


def has_twin_by_listing(case, row):
    moving = _features(case, [*case.protected, *case.tolerance])
    choices = {f["name"]: {*case.values(f), row[f["name"]]} for f in moving}
    return any(flips(case, row, other) for other in _variations(case, row, choices))


def has_twin_by_z3(case, row):
    """The row must lie in the domain."""
    if (label := case.label(row)) is None:
        return False
    solver = z3.Solver()
    other, labels = case._symbolic(solver, "b")
    apart = []
    for feature in case.features:
        name = feature["name"]
        own = feature["values"].index(row[name]) if "values" in feature else row[name]
        shift, reach = other[name] - z3.RealVal(str(own)), case.tolerance.get(name, 0)
        if name in case.protected:
            apart.append(shift != 0)
        else:
            solver.add(shift <= reach, -shift <= reach)
    solver.add(z3.Or(apart), z3.Or(labels[:label] + labels[label + 1 :]))
    return solver.check() == z3.sat


def bias_percent(case, rows):
    choices = {f["name"]: case.values(f) for f in _features(case, case.protected)}
    total = 0
    for row in rows:
        labels = [case.lead(other)[0] for other in _variations(case, row, choices)]
        total += Fraction(len(labels) - labels.count(case.lead(row)[0]), len(labels) or 1)
    return float(100 * total / len(rows))
