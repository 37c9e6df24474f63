"""What a proof says about the saved model when it runs in float32."""

import math

from fairtwin._base.exact import Rational
from fairtwin._model.classifier import ExactClassifier
from fairtwin._query.query import Query

# The excess over the proved margin is rounded up to this many digits. The headroom lets another
# machine, which sums in another order, accept the figure.
_DIGITS = 3
_HEADROOM = 1 + 1e-6


def least_float32_margin(query: Query, proved: Rational | float) -> float | None:
    """Return a limit that no twins reach in float32, given that none reach ``proved`` exactly."""
    if not isinstance(query.classifier, ExactClassifier):
        return None
    return query.asked.in_float32(query.classifier, float(proved))


def float32_margin(query: Query, proved: Rational | float) -> float | None:
    """Return the same, rounded up to a short decimal. ``None`` if no margin is known."""
    proved = float(proved)
    margin = least_float32_margin(query, proved) if proved < 1e300 else None
    if margin is None or margin <= proved:
        return margin
    excess = (margin - proved) * _HEADROOM
    places = _DIGITS - 1 - math.floor(math.log10(excess))
    return max(margin, float(f"{math.ceil((proved + excess) * 10.0**places)}e{-places}"))
