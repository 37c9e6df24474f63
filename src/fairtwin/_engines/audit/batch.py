"""Some rows under examination, and the one way in which a twin is entered against a row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.audit.worst_twins import highest
from fairtwin._model.classifier import NOT_CLEAR_CUT, UNDECIDED

# A point on a tie takes a thousand times as long to label as others, so the number of points
# between two looks at the clock follows their speed.
_FIRST_SLICE = 64
_SLICE_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Batch:
    twins: Twins
    #: [n, features]
    points: Floats
    found: RowResults
    clock: Clock

    @classmethod
    def of(cls, twins: Twins, points: Floats, clock: Clock) -> "Batch":
        """Start on rows of which nothing is known."""
        return cls(twins, points, RowResults.blank(len(points), len(twins.moving)), clock)

    @cached_property
    def binding(self) -> Bools:
        """[n, constraints]: those that each row obeys, and that its twins must therefore obey."""
        return self.twins.obeyed(self.points)

    def labels(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        """Label points exactly. Those that are not reached in time are ``UNDECIDED``."""
        labels, start, size = np.full(len(points), UNDECIDED), 0, _FIRST_SLICE
        while start < len(points) and not self.clock.expired:
            before, some = self.clock.elapsed, slice(start, start + size)
            labels[some] = self.twins.query.classifier.labels(points[some], margin)
            quick = self.clock.elapsed - before < _SLICE_SECONDS / 4
            start, size = start + size, 4 * size if quick else max(_FIRST_SLICE, size // 2)
        return labels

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
        found.margin[rows] = np.minimum(leads[best], self._leads(self.points[rows]))

    def label_changes(self) -> Ints:
        """Return each row's state if any change of label counted, as far as that is known."""
        query, found = self.twins.query, self.found
        states = found.state.copy()
        if query.limit:
            # An exact chance covers all twins, unless they can have values that no redraw gives.
            known = np.where(found.draws == 0, found.chance, np.nan)
            steady = (known == 0) & (not query.tolerances) & query.domain.valid(self.points)
            changing = (known > 0) | (states == State.DISCRIMINATED)
            states = np.select(
                [changing, steady], [State.DISCRIMINATED, State.CLEAR], State.UNKNOWN
            )
        return states

    def twins_of(self, rows: Ints) -> Floats:
        """Return the twins [n, features] that were recorded for some rows."""
        points = self.points[rows]
        points[:, self.twins.moving] = self.found.twin[rows]
        return points

    def _leads(self, points: Floats) -> Floats:
        leads: Floats = self.twins.query.classifier.leads(points).max(axis=1)
        return np.nan_to_num(leads)
