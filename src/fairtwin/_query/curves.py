"""Linear inequalities in (a, b) that hold wherever a > g(b), for a rising curve g.

The curve is known only through ``g(b, up)``, which bounds it from above or below.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._model.link import LOGISTIC

Curve: TypeAlias = Callable[[Rational, bool], Rational]
#: ``(x, y, bound, strict)`` for ``x * a + y * b >= bound``.
Line: TypeAlias = tuple[Rational, Rational, Rational, bool]

ALWAYS: Line = exact.ZERO, exact.ZERO, -exact.ONE, False
NEVER: Line = exact.ZERO, exact.ZERO, exact.ONE, False


#: [tangents, 3]: three close points for each. They are densest around 0, where tangents lose about
#: 0.1% of the limit, and four units away 0.8%. Rounding makes them the same on every machine.
ANCHORS = np.array([-12, *(2.5 * np.sinh(np.linspace(-1.7, 1.7, 62))), 12]).round(3)[:, None]
ANCHORS = ANCHORS + np.array([-1, 0, 1]) / 128


def anchors_under(top: Rational) -> Floats:
    """Return anchors for a curve that ends where the sigmoid of b reaches ``top``."""
    return LOGISTIC.raw(float(max(top, 0)) * LOGISTIC.scores(ANCHORS))


def tangents(g: Curve, anchors: Floats) -> list[Line]:
    """Return a line under a convex curve for each row of ``anchors``, or else a trivial one."""
    rows = anchors.round(12).tolist()
    return [_tangent(g, row) if all(map(math.isfinite, row)) else ALWAYS for row in rows]


def _tangent(g: Curve, points: Sequence[float]) -> Line:
    """Return a line just under a convex curve, near three close points in rising order.

    Let h be g less a linear function. If h is lowest at the middle point, then by convexity it is
    no lower beyond the outer two, and between them no lower than its secants, extended.
    """
    first, middle, last = at = [Rational(x) for x in points]
    low, high = ([g(b, up) for b in at] for up in (False, True))
    if not (first < middle < last and all(abs(x) < math.inf for x in low + high)):
        return ALWAYS
    slope = (low[2] - low[0]) / (last - first)
    # The weights add up to 2, as those of a - b do.
    weight = Rational(float(2 * slope / (1 + slope)))
    low, high = (
        [(2 - weight) * y - weight * b for y, b in zip(x, at, strict=True)] for x in (low, high)
    )
    if high[1] > min(low[0], low[2]):
        return ALWAYS
    steps = (last - middle) / (middle - first)
    dip = max((high[0] - low[1]) * steps, (high[2] - low[1]) / steps)
    return 2 - weight, -weight, Rational(exact.below(low[1] - dip)), True


def chord(g: Curve, start: Rational, end: Rational) -> Line:
    """Return a line under a concave curve, for b from ``start`` to ``end``."""
    first, last = (Rational(exact.below(g(b, False))) for b in (start, end))
    slope = (last - first) / (end - start)
    return exact.ONE, -slope, first - slope * start, True
