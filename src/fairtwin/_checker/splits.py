"""Checking a split tree: its nodes cover the domain, and no leaf holds a witness.

Nothing about a node is taken from the certificate but what to try: boxes and ranges are derived
here, from the root down, and both halves of every split are visited.
"""

from collections import defaultdict

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._checker.bound import Bound, query_at
from fairtwin._checker.formulas import narrow
from fairtwin._checker.goals import goals
from fairtwin._checker.listing import Lister
from fairtwin._checker.paths import check_paths
from fairtwin._checker.ranges import FLOOR, Ranges
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.roots import Starts, roots_of
from fairtwin._model.activations import Activation
from fairtwin._query.dual import Dual
from fairtwin._query.formulas import paired_formulas
from fairtwin._query.region import Region
from fairtwin._query.space import Space
from fairtwin._query.split_tree import CLOSED, EXACT, LISTED, SPLIT, SplitTree, child_counts

# Boxes are trimmed with this many error bounds to spare, which is how provers trim them.
_HEADROOM = 64
_NEURONS_IN_A_BATCH = 1 << 15


@frozen
class _Batch:
    """Consecutive nodes. The second axis of the arrays runs over them."""

    first: int
    goal: Ints
    box: Floats
    least: Floats
    most: Floats
    signs: Ints

    def take(self, first: int, chosen: Ints) -> "_Batch":
        parts = (self.box, self.least, self.most)
        box, least, most = (np.take(part, chosen, axis=1) for part in parts)
        return _Batch(first, self.goal[chosen], box, least, most, self.signs[:, chosen])


def check_blindness(dual: Dual) -> None:
    """Raise ``RejectedError`` unless no nonzero weights lead from a difference to a logit."""
    if not _twins_agree(dual, dual.space.box()[:, None], np.zeros((1, dual.hidden), np.bool_))[0]:
        raise RejectedError("It calls the model blind, but the protected features reach a logit.")


def check_splits(dual: Dual, tree: SplitTree) -> None:
    """Raise ``RejectedError`` unless the tree shows that the query has no witness."""
    with np.errstate(all="ignore"):
        count, starts = roots_of(dual, tree.roots)
        _Walk(dual, tree, count).run(starts)


class _Walk:
    def __init__(self, dual: Dual, tree: SplitTree, roots: int) -> None:
        self._dual, self._steps = dual, tree.steps
        actions = tree.steps.actions
        self._relu = np.concatenate([x.activations == Activation.RELU for x in dual.layers])
        self._formulas = paired_formulas(dual.space)
        self._starts = tree.steps.starts()
        #: Where each node's children begin.
        self._children = np.append(roots, child_counts(actions)).cumsum()
        exact_nodes = np.flatnonzero(actions == EXACT).tolist()
        if self._children[-1] != len(actions) or len(exact_nodes) != len(tree.regions):
            raise RejectedError("The tree does not cover the domain: a node is missing or spare.")
        self._regions = dict(zip(exact_nodes, tree.regions, strict=True))
        known = (actions >= LISTED) & (actions < SPLIT + dual.space.size + 2 * dual.hidden)
        weights = tree.steps.row_weights
        if not (known.all() and np.isfinite(tree.steps.values).all() and (weights >= 0).all()):
            raise RejectedError("The tree holds an impossible split or a negative weight.")
        # What holds no witness at some limit holds none at a larger one.
        if not ((tree.steps.limits >= 0) & (tree.steps.limits <= float(dual.query.limit))).all():
            raise RejectedError("A part of the tree is about a larger limit than the question's.")
        self._bound = Bound(dual, tree.steps.limits)
        #: The boxes of each goal's listed leaves, which are checked together at the end.
        self._listed: dict[int, list[Floats]] = defaultdict(list)

    def run(self, starts: Starts) -> None:
        roots, hidden = int(self._children[0]), self._dual.hidden
        most = 16 + _NEURONS_IN_A_BATCH // (hidden + self._dual.space.size)
        for first in range(0, roots, most):
            goal, box = starts(np.arange(first, min(first + most, roots)))
            unknown = np.full((3, len(goal), hidden), np.inf)
            signs = np.zeros((2, len(goal), hidden), np.int64)
            waiting = [_Batch(first, goal, box, -unknown, unknown, signs)]
            while waiting:
                children = self._visit(waiting.pop())
                for start in range(0, len(children.goal), most):
                    chosen = np.arange(start, min(start + most, len(children.goal)))
                    waiting.append(children.take(children.first + start, chosen))
        for number, boxes in self._listed.items():
            Lister(self._dual, goals(self._dual.query)[number]).check(np.stack(boxes, axis=1))

    def _visit(self, batch: _Batch) -> _Batch:
        """Check the batch's leaves, or note those to list, and return its nodes' children."""
        dual, steps, nodes = self._dual, self._steps, batch.first + np.arange(len(batch.goal))
        actions = steps.actions[nodes].astype(np.int64)
        empty = narrow(dual.space, self._formulas, batch.box)
        ranges = Ranges(dual, batch.box, batch.least, batch.most)
        ranges.empty |= empty
        if (~ranges.trusted & ~ranges.empty & (actions != EXACT)).any():
            raise RejectedError("The network's values are too large to bound in floating point.")

        multipliers = np.full((len(nodes), 8 * steps.marks.shape[1], 2), np.nan)
        given = steps.multipliers[self._starts[nodes[0]] : self._starts[nodes[-1] + 1]]
        multipliers[np.unpackbits(steps.marks[nodes], axis=1) == 1] = given
        weights = steps.row_weights[nodes].astype(np.float64)
        top, error, form = self._bound.evaluate(
            ranges,
            batch.box,
            batch.goal,
            steps.limits[nodes],
            weights,
            multipliers.transpose(2, 0, 1),
        )
        top = np.where(ranges.trusted & np.isfinite(top + error), top, np.inf)
        off = self._relu[: dual.hidden] & (batch.most[:2] <= 0).all(axis=0)
        closed = ranges.empty | (top + error < 0) | _twins_agree(dual, batch.box, off)
        for index in np.flatnonzero((actions == CLOSED) & ~closed):
            raise RejectedError(f"Leaf {nodes[index]} of the tree does not rule out a witness.")

        _trim(dual.space, batch.box, form, np.maximum(top + _HEADROOM * error, 0))
        for index in np.flatnonzero(actions == EXACT):
            self._check_exactly(batch, int(index))
        for index in np.flatnonzero((actions == LISTED) & ~closed):
            self._listed[int(batch.goal[index])].append(batch.box[:, index].copy())
        counts = child_counts(actions)
        parents = np.repeat(np.arange(len(nodes)), counts)
        children = batch.take(int(self._children[batch.first]), parents)
        upper = np.diff(parents, prepend=-1) == 0
        self._split(children, actions[parents] - SPLIT, steps.values[nodes[parents]], upper)
        return children

    def _check_exactly(self, batch: _Batch, index: int) -> None:
        box, paths = self._regions[batch.first + index]
        low, high = batch.box[:, index]
        if not ((box[0] <= low) & (high <= box[1])).all():
            raise RejectedError(f"The region of leaf {batch.first + index} does not cover it.")
        region = Region.within(self._dual.space, box, batch.signs[:, index])
        query = query_at(self._dual.query, float(self._steps.limits[batch.first + index]))
        dual = self._dual.posed(query)
        check_paths(dual, region, [int(batch.goal[index])], paths)

    def _split(self, batch: _Batch, what: Ints, values: Floats, upper: Bools) -> None:
        """Keep one half of each node. ``what`` is a variable, or past them a neuron, or -1."""
        space, (low, high) = self._dual.space, batch.box
        rows = np.flatnonzero(what >= space.size)
        twin, neuron = np.divmod(what[rows] - space.size, max(self._dual.hidden, 1))
        if not self._relu[neuron].all():
            raise RejectedError("The tree splits a neuron that is not a ReLU.")
        at = twin, rows, neuron
        batch.signs[at] = np.where(upper[rows], 1, -1)
        batch.least[at] = np.where(upper[rows], np.maximum(batch.least[at], 0), batch.least[at])
        batch.most[at] = np.where(upper[rows], batch.most[at], np.minimum(batch.most[at], 0))

        chosen = (what[:, None] == np.arange(space.size)) & np.isnan(space.option)
        cut = np.where(space.whole, np.floor(values[:, None]), values[:, None])
        np.maximum(low, cut + space.whole, out=low, where=chosen & upper[:, None])
        np.minimum(high, cut, out=high, where=chosen & ~upper[:, None])
        for group in space.groups:
            inside = (what >= group.start) & (what < group.stop)
            span = slice(group.start, group.stop)
            high[:, span] *= ~inside[:, None] | (
                (np.array(group) > what[:, None]) == upper[:, None]
            )
        _settle_groups(space, batch.box)
        if (low > high).any():
            raise RejectedError("A split of the tree lies outside its node.")


def _trim(space: Space, box: Floats, form: Floats, bound: Floats) -> None:
    """Drop the parts of each box where the form is more than ``bound`` below its top."""
    (low, high), bound = box, bound[:, None]
    width, rising = high - low, form > 0
    edge = np.where(rising, high, low) - bound / form
    edge = np.where(space.whole, np.where(rising, np.ceil(edge), np.floor(edge)), edge)
    # Ends move outward to a binary grid, on which division and product are exact.
    step = np.ldexp(1.0, np.frexp(width)[1] - 7)
    step = np.where(space.whole, np.maximum(1, step / 16), step)
    moved = np.isnan(space.option) & (np.abs(form) * width > bound) & (width > FLOOR)
    np.maximum(low, np.floor(edge / step) * step, out=low, where=moved & rising)
    np.minimum(high, np.ceil(edge / step) * step, out=high, where=moved & ~rising)
    for group in space.groups:
        values, allowed = form[:, group.start : group.stop], high[:, group.start : group.stop]
        top = np.where(allowed != 0, values, -np.inf).max(axis=1, keepdims=True)
        allowed[top - values > bound] = 0
    _settle_groups(space, box)


def _settle_groups(space: Space, box: Floats) -> None:
    """Mark the last value of a group as certain. One with no value left gets ``low > high``."""
    for group in space.groups:
        low, high = box[..., group.start : group.stop]
        left = high.sum(axis=1, keepdims=True)
        low[:] = np.where(left == 0, 1, high * (left == 1))


def _twins_agree(dual: Dual, box: Floats, off: Bools) -> Bools:
    """Tell where no protected value can differ, or no difference can reach a logit.

    ``off`` [nodes, hidden] marks the ReLUs that are off in both twins. No rounding is involved.
    """
    a, b = dual.space.counterparts.T
    fixed = box[0] == box[1]
    equal = fixed[:, a] & fixed[:, b] & (box[0][:, a] == box[0][:, b])
    differs = np.asarray(box.any(axis=0))
    differs[:, a] = differs[:, b] = ~equal
    for layer in (dual.entry[2], *dual.layers[1:]):
        differs = differs.astype(np.float32) @ (layer.weights.T != 0) > 0
        if off.shape[1]:
            differs, off = differs & ~off[:, : layer.size], off[:, layer.size :]
    return np.asarray(equal.all(axis=1) | ~differs.any(axis=1))
