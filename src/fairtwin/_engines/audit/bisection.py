"""Halving each row's twins until one makes a witness, or bounds show that none does."""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._engines.audit.batch import Batch
from fairtwin._engines.audit.forest_enclosure import ForestEnclosure
from fairtwin._engines.audit.results import State
from fairtwin._engines.audit.twins import Boxes, Twins
from fairtwin._model.feature import BLANK

# A probe keeps this many digits of its box's width, so that a twin's values are short.
_DIGITS = 1


def cleared_at_once(batch: Batch, rows: Ints) -> Ints:
    """Return those of the rows that one bound shows to be in no witness."""
    boxes = _boxes(batch, rows)
    return np.setdiff1d(rows, boxes.row[_in_doubt(batch, boxes)])


def bisect(batch: Batch, rows: Ints, effort: int) -> None:
    """Settle what can be settled of the open rows with ``effort`` boxes for each."""
    found = batch.found
    boxes, spent = _boxes(batch, rows), np.zeros(len(batch.points))
    influence, corners = _influence(batch.twins), True
    while len(boxes := boxes[spent[boxes.row] <= effort]):
        if batch.clock.expired:
            return
        spent += np.bincount(boxes.row, minlength=len(spent))
        boxes = boxes[_in_doubt(batch, boxes)]
        spent[_probe(batch, boxes, corners=corners)] = np.inf
        boxes = boxes[~_settled_by_probe(batch, boxes)]
        wide = (boxes.low < boxes.high)[:, ~batch.twins.query.domain.derived].any(axis=1)
        boxes = boxes[(found.state[boxes.row] == State.UNKNOWN) & wide]
        boxes, corners = batch.twins.narrowed(_halves(batch.twins, boxes, influence)), False
    found.state[rows[(spent[rows] <= effort) & (found.state[rows] == State.UNKNOWN)]] = State.CLEAR


def _boxes(batch: Batch, rows: Ints) -> Boxes:
    boxes = batch.twins.boxes(batch.points[rows])
    return Boxes(rows[boxes.row], boxes.low, boxes.high)


def _in_doubt(batch: Batch, boxes: Boxes) -> Bools:
    """Tell which boxes may hold a twin who makes a witness."""
    twins, own = batch.twins, batch.points[boxes.row]
    doubt = twins.differ(own, boxes.low) | twins.differ(own, boxes.high)
    binding = dict(zip(twins.laws, batch.binding[boxes.row].T, strict=True))
    for rule in twins.rules:
        doubt &= ~(binding[rule] & rule.broken(boxes.low, boxes.high))
    for constraint in twins.constraints:
        weights, bound = exact.floats(np.array(constraint.weights)), float(constraint.bound)
        terms = np.maximum(boxes.low * weights, boxes.high * weights)
        size = np.abs(terms).sum(axis=1) + abs(bound)
        rounding = 2 * (len(weights) + 8) * exact.UNIT * size + exact.TINY
        given = (boxes.high[:, list(constraint.features)] != BLANK).all(axis=1)
        doubt &= ~(binding[constraint] & given & (terms.sum(axis=1) + rounding < bound))
    doubt[doubt] = batch.may_hold_witness(boxes[doubt])
    return doubt


def _probe(batch: Batch, boxes: Boxes, *, corners: bool) -> Ints:
    """Try a point or three of each box. Return the rows that had one which could not be judged."""
    points = [_middles(batch.twins, boxes), *((boxes.low, boxes.high) if corners else ())]
    row, others = np.tile(boxes.row, len(points)), np.concatenate(points)
    others = batch.twins.derived(batch.points[row], others)
    good = batch.are_twins(row, others)
    return row[good][batch.try_twins(row[good], others[good])]


def _settled_by_probe(batch: Batch, boxes: Boxes) -> Bools:
    """A forest has one output in some boxes. A twin there stands for all, even in a tie."""
    if not isinstance(forest := batch.twins.enclosure, ForestEnclosure):
        return np.zeros(len(boxes), np.bool_)
    even = np.isnan(forest.cuts(boxes.low, boxes.high)[1])
    probes = batch.twins.derived(batch.points[boxes.row], _middles(batch.twins, boxes))
    inside = ((boxes.low <= probes) & (probes <= boxes.high)).all(axis=1)
    return even & inside & batch.are_twins(boxes.row, probes)


def _middles(twins: Twins, boxes: Boxes) -> Floats:
    middles = boxes.low.copy()
    for index in twins.moving:
        low, high = boxes.low[:, index], boxes.high[:, index]
        digits = _DIGITS - np.floor(np.log10(np.where(high > low, high - low, 1)))
        scale = 1 if twins.query.domain.whole[index] else 10 ** digits.clip(0, 20)
        middles[:, index] = np.clip(np.rint((low / 2 + high / 2) * scale) / scale, low, high)
    return middles


def _halves(twins: Twins, boxes: Boxes, influence: Floats) -> Boxes:
    """Cut each box at a forest's threshold, or else across its most influential feature."""
    each, width = np.arange(len(boxes)), boxes.high - boxes.low
    domain, scores = twins.query.domain, width * influence
    for formula in reversed(twins.query.links.formulas):
        # Only halving its sources narrows a formula, so the widest of them takes its score.
        shares = (width / np.maximum(domain.high - domain.low, exact.TINY))[:, formula.sources]
        scores[each, np.array(formula.sources)[shares.argmax(axis=1)]] += scores[:, formula.feature]
    index = np.where((width > 0) & ~domain.derived, scores, -1).argmax(axis=1)
    whole = twins.query.domain.whole[index]
    low, high = boxes.low[each, index], boxes.high[each, index]
    middle = np.where(whole, low + (high - low) // 2, np.clip(low / 2 + high / 2, low, high))
    above = middle + whole
    if isinstance(twins.enclosure, ForestEnclosure):
        feature, edge = twins.enclosure.cuts(boxes.low, boxes.high)
        cut, whole = ~np.isnan(edge), twins.query.domain.whole[feature]
        index[cut], above[cut] = feature[cut], np.where(whole, np.ceil(edge), edge)[cut]
        middle[cut] = np.where(whole, np.ceil(edge) - 1, np.nextafter(edge, -np.inf))[cut]
    lower = Boxes(boxes.row, boxes.low, boxes.high.copy())
    upper = Boxes(boxes.row, boxes.low.copy(), boxes.high)
    lower.high[each, index], upper.low[each, index] = middle, above
    return Boxes.joined([lower, upper])


def _influence(twins: Twins) -> Floats:
    """[features]: about how much a change of 1 in each moving one moves the first layer."""
    if isinstance(twins.enclosure, ForestEnclosure):
        return np.ones(len(twins.query.domain.features))
    domain, first = twins.query.domain, twins.query.network.layers[0]
    influence, start = np.zeros(len(domain.features)), 0
    for index, feature in enumerate(domain.features):
        for offset, step in feature.change(exact.ZERO, exact.ONE) if index in twins.moving else ():
            influence[index] += np.abs(first.weights[:, start + offset]).sum() * abs(float(step))
        start += feature.width
    return influence
