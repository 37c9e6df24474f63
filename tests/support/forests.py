"""Small random questions about forests, whose answers come from walking the trees in fractions."""

import random
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from fairtwin._readers.models.forests.assembly import Tree, after, assemble
from fairtwin._readers.models.forests.binding import signature_of
from fairtwin._readers.models.forests.model import ForestModel, Input, each_through
from tests.support.cases import random_case
from tests.support.ruled import RuledCase, ruled_case
from tests.support.scored_cases import LINKS, ScoredCase


@dataclass
class ForestCase(RuledCase):
    """A tree is a list of outputs, or (input, threshold, tree if at most that, other tree)."""

    trees: list = field(default_factory=list)
    #: For a regressor.
    link: str | None = None

    @property
    def width(self):
        return len(self.inputs({f["name"]: self.values(f)[0] for f in self.features}))

    @property
    def model(self):
        outputs, width = len(self.layers[-1][1]), self.width
        forest = assemble(map(_flat, self.trees), width, self.layers[-1][1])
        link = self.link or ("logistic" if outputs == 1 else "softmax")
        reading = ForestModel(
            (Input(),) * width, each_through(width), forest, link, bool(self.link)
        )
        return signature_of(reading, "the test forest")

    def logits(self, person):
        inputs, sums = self.inputs(person), list(map(Fraction, self.layers[-1][1]))
        for tree in self.trees:
            while isinstance(tree, tuple):
                tree = tree[2] if inputs[tree[0]] <= tree[1] else tree[3]
            sums = [x + Fraction(y) for x, y in zip(sums, tree, strict=True)]
        return sums


def forest_of(features, protected, trees, base=(0,), **options):
    return ForestCase([([], list(base))], features, protected, trees=trees, **options)


def _flat(tree):
    nodes, left = [tree], []
    for node in nodes:
        left.append(len(nodes) if isinstance(node, tuple) else -1)
        nodes += node[2:] if isinstance(node, tuple) else []
    left, outputs = np.array(left), len(nodes[-1])
    asked, at = np.array([x[:2] if isinstance(x, tuple) else (0, 0) for x in nodes]).T
    values = np.array([[0] * outputs if isinstance(x, tuple) else x for x in nodes], float)
    return Tree(left, left + (left >= 0), asked.astype(int), after(at), left < 0, values)


def random_trees(rng, cuts, count, depth, outputs=1, style="float"):
    """``cuts`` lists each input's thresholds."""

    def value():
        if style == "float":
            return float(np.float32(rng.gauss(0, 1)))
        # Sums of tenths are off by a rounding, which the prover's integers are too coarse to see.
        return rng.randint(-2, 2) / 2 if style == "halves" else rng.randint(-5, 5) / 10

    def grow(levels, used):
        if not levels or rng.random() < 0.1:
            return [value() * (k in used) for k in range(outputs)]
        asked = rng.randrange(len(cuts))
        return asked, rng.choice(cuts[asked]), grow(levels - 1, used), grow(levels - 1, used)

    # Boosters grow a tree for each class, and random forests one for all.
    return [grow(depth, rng.choice([[k % outputs], range(outputs)])) for k in range(count)]


def forest_case(seed, *, real=False):
    """Draw a question that has twins. Half have rules, alike values or sets of integers."""
    rng = random.Random(seed)
    drawn = (ruled_case if seed % 2 else random_case)(seed, real=real)
    case, cuts = ForestCase(**vars(drawn)), []
    for feature in case.features:
        feature.pop("scale", None)
        if feature.get("encoding", "ordinal") != "ordinal":
            cuts += [[0.5]] * (len(feature["values"]) - (feature["encoding"] != "one-hot"))
        elif feature["type"] == "category":
            cuts.append(range(len(feature["values"])))
        else:
            ends = feature.get("values") or (feature["min"], feature["max"])
            cuts.append([k / 2 for k in range(2 * ends[0], 2 * ends[-1] + 1)])
    if real:
        # Else a witness could lie between the floats beside two thresholds.
        case.tolerance = {name: amount + 0.25 for name, amount in case.tolerance.items()}
    outputs, style = len(case.layers[-1][1]), rng.choice(["float", "halves", "tenths"])
    case.trees = random_trees(rng, cuts, rng.randint(1, 8), rng.randint(1, 4), outputs, style)
    case.margin = rng.choice([0, 0, 0.1, 0.2, 0.5, 1])
    return case


def scored_forest(seed, link):
    """The same under one of the ``LINKS``. A regressor's predictions are all positive."""
    rng, link = random.Random(seed), LINKS[link]
    while True:
        case = replace(forest_case(rng.randrange(10**6)), threshold=None, margin=0)
        if not link:
            return ScoredCase(case, link)
        if len(case.layers[-1][1]) == 1:
            case.link, case.layers = link[0], [([], [0])]
            if link[0] == "identity" or link[2] < 0:
                case.layers = [([], [1.5 - int(min(case.logits(x)[0] for x in case.people()))])]
            return ScoredCase(case, link)


def large_forest(seed=0, features=12, trees=60):
    """A question whose proof takes some hundreds of nodes."""
    sex = {"name": "sex", "type": "integer", "min": 0, "max": 1}
    others = [{"name": f"x{k}", "type": "integer", "min": 0, "max": 9} for k in range(features)]
    cuts = [[0]] + [range(9)] * features
    return forest_of([sex, *others], ["sex"], random_trees(random.Random(seed), cuts, trees, 4))
