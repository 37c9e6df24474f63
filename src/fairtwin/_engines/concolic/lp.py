"""HiGHS as a guide. Nothing that it says counts until it has been checked exactly."""

from functools import cached_property
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.concolic.box import Box

# HiGHS drops smaller entries than 1e-9, which would take a row's slack away.
_LEAST_SLACK = 1e-6
# Far more than these small programs need, so it only ends a solve that cycles.
_MOST_PIVOTS = 20_000


@frozen
class Optimum:
    #: The best point, or ``None`` if the rows without slack cannot hold together.
    point: Floats | None
    #: The room in the rows with slack, as a share of their variation over the box.
    room: float
    #: [rows]: the weights that show that there is no more room.
    multipliers: Floats


class LinearSolver:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    @cached_property
    def _highs(self) -> Any:
        import highspy

        highs: Any = highspy.Highs  # Untyped, whichever version is installed.
        highs = highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_scale_strategy", 0)
        highs.setOptionValue("simplex_iteration_limit", _MOST_PIVOTS)
        return highs

    def maximise(self, box: Box, forms: Floats, slack: Floats) -> Optimum | None:
        """Find the largest t with ``forms @ (x, 1) >= t * slack`` for an x of the relaxed box.

        The box is mapped to the unit cube and each row to unit size, so that the solver's
        tolerances mean the same for every model. Some slack must be above 0. Return ``None`` if
        the solver fails.
        """
        width = (box.high - box.low)[box.free]
        matrix = forms[:, :-1][:, box.free] * width
        lower = -(forms @ np.append(box.low, 1))
        size = np.abs(matrix).sum(axis=1) + np.abs(lower) * _LEAST_SLACK
        size[size == 0] = 1
        slack = slack / size
        slack = np.where(slack > 0, np.maximum(slack / slack.max(), _LEAST_SLACK), 0)
        rows = np.column_stack([matrix / size[:, None], -slack, lower / size])
        if not (slack.any() and np.isfinite(rows).all()):
            return None
        self._load(box, rows)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._clock.remaining)
        self._highs.run()
        status = self._highs.getModelStatus().name
        if status == "kInfeasible":
            _, found, ray = self._highs.getDualRay()
            return Optimum(None, -np.inf, np.abs(ray[: len(rows)]) / size) if found else None
        if status != "kOptimal":
            return None
        solution, point = self._highs.getSolution(), box.low.copy()
        *shares, room = solution.col_value
        point[box.free] += width * np.clip(shares, 0, 1)
        return Optimum(point, room, np.abs(solution.row_dual[: len(rows)]) / size)

    def _load(self, box: Box, rows: Floats) -> None:
        """Pass on rows that each hold weights for the free variables and t, then a lower end."""
        groups = [options for options in box.options if len(options) > 1]
        sums = np.zeros((len(groups), rows.shape[1]))
        for row, options in zip(sums, groups, strict=True):
            row[[*(box.free.cumsum()[options] - 1), -1]] = 1
        upper = np.append(np.full(len(rows), np.inf), sums[:, -1])
        rows = np.concatenate([rows, sums])
        count, columns = len(rows), rows.shape[1] - 1
        cost, low, high = np.zeros(columns), np.zeros(columns), np.ones(columns)
        cost[-1], low[-1], high[-1] = -1, -np.inf, np.inf
        starts = np.arange(columns, dtype=np.int32) * count
        indices = np.tile(np.arange(count, dtype=np.int32), columns)
        by_column, minimise, continuous = 1, 1, np.zeros(columns, dtype=np.int32)
        self._highs.passModel(
            *(columns, count, count * columns, by_column, minimise, 0.0),
            *(cost, low, high, rows[:, -1].copy(), upper),
            *(starts, indices, rows[:, :-1].T.ravel(), continuous),
        )
