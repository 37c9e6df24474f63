"""Statistics that several analyses report."""

import math

import numpy as np

from fairtwin._base.arrays import Floats, Ints

# The 95% quantile of the chi-squared distribution with one degree of freedom.
_CHI_SQUARED = 3.841458820694124
# The ends of a ratio's interval lie within this distance of its centre, in logarithms.
_FARTHEST = 30.0
_HALVINGS = 48


def mean_auc(scores: Floats, classes: Ints, *, weighted: bool = False) -> float | None:
    """Average each class's area under the ROC curve against the rest, or weigh it by its size.

    ``scores`` is [n, classes]. Returns ``None`` unless two classes occur.
    """
    labels, sizes = np.unique(classes, return_counts=True)
    if len(labels) < 2:
        return None
    pairs = ((scores[classes == k, k], scores[classes != k, k]) for k in labels)
    # Sorted values are looked up several times as fast.
    each = [_share_below(np.sort(own), others).mean() for own, others in pairs]
    return float(np.average(each, weights=sizes if weighted else None))


def auc_influence(scores: Floats, classes: Ints) -> Floats:
    """Return each row's part in the error of ``mean_auc``, by DeLong's method.

    The squares sum to its variance, and so do those of the difference between two such results.
    """
    labels, influence = np.unique(classes), np.zeros(len(classes))
    for label in labels if len(labels) > 1 else ():
        for side, sign in ((classes == label, 1), (classes != label, -1)):
            shares = _share_below(scores[side, label], scores[~side, label])
            influence[side] += sign * (shares - shares.mean()) / len(shares) / len(labels)
    return influence


def sign_test(wins: int, losses: int) -> float:
    """Return the chance that a fair coin gives a split at least this uneven, either way."""
    from scipy.special import bdtr

    return min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5)))


def ratio_interval(hits: int, tries: int, other_hits: int, other_tries: int) -> tuple[float, float]:
    """Return Koopman's 95% score interval for one rate over another, which is above 0.

    Unlike the interval from logarithms, it holds for few rows and for rates of 0 and 1.
    """

    def accepted(ratio: float) -> bool:
        # The likeliest rates with this ratio solve a quadratic equation.
        a, c = (tries + other_tries) * ratio, hits + other_hits
        b = (tries + other_hits) * ratio + hits + other_tries
        other = 2 * c / (b + math.sqrt(max(0, b * b - 4 * a * c)))
        variance = ratio * other * ((1 - ratio * other) / tries + ratio * (1 - other) / other_tries)
        return (hits / tries - ratio * other_hits / other_tries) ** 2 <= _CHI_SQUARED * variance

    def end(direction: int) -> float:
        # A ratio of 0 has no logarithm, so a fraction of a hit stands in for none.
        inside = math.log((hits or 0.5 / other_tries) / tries * other_tries / other_hits)
        outside = inside + direction * _FARTHEST
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if accepted(math.exp(middle)) else (inside, middle)
        return math.exp(inside)

    return end(-1) if hits else 0.0, end(1)


def _share_below(values: Floats, others: Floats) -> Floats:
    """Return the share of ``others`` that each value exceeds, ties counting half."""
    ranked = np.sort(others)
    return (ranked.searchsorted(values) + ranked.searchsorted(values, "right")) / 2 / len(ranked)
