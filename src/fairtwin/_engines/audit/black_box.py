"""The rows of a black box: every twin is run where they are few, and some where they are many."""

import contextlib

import numpy as np

from fairtwin._base import seeds
from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.audit import jobs
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.jobs import Plan
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.spreads import new_batch
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.deadline import within
from fairtwin._model.black_box import BlackBox
from fairtwin._model.runner import OutOfTimeError
from fairtwin._query.withheld import is_withheld

# A part of the table takes this many of the model's quick batches, and at most this many numbers.
# So a slow model settles some rows in time, and a quick one is called rarely.
_BATCHES, _MOST_NUMBERS = 3, 1 << 22
# A search gives each row this many twins in a round, for up to this many rounds.
_TRIES, _ROUNDS = 16, 12
# It goes on for at least this many, and then while they find twins for further rows.
_SURE_ROUNDS = 4
# Draws reach this far beyond each end of a range, so that many land on the end itself.
_BEYOND = 0.25


def run(plan: Plan, table: Batch, box: BlackBox) -> str:
    """Examine the rows in the table's order. Return why any that are still unknown are so.

    It stays in this thread, since a model may not be safe in several, and uses its own.
    """
    clock, count, start = table.clock, len(table.points), 0
    twins, rng = Twins(within(plan.query, clock)), seeds.generator(plan.seed)
    each = int(plan.measured if plan.enumerates else max(plan.measured, _TRIES))
    with contextlib.suppress(OutOfTimeError), np.errstate(all="ignore"):
        while start < count:
            size = min(_BATCHES * box.runner.quick_batch, _MOST_NUMBERS // box.domain.width)
            rows = np.arange(start, min(start + max(1, size // each), count))
            batch = new_batch(twins, table.points[rows], clock, table.found[rows])
            try:
                batch.label_rows()
                if is_withheld(plan.query):
                    batch.found.state[:], batch.found.chance[:] = State.CLEAR, 0
                else:
                    jobs.measure(plan, batch, start)
                    if not plan.enumerates:
                        _search(batch, rng)
            finally:
                table.found[rows] = batch.found
            start += len(rows)
            clock.say(lambda: f"{(table.found.label >= 0).sum():,} of {count:,} rows run")
        return "They have too many twins to run them all, and a search found none that differs."
    return clock.reason


def _search(batch: Batch, rng: np.random.Generator) -> None:
    """Draw twins for the open rows: anywhere, and ever nearer to the best one so far."""
    found = batch.found
    best, leads = batch.points.copy(), np.full(len(batch.points), np.inf)
    for number in range(_ROUNDS):
        row, points = _draw(batch, rows := found.open_rows(), best, 0.5**number, rng)
        points = batch.twins.derived(batch.points[row], points)
        kept = batch.are_twins(row, points)
        row, points = row[kept], points[kept]
        lead = batch.pursue(row, points)
        np.fmin.at(leads, row, lead)
        best[row[lead == leads[row]]] = points[lead == leads[row]]
        if number + 1 >= _SURE_ROUNDS and len(found.open_rows()) == len(rows):
            return


def _draw(
    batch: Batch, rows: Ints, best: Floats, reach: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Return points of the rows' boxes. Half lie about ``reach`` of a box from the best."""
    boxes = batch.twins.boxes(batch.points[rows])
    order = np.argsort(boxes.row, kind="stable")
    counts = np.bincount(boxes.row, minlength=len(rows))
    picks = (counts.cumsum() - counts) + rng.random((_TRIES, len(rows))) * counts
    boxes = boxes[order[picks.astype(np.int64).ravel()]]
    row, span, shape = rows[boxes.row], boxes.high - boxes.low, boxes.low.shape
    anywhere = rng.uniform(-_BEYOND, 1 + _BEYOND, shape)
    near = (best[row] - boxes.low) / np.where(span > 0, span, 1) + reach * rng.normal(size=shape)
    share = np.where(rng.random((len(row), 1)) < 0.5, anywhere, near)
    # The ends of a real tolerance are a hair inside its box.
    points = boxes.low + np.clip(share, 1e-9, 1 - 1e-9) * span
    return row, np.where(batch.twins.query.domain.whole & (span > 0), np.rint(points), points)
