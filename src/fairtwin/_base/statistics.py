"""Statistics that several analyses report."""

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints


def auc(scores: Floats, positive: Bools) -> float | None:
    """Return the chance that a positive outscores a negative, ties counting half."""
    others = np.sort(scores[~positive])
    if not 0 < len(others) < len(scores):
        return None
    own = np.sort(scores[positive])
    beaten = np.searchsorted(others, own, "left") + np.searchsorted(others, own, "right")
    return float(beaten.mean() / 2 / len(others))


def mean_auc(scores: Floats, classes: Ints) -> float | None:
    """Average the AUC of each class that occurs against the rest. ``scores`` is [n, classes]."""
    each = (auc(column, classes == index) for index, column in enumerate(scores.T))
    known = [value for value in each if value is not None]
    return float(np.mean(known)) if known else None


def sign_test(wins: int, losses: int) -> float:
    """Return the chance that a fair coin gives a split at least this uneven, either way."""
    total, fewer = wins + losses, min(wins, losses)
    # Each binomial term follows from the one before it. SciPy would take longer to load.
    steps = np.arange(1, fewer + 1)
    terms = np.concatenate([[0.0], np.cumsum(np.log((total - steps + 1) / steps))])
    return min(1.0, 2 * float(np.exp(terms - total * np.log(2)).sum()))
