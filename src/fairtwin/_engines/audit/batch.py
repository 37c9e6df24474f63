"""Some rows under examination, and the one way in which a twin is entered against a row."""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.audit.twins import Boxes, Twins
from fairtwin._engines.audit.worst_twins import highest
from fairtwin._model.black_box import BlackBox
from fairtwin._model.classifier import NOT_CLEAR_CUT, UNDECIDED
from fairtwin._model.inequalities import Inequalities
from fairtwin._query.margin import Margin

# A point on a tie takes a thousand times as long to label as others, so the number of points
# between two looks at the clock follows their speed.
_FIRST_SLICE = 64
_SLICE_SECONDS = 0.05


@frozen
class Batch:
    """Rows under a margin. ``SpreadBatch`` replaces what differs for the other questions."""

    twins: Twins
    #: [n, features]
    points: Floats
    found: RowResults
    clock: Clock

    @cached_property
    def binding(self) -> Bools:
        """[n, constraints]: those that each row obeys, and that its twins must therefore obey."""
        return self.twins.obeyed(self.points)

    def slices(self, count: int) -> Iterator[slice]:
        """Cut work that may hold ties into pieces, and stop when the time is up."""
        # A black box watches the clock itself, and small slices would waste its calls.
        only_run = isinstance(self.twins.query.classifier, BlackBox)
        start, size = 0, count if only_run else _FIRST_SLICE
        while start < count and (only_run or not self.clock.expired):
            before = self.clock.elapsed
            yield slice(start, start + size)
            quick = self.clock.elapsed - before < _SLICE_SECONDS / 4
            start, size = start + size, 4 * size if quick else max(_FIRST_SLICE, size // 2)

    def labels(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        """Label points exactly. Those that are not reached in time are ``UNDECIDED``."""
        labels = np.full(len(points), UNDECIDED)
        for some in self.slices(len(points)):
            labels[some] = self.label_now(points[some], margin)
        return labels

    def label_now(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        classifier = self.twins.query.classifier
        if classifier.decision.threshold is None:
            return np.zeros(len(points), dtype=np.int64)
        return classifier.labels(points, margin)

    def label_rows(self) -> None:
        """Label the rows. One that misses the margin itself is in no clear-cut pair."""
        self.found.label[:] = self.labels(self.points)
        if margin := self.twins.query.limit:
            clear_cut = self.labels(self.points, margin)
            self.found.state[clear_cut == NOT_CLEAR_CUT] = State.CLEAR
            self.found.label[clear_cut == UNDECIDED] = UNDECIDED

    def are_twins(self, row: Ints, others: Floats) -> Bools:
        """Tell which points of the rows' boxes are their twins."""
        own = self.points[row]
        return self.twins.differ(own, others) & self.twins.lawful(own, self.binding[row], others)

    def try_listed(self, row: Ints, others: Floats, labels: Ints) -> Ints:
        """Try points with these labels at margin 0. Return the rows of those not judged."""
        found = self.found
        suspect = (labels != found.label[row]) & (found.state[row] == State.UNKNOWN)
        known = None if self.twins.query.limit else labels[suspect]
        return np.asarray(row[suspect][self.try_twins(row[suspect], others[suspect], known)])

    def pursue(self, row: Ints, others: Floats) -> Floats:
        """Try twins for a search. Return numbers that fall as they come nearer to a witness."""
        query = self.twins.query
        leads = query.classifier.leads(others)[np.arange(len(row)), self.found.label[row]]
        hopeful = leads <= -float(query.limit)
        self.try_twins(row[hopeful], others[hopeful])
        return np.asarray(leads)

    def may_hold_witness(self, boxes: Boxes) -> Bools:
        asked, enclosure = cast("Margin", self.twins.query.asked), self.twins.enclosure
        if asked.decision.linear or asked.decision.outputs > 1:
            possible = ~(enclosure.leads(boxes.low, boxes.high) < float(asked.limit))
        else:
            least, most = enclosure.outputs(boxes.low, boxes.high)
            possible = ~np.hstack([least > asked.ends[0], most < asked.ends[1]])
        possible[np.arange(len(boxes)), self.found.label[boxes.row]] = False
        return np.asarray(possible.any(axis=1))

    def goals(self, row: int) -> list[Inequalities]:
        """Return regions of outputs that cover the twins who make a witness with one row."""
        query, own = self.twins.query, self.found.label[row]
        decision = query.classifier.decision
        others = (label for label in range(decision.classes) if label != own)
        return [decision.region(label, query.limit, outer=True) for label in others]

    def try_twins(self, row: Ints, others: Floats, labels: Ints | None = None) -> Bools:
        """Label twins of the given rows, unless that is done, and record those with another label.

        Return which of them could not be labelled.
        """
        labels = self.labels(others, self.twins.query.limit) if labels is None else labels
        flipped = (labels >= 0) & (labels != self.found.label[row])
        self.record(row[flipped], others[flipped], labels[flipped])
        return np.asarray(labels == UNDECIDED)

    def record(self, row: Ints, others: Floats, labels: Ints) -> None:
        """Keep, of each row's twins with another label, the one that holds it most firmly."""
        leads = self._leads(others)
        best = highest(row, leads)
        rows, found = row[best], self.found
        found.state[rows] = State.DISCRIMINATED
        found.twin[rows], found.twin_label[rows] = others[best][:, self.twins.moving], labels[best]
        found.strength[rows] = np.minimum(leads[best], self._leads(self.points[rows]))

    def label_changes(self) -> Ints:
        """Return each row's state if any change of label counted, as far as that is known."""
        query, found = self.twins.query, self.found
        states = found.state.copy()
        if query.classifier.decision.threshold is None:
            states[:] = State.CLEAR
        elif not query.any_change:
            # An exact chance covers all twins, unless they can have values that no redraw gives.
            known = np.where(found.draws == 0, found.chance, np.nan)
            steady = (known == 0) & (not query.tolerances) & query.domain.valid(self.points)
            changing = (known > 0) | (found.twin_label >= 0) & (found.twin_label != found.label)
            states = np.select(
                [changing, steady], [State.DISCRIMINATED, State.CLEAR], State.UNKNOWN
            )
        return states

    def contrasts(self) -> tuple[Ints, Ints]:
        """Return the class that sets each row apart from its twin, and the one for that twin."""
        return self.found.label, self.found.twin_label

    def twins_of(self, rows: Ints) -> Floats:
        """Return the twins [n, features] that were recorded for some rows."""
        points = self.points[rows]
        points[:, self.twins.moving] = self.found.twin[rows]
        return points

    def _leads(self, points: Floats) -> Floats:
        leads: Floats = self.twins.query.classifier.leads(points).max(axis=1)
        return np.nan_to_num(leads)
