"""By how much each class of a forest can win in a box of points, and where to cut the box."""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.kernel.forest_rows import ForestScorer
from fairtwin._model.forest.classifier import ForestClassifier


class ForestEnclosure:
    def __init__(self, classifier: ForestClassifier) -> None:
        self._classifier, self._scorer = classifier, ForestScorer(classifier.forest)

    def leads(self, low: Floats, high: Floats) -> Floats:
        """Return [n, classes]: no point of a box has that label by a larger margin."""
        forest, decision = self._classifier.forest, self._classifier.decision
        least, most = self._scorer.bounds(low, high)
        # Each class is at its best where its own output is high and all others are low.
        own = np.eye(decision.classes, dtype=np.bool_)[:, -forest.outputs :]
        best = (decision.leads(np.where(own[k], most, least))[:, k] for k in range(len(own)))
        slack = 4 * forest.error.max() + 8 * exact.UNIT * abs(float(decision.cut[0]))
        leads = np.column_stack(list(best)) + slack
        # Within one cell all points have one label, even where the bounds show a tie.
        tied = np.flatnonzero(((leads >= 0).sum(axis=1) > 1) & ~self._cells(low, high).any(axis=1))
        labels = self._classifier.labels(low[tied])[:, None]
        leads[tied] = np.where((labels < 0) | (labels == np.arange(len(own))), leads[tied], -np.inf)
        return np.asarray(leads)

    def cuts(self, low: Floats, high: Floats) -> tuple[Ints, Floats]:
        """Return each box's feature with the most cells, and the first value of its middle cell.

        The value is NaN for a box that lies in one cell.
        """
        forest, index = self._classifier.forest, self._cells(low, high).argmax(axis=1)
        values = np.full(len(index), np.nan)
        for feature in np.unique(index):
            cells, boxes = forest.cells[feature], np.flatnonzero(index == feature)
            first, last = (cells.locate(end[boxes, feature]) for end in (low, high))
            values[boxes[first < last]] = cells.edges[((first + last - 1) // 2)[first < last]]
        return index, values

    def _cells(self, low: Floats, high: Floats) -> Ints:
        """[n, features]: how many more cells than one each side of each box has."""
        return self._classifier.forest.locate(high) - self._classifier.forest.locate(low)
