"""Some rows under examination, and the one way in which a twin is entered against a row."""

from dataclasses import dataclass

import numpy as np

from fairtwin._analyses.audit.findings import Findings, State
from fairtwin._analyses.audit.twins import Twins
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._model.classifier import NOT_CLEAR_CUT, UNDECIDED


@dataclass(frozen=True, eq=False)
class Batch:
    twins: Twins
    #: [n, features]
    points: Floats
    found: Findings

    def label_rows(self) -> None:
        """Label the rows. One that misses the margin itself is in no clear-cut pair."""
        query = self.twins.query
        self.found.label[:] = query.classifier.labels(self.points)
        if query.margin:
            clear_cut = query.classifier.labels(self.points, query.margin)
            self.found.state[clear_cut == NOT_CLEAR_CUT] = State.CLEAR
            self.found.label[clear_cut == UNDECIDED] = UNDECIDED

    def try_twins(self, row: Ints, others: Floats) -> Bools:
        """Label twins of the given rows exactly, and record those with another label.

        Return which of them could not be labelled.
        """
        query = self.twins.query
        labels = query.classifier.labels(others, query.margin)
        flipped = (labels >= 0) & (labels != self.found.label[row])
        self.record(row[flipped], others[flipped], labels[flipped])
        return np.asarray(labels == UNDECIDED)

    def record(self, row: Ints, others: Floats, labels: Ints) -> None:
        """Keep, of each row's twins with another label, the one that holds it most firmly."""
        leads = self._leads(others)
        order = np.lexsort((-leads, row))
        best = order[np.unique(row[order], return_index=True)[1]]
        rows, found = row[best], self.found
        found.state[rows] = State.DISCRIMINATED
        found.twin[rows], found.twin_label[rows] = others[best][:, self.twins.moving], labels[best]
        found.margin[rows] = np.minimum(leads[best], self._leads(self.points[rows]))

    def twins_of(self, rows: Ints) -> Floats:
        """Return the twins [n, features] that were recorded for some rows."""
        points = self.points[rows]
        points[:, self.twins.moving] = self.found.twin[rows]
        return points

    def _leads(self, points: Floats) -> Floats:
        classifier = self.twins.query.classifier
        leads: Floats = classifier.decision.leads(classifier.logits(points)).max(axis=1)
        return np.nan_to_num(leads)
