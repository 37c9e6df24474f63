"""By how much each class of a forest can win in a box of points, and where to cut the box."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.kernel.forest_rows import ForestScorer
from fairtwin._model.forest.classifier import ForestClassifier


class ForestEnclosure:
    def __init__(self, classifier: ForestClassifier) -> None:
        self._classifier, self._scorer = classifier, ForestScorer(classifier.forest)

    def leads(self, low: Floats, high: Floats) -> Floats:
        """Return [n, classes], as ``Enclosure.leads`` does."""
        least, most = self._scorer.bounds(low, high)
        error, sides = self._classifier.forest.error, self._classifier.decision.sides()
        rooms = (side.room_within(least - error, most + error)[1] for side in sides)
        return np.column_stack([room.min(axis=1) for room in rooms])

    def cuts(self, low: Floats, high: Floats) -> tuple[Ints, Floats]:
        """Return a feature for each box, and where its upper part starts. NaN if nowhere."""
        *_, votes, edges = self._scorer.survey(low, high)
        index = votes.argmax(axis=1)
        return index, np.where(votes.any(axis=1), edges[np.arange(len(index)), index], np.nan)
