"""Finding a layout in any order, by a continuous relaxation of the assignment problem.

A *placement* is a transform of a column at a position among the model's inputs. A layout is a set
of placements that fills each input once and uses no column twice. Here each column spreads a
weight of 1 over its placements and over being unused, so that the inputs are a mixture and the loss
has a gradient. Adam gathers the weight on few placements, and an integer program rounds it.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from fairtwin._analyses.drafting.features import Input, Layout
from fairtwin._analyses.drafting.recovery.objective import Objective
from fairtwin._analyses.drafting.recovery.unseen import absorbed
from fairtwin._base.arrays import Floats, Ints

# Adam, on the logarithms of the weights. These were tuned on the benchmark's projects.
_STEPS, _BATCH, _RATE = 600, 128, 0.2
_BETA1, _BETA2 = 0.9, 0.98
_LOG_WEIGHTS = (-14, 8)
_UNUSED_AT_FIRST, _EMPTY_AT_FIRST, _JITTER = -2, -5, 0.1
# How hard each input is held to a total weight of 1, against the logarithm of the loss.
_PENALTY = 6
# Most of the mean error is ignored: any column can correct it, so it says little of their order.
_MEAN_IGNORED = 0.9
# In rounding, as shares of the largest column's effect.
_EMPTY_COST, _LARGEST_COST, _TIE_BREAK = 0.05, 10, 0.02
# Any good rounding will do, since the local search follows. Its limit is counted, not timed, so
# that a busy machine rounds as a quiet one does.
_ROUNDING = {"node_limit": 20, "mip_rel_gap": 0.01, "presolve": False}


class Relaxation:
    """Every transform at every position. The last transform is an input that is 0 in all rows."""

    def __init__(self, transforms: Mapping[Input, float], objective: Objective) -> None:
        """``transforms`` says how likely each is, beside the other transforms of its column."""
        self._transforms: list[Input | None] = [*transforms, None]
        self._objective, rows, width = objective, objective.rows, objective.predictor.inputs
        self._values = [
            *(transform.values(rows) for transform in transforms),
            np.zeros((len(rows), 1)),
        ]
        self._stacked = np.hstack(self._values)
        widths = np.array([values.shape[1] for values in self._values])
        columns = {c: index for index, c in enumerate(dict.fromkeys(f.column for f in transforms))}
        # One entry for each placement.
        self._transform = np.repeat(np.arange(len(widths)), width - widths + 1)
        self._start = np.concatenate([np.arange(width - own + 1) for own in widths])
        self._width = widths[self._transform]
        self._column = np.array([*(columns[f.column] for f in transforms), len(columns)])[
            self._transform
        ]
        self._prior = np.array([*transforms.values(), 1])[self._transform]
        self._empty = self._column == len(columns)
        # One entry for each input of each placement.
        owner = np.repeat(np.arange(len(self._transform)), self._width)
        offset = np.arange(len(owner)) - (np.cumsum(self._width) - self._width)[owner]
        slot = self._start[owner] + offset
        source = (np.cumsum(widths) - widths)[self._transform[owner]] + offset
        ones, count = np.ones(len(owner)), len(self._transform)
        #: [stacked values * inputs, placements]: which value each puts into which input.
        self._wiring = sparse.csc_array(
            (ones, (source * width + slot, owner)), (widths.sum() * width, count)
        )
        self._fills = sparse.csc_array((ones, (slot, owner)), (width, count))
        self._uses = sparse.csc_array((np.ones(count), (self._column, np.arange(count))))[:-1]

    def solve(self, rng: np.random.Generator, expired: Callable[[], bool]) -> tuple[float, Floats]:
        """Return the loss that is left, and a weight for each placement."""
        count, columns = len(self._transform), self._uses.shape[0]
        # After the placements comes each column's weight for being unused.
        group = np.concatenate([self._column, np.arange(columns)])
        first = np.log(self._prior / np.bincount(self._column, self._prior)[self._column])
        first[self._empty] = _EMPTY_AT_FIRST
        logs = np.append(first, [_UNUSED_AT_FIRST] * columns) + rng.normal(0, _JITTER, len(group))
        mean, square, level = np.zeros(len(group)), np.zeros(len(group)), 0.0
        for step in range(1, _STEPS + 1):
            # Empty inputs do not compete with each other.
            weights = np.exp(logs) / np.append(np.bincount(group, np.exp(logs))[:-1], 1)[group]
            if expired():
                break
            batch = rng.permutation(len(self._stacked))[:_BATCH]
            loss, gradient = self._gradient(weights[:count], batch)
            level = _BETA1 * (level or loss) + (1 - _BETA1) * loss + 1e-30
            excess = self._fills @ weights[:count] - 1
            gradient = gradient / level + _PENALTY / len(excess) * (excess @ self._fills)
            gradient = np.append(gradient, np.zeros(columns))
            gradient -= np.append(np.bincount(group, weights * gradient)[:-1], 0)[group]
            mean += (1 - _BETA1) * (weights * gradient - mean)
            square += (1 - _BETA2) * ((weights * gradient) ** 2 - square)
            size = np.sqrt(square / (1 - _BETA2**step)) + 1e-12
            logs = (logs - _RATE * mean / (1 - _BETA1**step) / size).clip(*_LOG_WEIGHTS)
        return level or np.inf, np.nan_to_num(weights[:count])

    def rounded(self, weights: Floats) -> list[Layout]:
        """Return the layouts nearest to a mixture: in each column's effect, and in its weights."""
        gradients = self._objective.gradients(self._inputs(weights, self._stacked))
        moved = np.zeros(len(weights))
        for column in range(self._uses.shape[0]):
            own = np.flatnonzero(self._column == column)
            effects = self._effects(gradients, own)
            mixed = weights[own] @ effects
            # Leaving the column out would lose all of its effect.
            moved[own] = np.linalg.norm(effects - mixed, axis=1) - np.linalg.norm(mixed)
        moved = np.nan_to_num(moved / max(-moved.min(), 1e-12)).clip(max=_LARGEST_COST)
        costs = moved - _TIE_BREAK * weights, _TIE_BREAK * moved - weights * np.sqrt(self._width)
        return [
            layout
            for cost in costs
            for layout in self._cover(cost, holes=True) or self._cover(cost, holes=False)
        ]

    def _inputs(self, weights: Floats, stacked: Floats) -> Floats:
        return np.asarray(stacked @ (self._wiring @ weights).reshape(stacked.shape[1], -1))

    def _gradient(self, weights: Floats, batch: Ints) -> tuple[float, Floats]:
        """Return the loss on some of the rows, and its gradient in the weights."""
        objective, stacked = (
            self._objective.with_rows(self._objective.rows[batch]),
            self._stacked[batch],
        )
        inputs = self._inputs(weights, stacked)
        residuals = objective.residuals(inputs)
        centred = objective.centred(residuals, _MEAN_IGNORED)
        pulls = np.einsum("nk,nkw->nw", centred, objective.gradients(inputs))
        gradient = (stacked.T @ pulls).ravel() @ self._wiring / residuals.size
        return float(np.mean(residuals**2)), gradient

    def _effects(self, gradients: Floats, chosen: Ints) -> Floats:
        """Return [chosen, equations]: how each placement makes the rows' log-odds differ."""
        effects = np.empty((len(chosen), *gradients.shape[:2]))
        for transform in np.unique(self._transform[chosen]):
            values = self._values[transform] - self._values[transform].mean(axis=0)
            windows = np.lib.stride_tricks.sliding_window_view(gradients, values.shape[1], axis=2)
            effects[self._transform[chosen] == transform] = np.einsum(
                "nkpw,nw->pnk", windows, values
            )
        return effects.reshape(len(chosen), -1)

    def _cover(self, costs: Floats, *, holes: bool) -> list[Layout]:
        """Return the cheapest layout, if there is one. With ``holes``, inputs may stay empty."""
        allowed = ~self._empty | holes
        costs = np.where(self._empty, _EMPTY_COST, costs)
        # Of a column's placements on the same inputs, only the cheapest can be chosen.
        ranked = np.flatnonzero(allowed)[np.argsort(costs[allowed], kind="stable")]
        keys = np.stack([self._column, self._start, self._width], axis=1)
        kept = ranked[np.unique(keys[ranked], axis=0, return_index=True)[1]]
        found = milp(
            costs[kept],
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=[
                LinearConstraint(self._fills[:, kept], 1, 1),
                LinearConstraint(self._uses[:, kept], 0, 1),
            ],
            options=_ROUNDING,
        )
        if found.x is None:
            return []
        chosen = kept[found.x > 0.5]
        return absorbed(
            [self._transforms[f] for f in self._transform[chosen[np.argsort(self._start[chosen])]]]
        )
