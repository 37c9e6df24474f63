"""Running the model on the rows, which is the only check that a recipe is the right one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairtwin._analyses.drafting.features import Input, domain_of, points_of, prepare
from fairtwin._analyses.drafting.recipe import Recipe
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._model.decision import Decision
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.running.opaque import AnyModel

_STANDARD_ERRORS = 3
# A confident mistake counts as much as one of this probability, so that a few cannot dominate.
_LEAST_PROBABILITY = 1e-3
_BALANCING_ROUNDS = 12
# A model that is fed numbers far larger than it was trained on is this sure of nearly everyone.
_SURE = 0.999


@dataclass(frozen=True, eq=False)
class Score:
    accuracy: float
    #: The accuracy of always answering the commonest class.
    majority: float
    #: The area under the ROC curve, averaged over the classes. Class weights do not move it.
    auc: float
    #: Each row's part in the AUC's sampling error (DeLong): their squares sum to its variance.
    influence: Floats
    #: Whether the model is sure of most rows, and yet no more accurate than the majority.
    overconfident: bool
    #: The log loss once the classes' shares are set right, which class weights do not move either.
    loss: float

    @property
    def informed(self) -> bool:
        """Whether the model beats guessing by more than chance."""
        clear = self.auc - 0.5 > 2 * self._error(self.influence)
        return bool(clear) and not self.overconfident

    @staticmethod
    def _error(influence: Floats) -> float:
        """A few rows can be ranked perfectly by chance, which their spread does not show."""
        return max(float(np.linalg.norm(influence)), 1 / len(influence))

    def beats(self, other: "Score", errors: float = _STANDARD_ERRORS) -> bool:
        """Tell whether this is better on the same rows, by more than chance."""
        if not self.informed or other.overconfident:
            return self.informed
        error = self._error(self.influence - other.influence)
        return bool(self.auc - other.auc > errors * error)


@dataclass(frozen=True, eq=False)
class Trial:
    model: AnyModel
    columns: Sequence[Observed]
    #: Each row's class, or NaN.
    classes: Floats

    @cached_property
    def rows(self) -> Ints:
        """The rows that have a label and every column."""
        return complete_rows([*self.columns, Observed("", self.classes)])

    def score(self, recipe: Recipe, most_rows: int | None = None) -> Score:
        """Score a recipe of the right width on all rows, or on some spread over the table."""
        return self.score_of(prepare(self.columns, recipe), most_rows)

    def score_of(self, inputs: Sequence[Input], most_rows: int | None = None) -> Score:
        rows = self.rows[:: 1 + (len(self.rows) - 1) // (most_rows or len(self.rows))]
        truth = self.classes[rows].astype(np.int64)
        with np.errstate(all="ignore"):
            logits = logits_of(self.model, inputs, rows)
            decision = Decision(logits.shape[1])
            scores, leads = decision.scores(logits), np.nan_to_num(decision.leads(logits))
        scores, leads = (
            np.pad(x, [(0, 0), (0, max(0, truth.max() + 1 - x.shape[1]))]) for x in (scores, leads)
        )
        accuracy = float(np.mean(scores.argmax(axis=1) == truth))
        majority = float(np.bincount(truth).max() / len(rows))
        sure = not np.median(scores.max(axis=1)) < _SURE
        curves = [_curve(leads[:, label], truth == label) for label in np.unique(truth)]
        auc, influence = (np.mean(part, axis=0) for part in zip(*curves, strict=True))
        overconfident = sure and accuracy <= majority
        return Score(accuracy, majority, float(auc), influence, overconfident, _loss(scores, truth))


def complete_rows(columns: Sequence[Observed]) -> Ints:
    return np.flatnonzero(~np.any([np.isnan(column.numbers) for column in columns], axis=0))


def logits_of(model: AnyModel, inputs: Sequence[Input], rows: Ints) -> Floats:
    """Run the model on complete rows, as the spec of ``inputs`` would feed it."""
    return plain_classifier(model, domain_of(inputs), "the recipe").logits(points_of(inputs, rows))


def _loss(scores: Floats, truth: Ints) -> float:
    shares = np.bincount(truth, minlength=scores.shape[1]) / len(truth)
    scores = np.fmax(scores, _LEAST_PROBABILITY)
    for _ in range(_BALANCING_ROUNDS):
        scores = scores * shares / np.fmax(scores.mean(axis=0), _LEAST_PROBABILITY)
        scores /= scores.sum(axis=1, keepdims=True)
    return float(-np.log(scores[np.arange(len(truth)), truth]).mean())


def _curve(scores: Floats, positive: Bools) -> tuple[float, Floats]:
    """Return the AUC of one class against the rest, and each row's influence on it."""
    if positive.all():
        return 0.5, np.zeros(len(scores))

    def share_below(of: Floats, among: Floats) -> Floats:
        ranked = np.sort(among)
        return (ranked.searchsorted(of, "left") + ranked.searchsorted(of, "right")) / 2 / len(among)

    wins = share_below(scores[positive], scores[~positive])
    losses = 1 - share_below(scores[~positive], scores[positive])
    influence = np.empty(len(scores))
    influence[positive] = (wins - wins.mean()) / len(wins)
    influence[~positive] = (losses - wins.mean()) / len(losses)
    return float(wins.mean()), influence
