"""Labelling many rows at every protected value, where nothing else may differ between twins.

The first layer is then a row's part plus a protected value's part, so no twin is ever built. One
bound on the rounding error serves a whole batch of rows. A row with a logit too close to call is
left as it was, for the exact methods.
"""

import ctypes
from typing import cast

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.spreads import SpreadBatch
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._engines.kernel.network import PackedNetwork
from fairtwin._model.domain import Domain
from fairtwin._model.network import Layer
from fairtwin._query.margin import Margin

# Blocks of this many numbers stay in the processor's cache.
_BLOCK_VALUES = 1 << 17
#: The kernel takes up to this many rows in the time of one.
ROWS_AT_ONCE = 16


class _Tabulation(ctypes.Structure):
    _fields_ = fields("int rows variants", "* offsets inputs logits sizes")


class Tabulation:
    def __init__(self, twins: Twins) -> None:
        self._query = twins.query
        features, layers = twins.query.classifier.domain.features, twins.query.network.layers
        alone = Domain(tuple(features[i] for i in twins.moving))
        self._options = [np.array(feature.options, np.float64) for feature in alone.features]
        grid = np.meshgrid(*self._options, indexing="ij")
        #: [variants, protected features]: every combination of their values.
        self._variants = np.stack(grid, axis=-1).reshape(-1, len(grid))
        owners = np.repeat(np.arange(len(features)), [feature.width for feature in features])
        first, moving = layers[0], np.isin([*owners, *twins.query.domain.flagged], twins.moving)
        self._offsets = np.empty((len(self._variants), first.size))
        self._sizes = np.zeros(len(moving))
        for some in _blocks(len(self._variants), alone.width or 1):
            inputs = alone.encode(self._variants[some])
            self._offsets[some] = inputs @ first.weights[:, moving].T + first.bias
            self._sizes[moving] = np.maximum(self._sizes[moving], np.abs(inputs).max(axis=0))
        rest = Layer(np.where(moving, 0, first.weights), np.zeros(first.size), first.activations)
        axes = np.zeros(0, dtype=np.int64)
        self._network = PackedNetwork([[x] * 3 for x in (rest, *layers[1:])], axes, axes, 0)

    def settle(self, batch: Batch) -> None:
        """Enter the label, result and chance of each row that floats can settle."""
        classifier, network = self._query.classifier, self._query.network
        logits, sizes = self._logits(batch.points)
        size, error = network.error_within(sizes, classifier.domain.encoding_error(sizes))
        labels, leads, doubt = self._decide(logits, size, error)
        own, sure = self._own_variants(batch.points[:, batch.twins.moving])
        sure &= (leads > doubt).all(axis=1)
        if isinstance(batch, SpreadBatch):
            rows = self._by_levels(batch, np.flatnonzero(sure), own, logits, error, labels)
        else:
            rooms, doubt = self._rooms(logits, leads, doubt)
            rows = np.flatnonzero(sure & (np.abs(rooms) > doubt).all(axis=1))
            batch.found.state[rows] = State.CLEAR
        found, label = batch.found, labels[rows, own[rows]]
        found.label[rows], found.chance[rows] = label, 0

        changed = labels[rows] != label[:, None]
        rows, changed = (x[changed.any(axis=1)] for x in (rows, changed))
        lawful = self._lawful(batch, rows)
        changed &= lawful
        found.chance[rows] = changed.sum(axis=1) / lawful.sum(axis=1)
        if isinstance(batch, SpreadBatch):
            return
        firmness = np.where(changed, rooms[rows], -np.inf)
        flipped = np.minimum(firmness.max(axis=1), rooms[rows, own[rows]]) > 0
        rows, best = rows[flipped], firmness[flipped].argmax(axis=1)
        pair = self._query.asked.leads(logits[rows, own[rows]], logits[rows, best])
        found.state[rows], found.strength[rows] = State.DISCRIMINATED, np.minimum(*pair)
        found.twin[rows], found.twin_label[rows] = self._variants[best], labels[rows, best]

    def _by_levels(
        self, batch: SpreadBatch, rows: Ints, own: Ints, logits: Floats, error: float, labels: Ints
    ) -> Ints:
        """Settle rows under a gap or a ratio. Return those that are no close call."""
        asked, own, logits, each = batch.asked, own[rows], logits[rows], np.arange(len(rows))
        allowed = self._lawful(batch, rows)
        allowed[each, own] = False
        if len(self._variants) == 2:
            tried = 1 - own[:, None]
        elif logits.shape[2] == 1:
            # A level rises with the only output, so the furthest twin has its least or its most.
            ends = (np.where(allowed, sign * logits[..., 0], -np.inf) for sign in (-1, 1))
            tried = np.column_stack([end.argmax(axis=1) for end in ends])
        else:
            tried = np.broadcast_to(np.arange(len(self._variants)), allowed.shape)
        allowed, mine = allowed[each[:, None], tried], asked.levels_around(logits[each, own], error)
        flat = asked.levels_around(logits[each[:, None], tried].reshape(-1, logits.shape[2]), error)
        theirs = flat.at(np.arange(tried.size).reshape(tried.shape))
        beside = mine.at((slice(None), None))
        sure, possible = (allowed & x for x in asked.passes(beside, theirs))
        settled = (sure == possible).all(axis=1)
        best = np.where(allowed, np.abs(beside.above(theirs)).max(axis=2), -1).argmax(axis=1)
        kept = each[settled & allowed.any(axis=1)]
        variants, found = tried[kept, best[kept]], batch.found
        batch.keep(
            rows[kept], self._variants[variants], mine.at(kept), theirs.at((kept, best[kept]))
        )
        found.twin_label[rows[kept]] = labels[rows[kept], variants]
        states = np.where(sure.any(axis=1), State.DISCRIMINATED, State.CLEAR)
        found.state[rows[settled]] = states[settled]
        return np.asarray(rows[settled])

    def _own_variants(self, values: Floats) -> tuple[Ints, Bools]:
        """Return each row's position among the variants, and whether it has one."""
        places = [
            np.searchsorted(options, column).clip(max=len(options) - 1)
            for options, column in zip(self._options, values.T, strict=True)
        ]
        own = np.ravel_multi_index(places, [len(options) for options in self._options])
        return own, (self._variants[own] == values).all(axis=1)

    def _lawful(self, batch: Batch, rows: Ints) -> Bools:
        """[rows, variants]: which obey all that binds the row."""
        count = len(self._variants)
        lawful = np.ones((len(rows), count), dtype=np.bool_)
        if batch.binding.shape[1]:
            for some in _blocks(len(rows), count * (batch.points.shape[1] + len(batch.twins.laws))):
                row = np.repeat(rows[some], count)
                own, others = batch.points[row], batch.points[row]
                others[:, batch.twins.moving] = np.tile(self._variants, (len(row) // count, 1))
                lawful[some] = batch.twins.lawful(own, batch.binding[row], others).reshape(
                    -1, count
                )
        return lawful

    def _decide(self, logits: Floats, size: float, error: float) -> tuple[Ints, Floats, float]:
        """Return the winning label and its raw lead, each [rows, variants], and their error."""
        decision = self._query.classifier.decision
        doubt = 2 * error + 8 * exact.UNIT * (size + abs(float(decision.cut[0]))) + 2.0**-120
        if decision.threshold is None:
            return np.zeros(logits.shape[:2], np.int64), np.full(logits.shape[:2], np.inf), doubt
        if decision.outputs == 1:
            lead = logits[..., 0] - float(decision.cut[0])
            return (lead > 0).astype(np.int64), np.abs(lead), doubt
        ranked = np.sort(logits, axis=-1)
        return logits.argmax(axis=-1), ranked[..., -1] - ranked[..., -2], doubt

    def _rooms(self, logits: Floats, leads: Floats, doubt: float) -> tuple[Floats, float]:
        """Return by how much each raw output clears the margin, and the error of that."""
        asked = cast("Margin", self._query.asked)
        if asked.decision.linear:
            return leads - float(asked.limit), doubt + 8 * exact.UNIT * float(asked.limit)
        (low, high), raw = asked.ends, logits[..., 0]
        size = max((abs(end) for end in asked.ends if np.isfinite(end)), default=0)
        return np.maximum(low - raw, raw - high), doubt + 8 * exact.UNIT * size

    def _logits(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the logits [rows, variants, outputs], and a bound on each input's size."""
        network, packed, sizes = self._query.network, self._network.structure(), self._sizes.copy()
        logits = np.empty((len(points), len(self._variants), network.outputs))
        for rows in _blocks(len(points), network.inputs, ROWS_AT_ONCE):
            inputs = np.ascontiguousarray(self._query.classifier.domain.encode(points[rows]))
            arrays = map(address, (self._offsets, inputs, logits[rows], sizes))
            call("tabulate", packed, _Tabulation(len(inputs), len(self._variants), *arrays))
        return logits, sizes


def _blocks(count: int, each: int, step: int = 1) -> list[slice]:
    """Cut ``count`` items of ``each`` numbers into blocks of a multiple of ``step`` items."""
    size = step * max(1, _BLOCK_VALUES // (each * step))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
