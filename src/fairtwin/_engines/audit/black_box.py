"""The rows of a black box: every twin is run where they are few, and some where they are many."""

import contextlib
from dataclasses import dataclass

import numpy as np

from fairtwin._base import exact, seeds
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.exact import Rational
from fairtwin._engines.audit import enumeration
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.jobs import Plan
from fairtwin._engines.audit.results import RowResults, State
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.deadline import within
from fairtwin._engines.pool import Pool
from fairtwin._model.black_box import BlackBox
from fairtwin._model.runner import OutOfTimeError

# A part of the table takes this many of the model's quick batches, and at most this many numbers.
# So a slow model settles some rows in time, and a quick one is called rarely.
_BATCHES, _MOST_NUMBERS = 3, 1 << 22
# Where a row's protected values cannot be listed, this many are drawn for Bias(%).
_DRAWS = 48
# A search gives each row this many twins in a round, for up to this many rounds.
_TRIES, _ROUNDS = 16, 12
# It goes on for at least this many, and then while they find twins for further rows.
_SURE_ROUNDS = 4
# Draws reach this far beyond each end of a range, so that many land on the end itself.
_BEYOND = 0.25


@dataclass(frozen=True, eq=False)
class _Rows(Batch):
    def labels(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        """The black box watches the clock itself, and small slices would waste its calls."""
        return self.twins.query.classifier.labels(points, margin)


class BlackBoxAudit:
    """Fills in ``found`` for the points [n, features], in the order of the table."""

    def __init__(self, plan: Plan, points: Floats, clock: Clock) -> None:
        self._plan, self._points, self._clock = plan, points, clock
        self._twins, self._rng = Twins(within(plan.query, clock)), seeds.generator(plan.seed)
        self.found = RowResults.blank(len(points), len(plan.twins.moving))

    def run(self, _pool: Pool) -> str:
        """Examine every row. Return why any that are still unknown are so.

        It stays in this thread, since a model may not be safe in several, and uses its own.
        """
        plan, start, box = self._plan, 0, self._plan.query.classifier
        assert isinstance(box, BlackBox)
        listed = plan.twins if plan.enumerates else plan.redraws
        each = int(listed.count) if plan.listable(listed) else _DRAWS
        each = each if plan.enumerates else max(each, _TRIES)
        with contextlib.suppress(OutOfTimeError), np.errstate(all="ignore"):
            while start < len(self._points):
                size = min(_BATCHES * box.runner.quick_batch, _MOST_NUMBERS // box.domain.width)
                rows = np.arange(start, min(start + max(1, size // each), len(self._points)))
                batch = _Rows(self._twins, self._points[rows], self.found[rows], self._clock)
                try:
                    self._examine(batch)
                finally:
                    self.found[rows] = batch.found
                start = int(rows[-1]) + 1
                self._clock.say(self._progress)
            return "They have too many twins to run them all, and a search found none that differs."
        return self._clock.reason

    def _progress(self) -> str:
        return f"{(self.found.label >= 0).sum():,} of {len(self._points):,} rows run"

    def _examine(self, batch: Batch) -> None:
        plan = self._plan
        batch.label_rows()
        sampled = not (plan.enumerates or plan.listable(plan.redraws))
        if sampled:
            trials = enumeration.sample_redraws(batch, _DRAWS, self._rng)
        else:
            trials = enumeration.list_twins(batch, plan.twins if plan.enumerates else plan.redraws)
        enumeration.note_chances(batch, trials, sampled=sampled)
        found = batch.found
        flipped = trials.labels != found.label[trials.row]
        flipped &= found.state[trials.row] == State.UNKNOWN
        if plan.query.margin:
            batch.try_twins(trials.row[flipped], trials.points[flipped])
        else:
            batch.record(trials.row[flipped], trials.points[flipped], trials.labels[flipped])
        if plan.enumerates:
            found.state[found.open_rows()] = State.CLEAR
        else:
            self._search(batch)

    def _search(self, batch: Batch) -> None:
        """Draw twins for the open rows: anywhere, and ever nearer to the best one so far."""
        twins, found, classifier = batch.twins, batch.found, batch.twins.query.classifier
        best, leads = batch.points.copy(), np.full(len(batch.points), np.inf)
        for number in range(_ROUNDS):
            row, points = self._draw(batch, rows := found.open_rows(), best, 0.5**number)
            own = batch.points[row]
            kept = twins.lawful(own, batch.binding[row], points) & twins.differ(own, points)
            row, points = row[kept], points[kept]
            lead = classifier.leads(points)
            lead = lead[np.arange(len(row)), found.label[row]]
            hopeful = lead <= -float(twins.query.margin)
            batch.try_twins(row[hopeful], points[hopeful])
            np.fmin.at(leads, row, lead)
            best[row[lead == leads[row]]] = points[lead == leads[row]]
            if number + 1 >= _SURE_ROUNDS and len(found.open_rows()) == len(rows):
                return

    def _draw(self, batch: Batch, rows: Ints, best: Floats, reach: float) -> tuple[Ints, Floats]:
        """Return points of the rows' boxes. Half lie about ``reach`` of a box from the best."""
        boxes, rng = batch.twins.boxes(batch.points[rows]), self._rng
        order = np.argsort(boxes.row, kind="stable")
        counts = np.bincount(boxes.row, minlength=len(rows))
        picks = (counts.cumsum() - counts) + rng.random((_TRIES, len(rows))) * counts
        boxes = boxes[order[picks.astype(np.int64).ravel()]]
        row, span, shape = rows[boxes.row], boxes.high - boxes.low, boxes.low.shape
        anywhere = rng.uniform(-_BEYOND, 1 + _BEYOND, shape)
        near = (best[row] - boxes.low) / np.where(span > 0, span, 1) + reach * rng.normal(
            size=shape
        )
        share = np.where(rng.random((len(row), 1)) < 0.5, anywhere, near)
        # The ends of a real tolerance are a hair inside its box.
        points = boxes.low + np.clip(share, 1e-9, 1 - 1e-9) * span
        points = np.where(batch.twins.query.domain.whole & (span > 0), np.rint(points), points)
        return row, points
