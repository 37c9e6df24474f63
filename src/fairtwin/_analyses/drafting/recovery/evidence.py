"""Some rows' scores, as equations that the model's inputs must meet."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from fairtwin._analyses.drafting.features import Input
from fairtwin._analyses.drafting.recovery.response import Response
from fairtwin._analyses.scores import Scores
from fairtwin._base.arrays import Floats, Ints, slices

#: Columns in the order of the model's inputs, which they fill exactly.
Layout: TypeAlias = Sequence[Input]

# Log-odds count for less once rounding blurs them more than this, or this many times its size.
_SHARP, _BLURS = 2e-3, 5
# Its square is still finite.
_HUGE = 1e30
# The usual and the largest error of a probability that was computed in float32.
_FLOAT32_NOISE, _WORST_NOISE = 3e-6, 1e-4


class Evidence:
    """Each row gives the log-odds of its likeliest class against each other one."""

    def __init__(
        self, response: Response, scores: Scores, rows: Ints, classes: Sequence[int]
    ) -> None:
        """``classes`` has the class of each column of scores."""
        self.response, self.rows, self.classes = response, rows, tuple(classes)
        self._scores = scores
        self._given = scores.given[rows][:, np.argsort(classes)]
        ranks = np.argsort(-self._given, axis=1)
        ranked = np.take_along_axis(self._given, ranks, axis=1).clip(scores.rounding)
        weights = 1 / np.hypot(
            1, scores.rounding / ranked[:, 1:] / max(_SHARP, _BLURS * scores.rounding)
        )
        # A score that was rounded to 0 only says that the log-odds are low.
        self._one_sided = ranked[:, 1:] <= scores.rounding
        unit = np.eye(len(classes))[:, -response.outputs :]
        self._directions = weights[:, :, None] * (unit[ranks[:, 1:]] - unit[ranks[:, :1]])
        self._target = weights * np.log(ranked[:, 1:] / ranked[:, :1])

    def with_rows(self, rows: Ints) -> "Evidence":
        return Evidence(self.response, self._scores, rows, self.classes)

    def inputs(self, layout: Layout) -> Floats:
        return np.hstack([entry.values(self.rows) for entry in layout])

    def residuals(self, inputs: Floats) -> Floats:
        """Return by how much inputs [rows, width] miss each equation, as [rows, classes - 1]."""
        logits = self.response.logits(inputs)
        misses = np.einsum("nko,no->nk", self._directions, logits) - self._target
        misses = np.where(self._one_sided, misses.clip(0), misses)
        return np.asarray(np.nan_to_num(misses, nan=_HUGE).clip(-_HUGE, _HUGE))

    def slopes(self, inputs: Floats) -> Floats:
        """Return the gradients of the residuals, as [rows, classes - 1, width]."""
        return np.nan_to_num(self.response.slopes(inputs, self._directions))

    def loss(self, inputs: Floats) -> float:
        return float(np.mean(self.residuals(inputs) ** 2))

    def centred(self, residuals: Floats, share: float) -> Floats:
        """Remove a share of what the best constant shift of the logits would explain."""
        directions = self._directions.reshape(residuals.size, -1)
        shift = np.linalg.lstsq(directions, residuals.ravel())[0]
        return np.asarray(residuals - share * self._directions @ shift)

    def explained_by(self, inputs: Floats) -> bool:
        """Tell whether only rounding is left, so that no other inputs could do better."""
        return self.only_rounding(self._gaps(inputs))

    def nearly_explained_by(self, inputs: Floats) -> bool:
        return bool(self._gaps(inputs).max() <= self._scores.tolerance)

    def only_rounding(self, gaps: Floats) -> bool:
        rounding = self._scores.rounding
        return bool(
            np.median(gaps) <= rounding + _FLOAT32_NOISE
            and gaps.max() <= 1.4 * rounding + _WORST_NOISE
        )

    def _gaps(self, inputs: Floats) -> Floats:
        return np.asarray(np.abs(self.response.probabilities(inputs) - self._given).max(axis=1))


def spans(layout: Layout) -> list[slice]:
    """Return the model's inputs that each column fills."""
    return slices(entry.width for entry in layout)
