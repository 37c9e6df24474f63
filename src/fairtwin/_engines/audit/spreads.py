"""Rows under a gap or a ratio. Each keeps its furthest twin, whether that is a witness or not."""

from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.audit.twins import Boxes, Twins
from fairtwin._engines.audit.worst_twins import highest
from fairtwin._model.domain import person_at
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.margin import Margin

if TYPE_CHECKING:
    from fairtwin._query.levels import Levels
    from fairtwin._query.spread import Spread


def new_batch(twins: Twins, points: Floats, clock: Clock, found: RowResults | None = None) -> Batch:
    """Start on rows, of which nothing is known unless it was ``found`` before."""
    kind = Batch if isinstance(twins.query.asked, Margin) else SpreadBatch
    return kind(twins, points, found or RowResults.blank(len(points), len(twins.moving)), clock)


class SpreadBatch(Batch):
    @property
    def asked(self) -> "Spread":
        return cast("Spread", self.twins.query.asked)

    @cached_property
    def _own(self) -> "Levels":
        return self.asked.levels_at(self.twins.query.classifier, self.points)

    def label_rows(self) -> None:
        self.found.scores[:, 0] = self._own.scores[:, -1]
        self.found.scored[:] = self.asked.decision.classes - 1
        self.found.label[:] = self.labels(self.points)

    def try_listed(self, row: Ints, others: Floats, labels: Ints) -> Ints:
        differ = self.twins.differ(self.points[row], others)
        return row[differ][self.try_twins(row[differ], others[differ], labels[differ])]

    def try_twins(self, row: Ints, others: Floats, labels: Ints | None = None) -> Bools:
        return self._try(row, others, labels)[0]

    def pursue(self, row: Ints, others: Floats) -> Floats:
        return -self._try(row, others, None)[1]

    def may_hold_witness(self, boxes: Boxes) -> Bools:
        levels = self.asked.levels(*self.twins.enclosure.outputs(boxes.low, boxes.high))
        return self.asked.passes(self._own.at(boxes.row), levels)[1]

    def contrasts(self) -> tuple[Ints, Ints]:
        return self.found.leans[:, 0], self.found.leans[:, 1]

    def goals(self, row: int) -> list[Inequalities]:
        """The row's outputs must be exact, as a ReLU network's are."""
        own, _ = self.twins.query.classifier.replay(person_at(self.points[row]))
        found = []
        for goal in self.asked.goals(symmetric=False):
            both = goal.of_both
            fixed, free = np.split(both.matrix, 2, axis=1)
            rows = list(zip(free, both.bound - fixed @ own, both.strict.tolist(), strict=True))
            # An inequality that no longer names the twin holds always or never.
            if all(x.any() or (bound < 0 if strict else bound <= 0) for x, bound, strict in rows):
                found.append(Inequalities.of(len(own), [x for x in rows if x[0].any()]))
        return found

    def record(self, row: Ints, others: Floats, labels: Ints) -> None:
        theirs = self.asked.levels_at(self.twins.query.classifier, others)
        self.keep(row, others[:, self.twins.moving], self._own.at(row), theirs)
        self.found.state[row], self.found.twin_label[row] = State.DISCRIMINATED, labels

    def keep(self, rows: Ints, values: Floats, own: "Levels", theirs: "Levels") -> None:
        """Enter one twin, by its moving ``values``, for each of some distinct rows."""
        rises, found = own.above(theirs), self.found
        each, column = np.arange(len(rows)), abs(rises).argmax(axis=1)
        found.twin[rows], found.strength[rows] = values, abs(rises[each, column])
        found.scores[rows] = np.column_stack([x.scores[each, column] for x in (own, theirs)])
        if rises.shape[1] == 1:
            rises, column = np.hstack([-rises, rises]), column + 1
        found.scored[rows] = column
        found.leans[rows] = np.column_stack([rises.argmax(axis=1), rises.argmin(axis=1)])

    def _try(self, row: Ints, others: Floats, labels: Ints | None) -> tuple[Bools, Floats]:
        """Return which pairs could not be judged, and the strengths of all."""
        asked, classifier, found = self.asked, self.twins.query.classifier, self.found
        if not len(row):
            return np.zeros(0, np.bool_), np.zeros(0)
        own, theirs = self._own.at(row), asked.levels_at(classifier, others)
        sure, possible = asked.passes(own, theirs)
        close = np.flatnonzero(possible & ~sure)
        for some in self.slices(len(close)):
            ties = close[some]
            verdicts = asked.judge_many(classifier, self.points[row[ties]], others[ties])
            sure[ties], possible[ties] = verdicts
        strengths = abs(own.above(theirs)).max(axis=1)
        best = highest(row, sure.astype(np.float64), strengths)
        known, weaker = (
            found.state[row[best]] == State.DISCRIMINATED,
            strengths[best] <= found.strength[row[best]],
        )
        best = best[np.where(sure[best] == known, ~weaker, sure[best])]
        self.keep(row[best], others[best][:, self.twins.moving], own.at(best), theirs.at(best))
        if labels is not None:
            found.twin_label[row[best]] = labels[best]
        else:
            found.twin_label[row[best]] = self.label_now(others[best])
        found.state[row[best[sure[best]]]] = State.DISCRIMINATED
        return possible & ~sure, strengths
