"""Small random questions, and their answers by means that share no code with the product."""

import itertools
import json
import math
import operator
import random
from dataclasses import dataclass, field
from fractions import Fraction

import h5py
import numpy as np
import z3

from fairtwin import Spec
from fairtwin._analyses.posing import build_query
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.model import Model

OPERATORS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, "==": operator.eq}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value) if value == value else "nan"


def rational(number):
    return Fraction(str(number))


@dataclass
class Case:
    """A person is a dict from names to values. ``layers`` holds (weights [out][in], bias)."""

    layers: list
    features: list
    protected: list
    margin: float = 0
    tolerance: dict = field(default_factory=dict)
    #: (weights by name, operator, bound)
    constraints: list = field(default_factory=list)
    #: The values to keep, by name.
    only: dict = field(default_factory=dict)
    threshold: float | None = None

    @property
    def model(self):
        hidden = [1] * (len(self.layers) - 1) + [0]
        layers = zip(self.layers, hidden, strict=True)
        network = Network(
            tuple(Layer(np.array(w, float), np.array(b, float), k) for (w, b), k in layers)
        )
        return Model(network, "the test model")

    @property
    def spec(self):
        constraints = [
            " + ".join(f"{w} * {name}" for name, w in weights.items()) + f" {sign} {bound}"
            for weights, sign, bound in self.constraints
        ]
        table = {"format": 1, "protected": self.protected, "constraints": constraints}
        if self.threshold is not None:
            table["threshold"] = self.threshold
        table["features"] = self.features
        return Spec("\n".join(f"{key} = {toml(value)}" for key, value in table.items()))

    @property
    def options(self):
        where = [f"{name}={','.join(map(str, values))}" for name, values in self.only.items()]
        return {"margin": self.margin, "tolerance": self.tolerance, "where": where}

    def query(self):
        return build_query(self.model, self.spec, **self.options)

    def save(self, folder):
        """Write the model as Keras does, and the spec. Return both paths."""
        model, spec, entries = folder / "model.h5", folder / "spec.toml", []
        with h5py.File(model, "w") as file:
            for index, (weights, bias) in enumerate(self.layers):
                name, last = f"dense_{index}", index == len(self.layers) - 1
                config = {"name": name, "units": len(bias), "use_bias": True}
                config["activation"] = "linear" if last else "relu"
                if index == 0:
                    config["batch_input_shape"] = [None, len(weights[0])]
                entries.append({"class_name": "Dense", "config": config})
                group = file.create_group(f"model_weights/{name}")
                group["kernel:0"], group["bias:0"] = (
                    np.array(weights, float).T,
                    np.array(bias, float),
                )
                group.attrs["weight_names"] = ["kernel:0", "bias:0"]
            config = {"class_name": "Sequential", "config": {"name": "test", "layers": entries}}
            file.attrs["model_config"] = json.dumps(config)
            loss = {"class_name": "BinaryCrossentropy", "config": {"from_logits": True}}
            file.attrs["training_config"] = json.dumps({"loss": loss})
            file["model_weights"].attrs["layer_names"] = [e["config"]["name"] for e in entries]
        spec.write_text(str(self.spec))
        return model, spec

    def values(self, feature):
        if feature["name"] in self.only:
            return self.only[feature["name"]]
        return feature.get("values") or range(feature["min"], feature["max"] + 1)

    def inputs(self, person):
        inputs = []
        for feature in self.features:
            value = person[feature["name"]]
            if feature["type"] != "category":
                raw = [rational(value)]
            elif feature["encoding"] == "ordinal":
                raw = [feature["values"].index(value)]
            else:
                raw = [int(value == other) for other in feature["values"]]
                raw = raw[feature["encoding"] == "one-hot-drop-first" :]
            scale = feature.get("scale", {"mean": 0, "std": 1})
            inputs += [(x - rational(scale["mean"])) / rational(scale["std"]) for x in raw]
        return inputs

    def logits(self, person):
        values = self.inputs(person)
        for depth, (weights, bias) in enumerate(self.layers):
            if depth:
                values = [max(value, 0) for value in values]
            values = [
                sum(Fraction(w) * x for w, x in zip(row, values, strict=True)) + Fraction(b)
                for row, b in zip(weights, bias, strict=True)
            ]
        return values

    @property
    def cut(self):
        return Fraction(math.log(self.threshold / (1 - self.threshold))) if self.threshold else 0

    def lead(self, person):
        """Return the label, and by how much it wins."""
        logits = self.logits(person)
        if len(logits) == 1:
            return int(logits[0] > self.cut), abs(logits[0] - self.cut)
        return logits.index(max(logits)), max(logits) - sorted(logits)[-2]

    def label(self, person):
        """Return the label, or None where it is not clear-cut."""
        (label, lead), margin = self.lead(person), rational(self.margin)
        strict = label == 1 and len(self.layers[-1][1]) == 1
        return label if lead > margin or (lead == margin and not strict) else None

    def valid(self, person):
        for feature in self.features:
            value = person[feature["name"]]
            if feature["type"] == "real":
                if not rational(feature["min"]) <= rational(value) <= rational(feature["max"]):
                    return False
            elif value not in self.values(feature):
                return False
        return all(
            OPERATORS[sign](sum(w * rational(person[n]) for n, w in weights.items()), bound)
            for weights, sign, bound in self.constraints
        )

    def are_twins(self, a, b):
        return any(a[name] != b[name] for name in self.protected) and all(
            abs(rational(a[name]) - rational(b[name])) <= rational(self.tolerance[name])
            if name in self.tolerance
            else a[name] == b[name]
            for name in a
            if name not in self.protected
        )

    def is_witness(self, a, b):
        labels = {self.label(a), self.label(b)} - {None}
        return self.valid(a) and self.valid(b) and self.are_twins(a, b) and len(labels) == 2

    def people(self):
        names = [feature["name"] for feature in self.features]
        rows = itertools.product(*map(self.values, self.features))
        return [p for p in (dict(zip(names, row, strict=True)) for row in rows) if self.valid(p)]

    def twins(self, of):
        """Yield ``(a, b, of(a), of(b))`` for every ordered pair of twins in a finite domain."""
        families = {}
        for person in self.people():
            free = (*self.protected, *self.tolerance)
            key = tuple(value for name, value in person.items() if name not in free)
            families.setdefault(key, []).append((person, of(person)))
        for family in families.values():
            for (a, x), (b, y) in itertools.permutations(family, 2):
                if self.are_twins(a, b):
                    yield a, b, x, y

    def witnesses(self):
        return [(a, b) for a, b, x, y in self.twins(self.label) if len({x, y} - {None}) == 2]

    def worst_margin(self):
        """The largest margin of any pair with different labels, or None."""
        pairs = self.twins(self.lead)
        return max((min(x[1], y[1]) for _, _, x, y in pairs if x[0] != y[0]), default=None)

    def unfair(self):
        """The verdict by enumeration, or by Z3 on two plain copies where a feature is real."""
        if all(feature["type"] != "real" for feature in self.features):
            return bool(self.witnesses())
        solver = z3.Solver()
        (a, first), (b, second) = (self._symbolic(solver, twin) for twin in "ab")
        solver.add(z3.Or([a[name] != b[name] for name in self.protected]))
        for name in set(a) - set(self.protected):
            reach = z3.RealVal(str(self.tolerance.get(name, 0)))
            solver.add(a[name] - b[name] <= reach, b[name] - a[name] <= reach)
        pairs = itertools.permutations(range(len(first)), 2)
        solver.add(z3.Or([z3.And(first[i], second[j]) for i, j in pairs]))
        answer = solver.check()
        assert answer != z3.unknown
        return answer == z3.sat

    def _symbolic(self, solver, twin):
        def number(value):
            return z3.RealVal(str(value))

        person, values = {}, []
        for feature in self.features:
            name = feature["name"]
            x = person[name] = z3.Real(f"{twin}.{name}")
            if feature["type"] == "real":
                solver.add(x >= number(feature["min"]), x <= number(feature["max"]))
            else:
                code = feature["values"].index if "encoding" in feature else int
                solver.add(z3.Or([x == code(value) for value in self.values(feature)]))
            raw = [x]
            if feature.get("encoding", "ordinal") != "ordinal":
                codes = range(feature["encoding"] != "one-hot", len(feature["values"]))
                raw = [z3.If(x == code, number(1), number(0)) for code in codes]
            scale = feature.get("scale", {"mean": 0, "std": 1})
            values += [(x - number(scale["mean"])) / number(scale["std"]) for x in raw]
        for weights, sign, bound in self.constraints:
            solver.add(OPERATORS[sign](sum(w * person[n] for n, w in weights.items()), bound))
        for depth, (weights, bias) in enumerate(self.layers):
            if depth:
                values = [z3.If(value > 0, value, 0) for value in values]
            values = [
                sum(number(Fraction(w)) * x for w, x in zip(row, values, strict=True))
                + number(Fraction(b))
                for row, b in zip(weights, bias, strict=True)
            ]
        margin, cut = number(self.margin), number(self.cut)
        if len(values) == 1:
            return person, [values[0] <= cut - margin, values[0] > cut + margin]
        return person, [
            z3.And(
                [value - other >= margin for j, other in enumerate(values) if j != i]
                + [value > other for other in values[:i]]
            )
            for i, value in enumerate(values)
        ]


def _feature(rng, name, kind, widest):
    if kind in ("real", "integer"):
        low = rng.randint(-3, 2)
        feature = {"name": name, "type": kind, "min": low, "max": low + rng.randint(1, widest)}
        if rng.random() < 0.3:
            feature["scale"] = {"mean": rng.choice([0, 1, 0.1]), "std": rng.choice([2, 0.5, 3])}
        return feature
    values = ["p", "q", "r", "s"][: rng.randint(2, 4)]
    return {"name": name, "type": "category", "encoding": kind, "values": values}


def _layers(rng, widths):
    """Whole weights make exact ties common, and zeros make fair models common."""
    style = rng.choice(["whole", "whole", "sparse", "float"])

    def weight():
        if style == "float":
            return float(np.float32(rng.gauss(0, 1)))
        return rng.randint(-2, 2) * (style == "whole" or rng.random() < 0.5)

    return [
        (
            [[weight() for _ in range(before)] for _ in range(after)],
            [weight() for _ in range(after)],
        )
        for before, after in itertools.pairwise(widths)
    ]


def random_case(seed, *, real=False, tolerance=True, widest=4, neurons=4):
    """Draw a question that has twins. With ``real``, at least one feature is real."""
    rng = random.Random(seed)
    kinds = ["integer", "integer", "ordinal", "one-hot", "one-hot-drop-first"] + ["real"] * 3 * real
    while True:
        chosen = [rng.choice(kinds) for _ in range(rng.randint(2, 4))]
        features = [_feature(rng, f"x{i}", kind, widest) for i, kind in enumerate(chosen)]
        names = [feature["name"] for feature in features]
        numeric = [f["name"] for f in features if f["type"] != "category"]
        case = Case([], features, rng.sample(names, rng.choice([1, 1, 2])))
        width = len(case.inputs({f["name"]: case.values(f)[0] for f in features}))
        hidden = [rng.randint(1, neurons) for _ in range(rng.choice([0, 1, 1, 2, 2]))]
        outputs = rng.choice([1, 1, 1, 2, 3])
        case.layers = _layers(rng, [width, *hidden, outputs])
        case.margin = rng.choice([0, 0, 0, 0.5, 1, 2])
        if outputs == 1 and rng.random() < 0.15:
            case.threshold = rng.choice([0.3, 0.8])
        free = [name for name in numeric if name not in case.protected]
        if tolerance and free and rng.random() < 0.3:
            case.tolerance = {rng.choice(free): rng.choice([1, 1.5, 2])}
        if numeric and rng.random() < 0.3:
            weights = {name: rng.choice([-2, -1, 1, 1]) for name in numeric[:2]}
            case.constraints = [(weights, rng.choice(list(OPERATORS)), rng.randint(-2, 3))]
        narrowed = rng.choice(features)
        if narrowed["type"] != "real" and rng.random() < 0.3:
            values = list(case.values(narrowed))
            case.only = {narrowed["name"]: rng.sample(values, max(2, len(values) - 1))}
        # Whole values stand in for real ones here: twins among them are twins all the same.
        if ("real" in chosen) == real and any(case.twins(len)):
            if rng.random() < 0.8:
                _move_boundary(case, rng.choice(case.people()))
            return case


def _move_boundary(case, person):
    """Shift the last biases so that the decision boundary passes by this person."""
    weights, bias = case.layers[-1]
    shifts = [round(4 * logit) / 4 for logit in case.logits(person)]
    case.layers[-1] = weights, [b - shift for b, shift in zip(bias, shifts, strict=True)]
