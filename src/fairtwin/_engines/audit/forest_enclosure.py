"""By how much each class of a forest can win in a box of points, and where to cut the box."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.kernel.forest_rows import ForestScorer
from fairtwin._model.forest.classifier import ForestClassifier

# Far more than a link or a logarithm loses in floats.
_ROUNDING = 2.0**-36
# Beyond this lead, floats no longer give the log-odds of an averaged probability that well.
_NEARLY_SURE = 10


class ForestEnclosure:
    def __init__(self, classifier: ForestClassifier) -> None:
        self._classifier, self._scorer = classifier, ForestScorer(classifier.forest)

    def outputs(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Bound the raw outputs [n, outputs] in each box."""
        (least, most), error = self._scorer.bounds(low, high), 2 * self._classifier.forest.error
        return least - error, most + error

    def leads(self, low: Floats, high: Floats) -> Floats:
        """Return [n, classes]: no point of a box has that label by a larger margin."""
        decision, (least, most) = self._classifier.decision, self.outputs(low, high)
        # Each class is at its best where its own output is high and all others are low.
        own = np.eye(decision.classes, dtype=np.bool_)[:, -decision.outputs :]
        corners = (np.where(mine, most, least) for mine in own)
        leads = np.column_stack([decision.leads(x)[:, k] for k, x in enumerate(corners)])
        size = 1 + abs(float(decision.threshold or 0)) + abs(float(decision.link.offset))
        if not (decision.linear or decision.regression):
            leads[leads > _NEARLY_SURE] = np.inf
        return np.asarray(leads * (1 + np.sign(leads) * _ROUNDING) + _ROUNDING * size)

    def cuts(self, low: Floats, high: Floats) -> tuple[Ints, Floats]:
        """Return a feature for each box, and where its upper part starts. NaN if nowhere."""
        *_, votes, edges = self._scorer.survey(low, high)
        index = votes.argmax(axis=1)
        return index, np.where(votes.any(axis=1), edges[np.arange(len(index)), index], np.nan)
