"""Statistics that several analyses report."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints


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


def _share_below(values: Floats, others: Floats) -> Floats:
    """Return the share of ``others`` that each value exceeds, ties counting half."""
    ranked = np.sort(others)
    return (ranked.searchsorted(values) + ranked.searchsorted(values, "right")) / 2 / len(ranked)
