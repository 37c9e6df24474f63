"""Labelling many rows at every protected value, where nothing else may differ between twins.

The first layer is then a row's part plus a protected value's part, so no twin is ever built. One
bound on the rounding error serves a whole batch of rows. A row with a logit too close to call is
left as it was, for the exact methods.
"""

import ctypes

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._engines.kernel.network import PackedNetwork
from fairtwin._model.domain import Domain
from fairtwin._model.network import Layer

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
        rows, points, margin = np.arange(len(batch.points)), batch.points, float(self._query.limit)
        labels, leads, doubt = self._decide(points)
        own, sure = self._own_variants(points[:, batch.twins.moving])
        sure &= ((leads > doubt) & (np.abs(leads - margin) > doubt)).all(axis=1)
        rows, own, labels, leads = rows[sure], own[sure], labels[sure], leads[sure]
        each, found = np.arange(len(rows)), batch.found
        label, lead = labels[each, own], leads[each, own]
        found.label[rows], found.state[rows], found.chance[rows] = label, State.CLEAR, 0

        changed = labels != label[:, None]
        some = changed.any(axis=1)
        rows, lead, labels, leads, changed = (x[some] for x in (rows, lead, labels, leads, changed))
        lawful = self._lawful(batch, rows)
        changed &= lawful
        found.chance[rows] = changed.sum(axis=1) / lawful.sum(axis=1)
        firmness = np.where(changed, leads, -np.inf)
        best, weaker = firmness.argmax(axis=1), np.minimum(firmness.max(axis=1), lead)
        flipped = np.flatnonzero(weaker > margin)
        rows, best = rows[flipped], best[flipped]
        found.state[rows], found.margin[rows] = State.DISCRIMINATED, weaker[flipped]
        found.twin[rows], found.twin_label[rows] = self._variants[best], labels[flipped, best]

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

    def _decide(self, points: Floats) -> tuple[Ints, Floats, float]:
        """Return the winning label and its lead, each [rows, variants], and the leads' error."""
        classifier, network = self._query.classifier, self._query.network
        logits, sizes = self._logits(points)
        size, error = network.error_within(sizes, classifier.domain.encoding_error(sizes))
        beside = float(self._query.limit + abs(classifier.decision.cut[0]))
        doubt = 2 * error + 8 * exact.UNIT * (size + beside) + 2.0**-120
        if network.outputs == 1:
            lead = logits[..., 0] - float(classifier.decision.cut[0])
            return (lead > 0).astype(np.int64), np.abs(lead), doubt
        ranked = np.sort(logits, axis=-1)
        return logits.argmax(axis=-1), ranked[..., -1] - ranked[..., -2], doubt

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
