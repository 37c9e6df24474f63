"""Small random networks under each link, and their largest gap and ratio by enumeration."""

import random
from dataclasses import dataclass, replace
from fractions import Fraction

import mpmath

from fairtwin import Spec
from fairtwin._base.exact import Rational
from fairtwin._model.link import Link
from fairtwin._readers.models.model import Head
from tests.support.cases import Case, random_case

REAL = mpmath.MPContext()
REAL.dps = 80
#: Sizes that agree to this many digits are equal.
TIE = REAL.mpf(10) ** -70

#: ``(kind, scale, offset)``, or ``None`` for a classifier.
LINKS = {
    "classifier": None,
    "points": ("identity", 1, 0),
    "price": ("exp", 3, 0),
    "price with a fee": ("exp", 2, 5),
    "log1p": ("exp", 1, -1),
    "softplus": ("softplus", 10, 0),
    "softplus less a little": ("softplus", 10, -1),
    "share": ("logistic", 1, 0),
    "tanh": ("logistic", 2, -1),
}


def real(number):
    return REAL.mpf(Fraction(number).numerator) / Fraction(number).denominator


@dataclass
class ScoredCase:
    case: Case
    link: tuple | None
    threshold: float | None = None

    @property
    def model(self):
        if self.link is None:
            return self.case.model
        kind, *numbers = self.link
        head = Head("prediction", link=Link(kind, *map(Rational, numbers)))
        return replace(self.case.model, regressor=True, head=head)

    @property
    def spec(self):
        top = 'task = "regression"\n' * bool(self.link)
        top += f"threshold = {self.threshold}\n" * (self.threshold is not None)
        return Spec(top + str(self.case.spec))

    @property
    def options(self):
        return {name: x for name, x in self.case.options.items() if name != "margin"}

    def scores(self, person):
        """Return each class's probability, or the prediction alone."""
        raw = [real(x) for x in self.case.logits(person)]
        if self.link is None:
            odds = [REAL.exp(x) for x in [0] * (len(raw) == 1) + raw]
            return [x / sum(odds) for x in odds]
        kind, scale, offset = self.link
        forms = {"identity": +raw[0], "exp": REAL.exp(raw[0])}
        forms["logistic"] = 1 / (1 + REAL.exp(-raw[0]))
        return [scale * forms.get(kind, REAL.log1p(REAL.exp(raw[0]))) + offset]

    def between(self, of, first, second):
        if of == "gap":
            return max(abs(x - y) for x, y in zip(first, second, strict=True))
        if self.link is None:
            first, second = ([p / (1 - p) for p in scores] for scores in (first, second))
        return max(max(x / y, y / x) for x, y in zip(first, second, strict=True))

    def blurs(self, of, sizes, limit):
        """Tell whether a size ties with the limit through a link, which enclosures cannot show."""
        exact = limit == (of == "ratio") or self.link == LINKS["points"]
        return not exact and any(abs(size - real(str(limit))) < TIE for size in sizes)

    def largest(self, of):
        return max(self.between(of, x, y) for *_, x, y in self.case.twins(self.scores))

    def of_witness(self, of, witness):
        a, b = witness.a.features, witness.b.features
        assert self.case.valid(a)
        assert self.case.valid(b)
        assert self.case.are_twins(a, b)
        return self.between(of, self.scores(a), self.scores(b))


def scored_case(seed, link, **options):
    """Draw a question. A regressor's predictions are all positive."""
    rng, link = random.Random(seed), LINKS[link]
    while True:
        case = replace(random_case(rng.random(), **options), threshold=None, margin=0)
        weights, bias = case.layers[-1]
        if link and len(bias) > 1:
            continue
        raw = [x for person in case.people() for x in case.logits(person)]
        if max(map(abs, raw)) < 12:
            lift = 1 - int(min(raw)) + 0.5 if link and (link[0] == "identity" or link[2] < 0) else 0
            case.layers[-1] = weights, [x + lift for x in bias]
            return ScoredCase(case, link)


def limits_of(sizes, of):
    """Return the lowest limit, one between the sizes, and one on a size if that is a decimal."""
    least = int(of == "ratio")
    middle = sorted(sizes)[len(sizes) // 2]
    ties = [float(x) for x in sizes if x > least and abs(x - real(str(float(x)))) < TIE]
    return sorted({least, round(float(middle), 2), *ties[:1]} - ({1} if of == "gap" else set()))


def passes(size, limit):
    return size > real(str(limit)) + TIE
