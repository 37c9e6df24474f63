"""The bound that a node's multipliers prove. It is valid whatever numbers they are.

A witness makes the weighted sum of the goal's rows >= 0. Adding p * (weights . h + bias - z) for
each neuron adds zero, and leaves a linear form in the variables and one term for each neuron.
"""

import itertools

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._checker.goals import goals
from fairtwin._checker.ranges import DIFF, FLOOR, Ranges, Stage, ends
from fairtwin._checker.rejection import RejectedError
from fairtwin._model.activations import Activation
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query

# Far more than the number of ever better witnesses that a run finds.
_MOST_LIMITS = 1 << 14


def query_at(query: Query, limit: float) -> Query:
    """Return the query at a node's limit, of which the float nearest its own stands for that."""
    return query.at(exact.decimal(limit)) if limit < float(query.limit) else query


class Bound:
    def __init__(self, dual: Dual, limits: Floats) -> None:
        """``limits`` are those at which nodes were worked on. None is above the query's."""
        self._dual, self._limits, constraints = dual, np.unique(limits), dual.space.constraints
        if len(self._limits) > _MOST_LIMITS:
            raise RejectedError("The tree changes its limit too often.")
        wanted = [
            [goal.inequalities for goal in goals(query_at(dual.query, limit))]
            for limit in self._limits.tolist()
        ]
        self._constraints, last = exact.floats(constraints.matrix), exact.floats(constraints.bound)
        self._matrices = np.array([[exact.floats(x.matrix) for x in some] for some in wanted])
        self._bounds = np.array(
            [[[*exact.floats(x.bound), *last] for x in some] for some in wanted]
        )

    def evaluate(
        self,
        ranges: Ranges,
        box: Floats,
        goal: Ints,
        limits: Floats,
        row_weights: Floats,
        multipliers: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """Return ``(top, error, form)``, for multipliers [2, nodes, hidden] that are NaN if absent.

        A witness v in the box has: top + error >= (the form's largest value) - form . v >= 0.
        """
        at = np.searchsorted(self._limits, limits), goal
        matrices, bounds = self._matrices[at], self._bounds[at]
        on_logits, on_variables = np.split(row_weights, [matrices.shape[1]], axis=1)
        p = np.array(np.split(np.einsum("nr,nrk->nk", on_logits, matrices), 2, axis=1))
        top, form = -np.vecdot(row_weights, bounds), on_variables @ self._constraints
        size = np.vecdot(row_weights, np.abs(bounds) + FLOOR)
        size += 4 * np.einsum(
            "nr,nrk,nk->n", on_logits, abs(matrices), np.tile(ranges.logit_size, 2)
        )
        size += np.vecdot(on_variables @ np.abs(self._constraints), np.abs(box).max(axis=0))
        end = self._dual.hidden
        for depth in reversed(range(len(self._dual.layers))):
            layers = [ranges.weights(twin, depth) for twin in range(2)]
            c = np.array([x @ weights for x, (weights, _) in zip(p, layers, strict=True)])
            top += p[0] @ layers[0][1] + p[1] @ layers[1][1]
            if depth > 0:
                stage = ranges.stages[depth - 1]
                given = multipliers[..., (start := end - stage.layer.size) : end]
                p, terms = _neuron_terms(stage, c, given, ranges.rounding)
                top += terms.sum(axis=1)
                size += np.vecdot((np.abs(c) + np.abs(p)).sum(axis=0), stage.reach)
                end = start
        form += c[0] + c[1]
        return top + ranges.maximise(form[:, None])[:, 0], ranges.rounding * size + FLOOR, form


def _neuron_terms(stage: Stage, c: Floats, given: Floats, rounding: float) -> tuple[Floats, Floats]:
    """Return the multipliers p, and the largest c . h - p . z of each neuron's two copies."""
    relu, p = stage.layer.activations == Activation.RELU, c * stage.lines[:2, 0, 0]
    chosen = relu & ~np.isnan(given[0])
    p = np.where(chosen, [given[0] - given[1], given[1]], p)
    # Otherwise p follows a stable ReLU or an identity exactly, and the term is zero.
    at = (..., chosen | (relu & ((stage.least[:2] < 0) & (stage.most[:2] > 0)).any(axis=0)))
    terms, error = np.zeros_like(stage.size), rounding * stage.size[at]
    terms[at] = _relu_term(stage.least[at], stage.most[at], c[at], p[at], error)
    at = (..., stage.layer.activations > Activation.RELU)
    terms[at] = _smooth_term(stage.least[at], stage.most[at], stage.lines[at], c[at])
    return p, terms


def _hexagon(least: Floats, most: Floats, a: Floats, b: Floats) -> Floats:
    """Bound a * x + b * y, given ranges [3, ...] for x, y and x - y."""
    x, y, diff = zip(least, most, strict=True)
    sums = (
        ends(a, *x) + ends(b, *y),
        ends(a, *diff) + ends(a + b, *y),
        ends(-b, *diff) + ends(a + b, *x),
    )
    return np.asarray(np.min(sums, axis=0))


def _relu_term(least: Floats, most: Floats, c: Floats, p: Floats, error: Floats) -> Floats:
    """Both ReLUs are linear within each quadrant, so take the best quadrant that is nonempty."""
    top = np.full_like(error, -np.inf)
    for active in itertools.product((False, True), repeat=2):
        low, high = least.copy(), most.copy()
        for twin in range(2):
            if active[twin]:
                low[twin] = np.maximum(low[twin], 0)
            else:
                high[twin] = np.minimum(high[twin], 0)
        vacant = (low > high).any(axis=0)
        vacant |= (low[0] - high[1] > high[DIFF] + error) | (high[0] - low[1] < low[DIFF] - error)
        value = _hexagon(low, high, active[0] * c[0] - p[0], active[1] * c[1] - p[1])
        top = np.where(vacant, top, np.maximum(top, value))
    return top


def _smooth_term(least: Floats, most: Floats, lines: Floats, c: Floats) -> Floats:
    """With e = h - slope * z for each twin, bound c . e."""
    slopes, limits = lines[:2, 0, 0], []
    for side, sign in enumerate((-1, 1)):
        # e_a - e_b = (h_a - h_b) - slope_a * diff + (slope_b - slope_a) * z_b
        farthest = ends(sign * (lines[DIFF, 0, side] - slopes[0]), least[DIFF], most[DIFF])
        farthest += ends(sign * (slopes[1] - slopes[0]), least[1], most[1])
        limits.append(np.array([*lines[:2, 1, side], lines[DIFF, 1, side] + sign * farthest]))
    return _hexagon(limits[0], limits[1], c[0], c[1])
