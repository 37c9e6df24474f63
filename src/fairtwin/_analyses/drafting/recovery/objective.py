"""How far a model's logits for some inputs are from the user's scores, with the gradients."""

from collections.abc import Callable, Sequence

import numpy as np

from fairtwin._analyses.drafting.features import Layout
from fairtwin._analyses.scores import Scores
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import ONE, ZERO
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature
from fairtwin._model.link import Link
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.opaque import AnyModel

# An activation's slope is taken over this step, which float64 resolves well.
_STEP = 1e-6
# That of a model that can only be run is taken over this share of each input's spread, since it
# may compute in float32, or be flat between jumps.
_COARSE_STEP = 0.1
# Log-odds count for less once rounding blurs them more than this, or this many times its size.
_SHARP, _BLURS = 2e-3, 5
# Its square is still finite.
_HUGE = 1e30
# The usual and the largest error of a probability that was computed in float32.
_FLOAT32_NOISE, _WORST_NOISE = 3e-6, 1e-4


class Predictor:
    """A model as a function from its preprocessed inputs [n, inputs] to its logits."""

    def __init__(self, model: AnyModel) -> None:
        self.inputs, self._network, self._ranges = model.inputs, None, np.array([-np.inf, np.inf])
        self._run: Callable[[Floats], Floats]
        if isinstance(model, Model):
            self._run, self.decision = model.logits, model.decision
            self._network = None if model.splits else model.network
            if model.input_ranges:
                self._ranges = np.array(model.input_ranges, np.float64).T
        else:
            inputs = (Feature(f"input {n + 1}", "real", ZERO, ONE) for n in range(model.inputs))
            box = plain_classifier(model, Domain(tuple(inputs)), "the recipe")
            # A forest that averages probabilities is fitted on their logits, as any other model.
            self._run = lambda inputs: box.decision.logits(box.logits(inputs))
            self.decision = box.decision if model.regressor else Decision(box.decision.outputs)

    def logits(self, inputs: Floats) -> Floats:
        return self._run(inputs.clip(*self._ranges))

    def scores(self, inputs: Floats) -> Floats:
        return self.decision.scores(self.logits(inputs))

    def gradients(self, inputs: Floats, directions: Floats) -> Floats:
        """Return the gradients [n, k, inputs] of ``directions @ logits``, given [n, k, outputs]."""
        if self._network is None:
            steps = _COARSE_STEP * np.where(inputs.std(axis=0) > _STEP, inputs.std(axis=0), 1)
            here = self.logits(inputs)
            rises = [self.logits(inputs + step) - here for step in np.diag(steps)]
            return np.asarray(directions @ np.stack(rises, axis=2) / steps)
        values, slopes = inputs.clip(*self._ranges), []
        for layer in self._network.layers:
            z = values @ layer.weights.T + layer.bias
            values = layer.activate(z.copy())
            slopes.append((layer.activate(z + _STEP) - values) / _STEP)
        for layer, slope in zip(self._network.layers[::-1], slopes[::-1], strict=True):
            flat = (directions * slope[:, None]).reshape(-1, layer.size) @ layer.weights
            directions = flat.reshape(*directions.shape[:2], -1)
        return directions


class Objective:
    """Least squares on some rows' log-odds, of the likeliest class against each other one.

    A regressor's raw outputs take their place, in standard deviations.
    """

    def __init__(
        self, predictor: Predictor, scores: Scores, rows: Ints, classes: Sequence[int]
    ) -> None:
        """``classes`` has the class of each column of scores."""
        self.predictor, self.scores, self.rows, self._classes = predictor, scores, rows, classes
        self._given = scores.given[rows][:, np.argsort(classes)]
        link = predictor.decision.link
        equations = self._raw_outputs(link) if scores.regression else self._log_odds()
        self._directions, self._target, self._one_sided = equations

    def _log_odds(self) -> tuple[Floats, Floats, Bools]:
        rounding, ranks = self.scores.rounding, np.argsort(-self._given, axis=1)
        ranked = np.take_along_axis(self._given, ranks, axis=1).clip(rounding)
        weights = 1 / np.hypot(1, rounding / ranked[:, 1:] / max(_SHARP, _BLURS * rounding))
        unit = np.eye(len(self._classes))[:, -self.predictor.decision.outputs :]
        directions = weights[:, :, None] * (unit[ranks[:, 1:]] - unit[ranks[:, :1]])
        # A score that was rounded to 0 only says that the log-odds are low.
        one_sided = ranked[:, 1:] <= rounding
        return directions, weights * np.log(ranked[:, 1:] / ranked[:, :1]), one_sided

    def _raw_outputs(self, link: Link) -> tuple[Floats, Floats, Bools]:
        rounding = self.scores.rounding * self.scores.unit
        least, most = link.scores(np.array([-np.inf, np.inf])) + np.array([1, -2]) * rounding
        spread = link.raw(self.scores.given.clip(least, most)).std() or 1
        raw, beside = (link.raw(self._given.clip(least, most) + x) / spread for x in (0, rounding))
        weights = 1 / np.hypot(1, (beside - raw) / max(_SHARP, _BLURS * np.median(beside - raw)))
        return weights[:, :, None] / spread, weights * raw, self._given <= least

    def with_rows(self, rows: Ints) -> "Objective":
        return Objective(self.predictor, self.scores, rows, self._classes)

    def inputs(self, layout: Layout) -> Floats:
        return np.hstack([entry.values(self.rows) for entry in layout])

    def residuals(self, inputs: Floats) -> Floats:
        """Return by how much inputs [rows, width] miss each equation, as [rows, classes - 1]."""
        logits = self.predictor.logits(inputs)
        misses = np.einsum("nko,no->nk", self._directions, logits) - self._target
        misses = np.where(self._one_sided, misses.clip(0), misses)
        return np.asarray(np.nan_to_num(misses, nan=_HUGE).clip(-_HUGE, _HUGE))

    def gradients(self, inputs: Floats) -> Floats:
        """Return those of the residuals, as [rows, classes - 1, width]."""
        return np.nan_to_num(self.predictor.gradients(inputs, self._directions)).clip(-_HUGE, _HUGE)

    def loss(self, given: Layout | Floats) -> float:
        inputs = given if isinstance(given, np.ndarray) else self.inputs(given)
        return float(np.mean(self.residuals(inputs) ** 2))

    def centred(self, residuals: Floats, share: float) -> Floats:
        """Remove a share of what the best constant shift of the logits would explain."""
        directions = self._directions.reshape(residuals.size, -1)
        shift = np.linalg.lstsq(directions, residuals.ravel())[0]
        return np.asarray(residuals - share * self._directions @ shift)

    def errors(self, layout: Layout) -> Floats:
        """Return each row's largest error in a score."""
        predicted = self.predictor.scores(self.inputs(layout))
        return np.asarray(np.abs(predicted - self._given).max(axis=1) / self.scores.unit)

    def solved_by(self, layout: Layout) -> bool:
        return self.only_rounding(self.errors(layout))

    def only_rounding(self, errors: Floats) -> bool:
        """Tell whether the errors are so small that no other layout could do better."""
        usual, rounding = np.median(errors), self.scores.rounding
        return bool(
            usual <= rounding + _FLOAT32_NOISE and errors.max() <= 1.4 * rounding + _WORST_NOISE
        )
