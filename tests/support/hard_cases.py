"""Random questions that strain floating point, and the bounds engine run on its own."""

import math
import random
from dataclasses import dataclass, field
from fractions import Fraction

import gmpy2
import numpy as np

from fairtwin._checker.splits import check_splits
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.protocol import Proved
from fairtwin._engines.setting import Setting
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._query.dual import Dual
from fairtwin._query.gate import Confirmed
from fairtwin._readers.models.model import Model
from tests.support.cases import Case, random_case

#: The textbook definitions, on MPFR numbers.
FUNCTIONS = {
    Activation.IDENTITY: lambda z: z,
    Activation.RELU: lambda z: max(z, 0),
    Activation.TANH: gmpy2.tanh,
    Activation.ELU: lambda z: z if z > 0 else gmpy2.expm1(z),
    Activation.GELU: lambda z: z * gmpy2.erfc(-z / gmpy2.sqrt(2)) / 2,
    Activation.GELU_TANH: lambda z: (
        z / 2 * (1 + gmpy2.tanh(gmpy2.sqrt(2 / gmpy2.const_pi()) * (z + z**3 * 44715 / 10**6)))
    ),
    Activation.SILU: lambda z: z / (1 + gmpy2.exp(-z)),
    Activation.SOFTPLUS: lambda z: max(z, 0) + gmpy2.log1p(gmpy2.exp(-abs(z))),
    Activation.MISH: lambda z: z * gmpy2.tanh(FUNCTIONS[Activation.SOFTPLUS](z)),
}


@dataclass
class MixedCase(Case):
    """Its logits are good to about 200 bits."""

    #: For each hidden layer, each neuron's activation.
    kinds: list = field(default_factory=list)

    @property
    def model(self):
        layers = zip(self.layers, [*self.kinds, Activation.IDENTITY], strict=True)
        chain = tuple(Layer(np.array(w, float), np.array(b, float), k) for (w, b), k in layers)
        return Model(Network(chain), "the test model")

    def logits(self, person):
        with gmpy2.context(precision=200):
            values = [gmpy2.mpfr(Fraction(x)) for x in self.inputs(person)]
            for depth, (weights, bias) in enumerate(self.layers):
                if depth:
                    pairs = zip(self.kinds[depth - 1], values, strict=True)
                    values = [FUNCTIONS[kind](z) for kind, z in pairs]
                values = [
                    sum((w * x for w, x in zip(row, values, strict=True)), gmpy2.mpfr(b))
                    for row, b in zip(weights, bias, strict=True)
                ]
            steps = [int(value * 2**200) for value in values]
        return [Fraction(step, 2**200) for step in steps]


def mixed_case(seed, kind, **options):
    """A finite case in which neurons of this kind stand among ReLUs and identities."""
    case, rng = random_case(seed, **options), random.Random(seed)
    choices = [kind, kind, kind, Activation.RELU, Activation.IDENTITY]
    kinds = [rng.choices(choices, k=len(bias)) for _, bias in case.layers[:-1]]
    return MixedCase(**vars(case) | {"threshold": None}, kinds=kinds)


def rescaled(case, rng, digits):
    """Scale each hidden neuron up and its outgoing weights down, by up to 10^digits."""
    layers = [(np.array(w, float), np.array(b, float)) for w, b in case.layers]
    for depth, (weights, bias) in enumerate(layers[:-1]):
        factors = np.array([10 ** rng.uniform(-digits, digits) for _ in bias])
        weights *= factors[:, None]
        bias *= factors
        layers[depth + 1][0][:] /= factors
    case.layers = [(w.tolist(), b.tolist()) for w, b in layers]
    return case


def cancelling(case, rng):
    """Add two equal neurons, whose huge contributions cancel in the next layer."""
    if len(case.layers) > 1:
        depth = rng.randrange(len(case.layers) - 1)
        (weights, bias), (following, rest) = case.layers[depth : depth + 2]
        row, huge = [rng.gauss(0, 1) for _ in weights[0]], 10 ** rng.uniform(3, 18)
        case.layers[depth] = [*weights, row, row], [*bias, 0.3, 0.3]
        case.layers[depth + 1] = [[*old, huge, -huge] for old in following], rest
    return case


def shifted(case, rng):
    """Move the integer features far from zero, and let their scaling move them back."""
    case.constraints, case.only = [], {}
    for feature in case.features:
        if feature["type"] == "integer":
            far = rng.choice([-1, 1]) * 10 ** rng.randint(6, 14)
            feature |= {"min": feature["min"] + far, "max": feature["max"] + far}
            feature["scale"] = {"mean": far, "std": rng.choice([1, 3])}
    return case


def magnified(case, rng):
    """Scale the logits, as far as underflow and overflow."""
    factor, (weights, bias) = 10 ** rng.uniform(-300, 120), case.layers[-1]
    case.layers[-1] = (factor * np.array(weights)).tolist(), (factor * np.array(bias)).tolist()
    case.margin, case.threshold = 0, None
    return case


STRAINS = {
    "plain": lambda case, rng: case,
    "scaled": lambda case, rng: rescaled(case, rng, rng.choice([5, 30, 30, 120])),
    "cancelling": cancelling,
    "shifted": shifted,
    "magnified": magnified,
}


def strained(strain, seed, **options):
    return STRAINS[strain](random_case(seed, **options), random.Random(seed))


def margins_near_the_worst(case):
    """The float nearest to the largest margin of a finite case, and its neighbours."""
    worst = float(case.worst_margin() or 0)
    around = (math.nextafter(worst, 0), worst, math.nextafter(worst, math.inf), 1.01 * worst)
    # The oracle's threshold is rounded, so it cannot tell margins this close apart.
    return sorted(set(around[3:] if case.threshold else around))


def bounds_verdict(query, steps=5000):
    """Run the engine with no search beside it. A proof must pass the checker."""
    dual = Dual(query)
    engine = BoundsEngine(Setting(dual.query, record=True), query.limit)
    for _ in range(steps):
        if (outcome := engine.step()) is not None:
            break
    if isinstance(outcome, Proved):
        check_splits(dual, outcome.proof())
        return "fair"
    return "unfair" if isinstance(outcome, Confirmed) else "unknown"
