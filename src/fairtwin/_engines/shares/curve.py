"""A gap or a ratio in the kernel's terms: how high one twin's output must be, given the other's."""

import itertools

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._base.seeds import generator
from fairtwin._query.query import Query
from fairtwin._query.spread import Spread

# A curve that bends is enclosed by this many steps, with equally many individuals on each.
_STEPS, _DRAWS = 1024, 8192
# Beyond the individuals that were drawn, steps end this far out.
_BEYOND = 4.0 ** np.arange(-3, 8)
# No output is taken to be larger.
_FAR = 2.0**100


def curve_of(query: Query, asked: Spread) -> Floats:
    """Return the kernel's stretches [n, 5]: start, end, slope, and two lines' intercepts.

    Twins whose lower output is b are a witness if the other lies over the second line at b, and
    only if it lies over the first. Of two logits the output is their difference.
    """
    if asked.decision.outputs > 2:
        return np.array([[-_FAR, _FAR, 1, exact.below(asked.difference), np.inf]])
    if asked.linear:
        # It can bend only at 0, where a ratio stops being finite.
        under, over = _enclosed(asked, 0)
        rises = (
            asked.boundary(Rational(x), True) - asked.boundary(exact.ZERO, True) for x in (-1, 1)
        )
        left, right = (abs(exact.nearest(rise)) for rise in rises)
        return np.array([[-_FAR, 0, left, under, over], [0, _FAR, right, under, over]])
    raw = query.classifier.logits(query.domain.draw(generator(0), query.domain.at_once(_DRAWS)))
    drawn = np.nan_to_num(raw[:, -1] - raw[:, :-1].sum(axis=1)).clip(-_FAR, _FAR)
    inner = np.quantile(drawn, np.linspace(0, 1, _STEPS))
    ends = np.unique([*(inner[0] - _BEYOND), *inner, *(inner[-1] + _BEYOND)]).tolist()
    steps = itertools.pairwise((end, *_enclosed(asked, end)) for end in ends)
    return np.array([[start, end, 0, under, over] for (start, under, _), (end, _, over) in steps])


def _enclosed(asked: Spread, output: float) -> tuple[float, float]:
    under, over = (asked.boundary(Rational(output), up) for up in (False, True))
    return exact.below(under), exact.above(over)
