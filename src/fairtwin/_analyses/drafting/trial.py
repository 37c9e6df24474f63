"""Running the model on the rows, which is the only check that a recipe is the right one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairtwin._analyses.drafting.features import arrange, domain_of
from fairtwin._analyses.drafting.recipe import Recipe
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.classifier import ExactClassifier
from fairtwin._model.decision import Decision
from fairtwin._readers.models.matching import match
from fairtwin._readers.models.model import Model

# A confident mistake counts as much as one of this probability, so that a few cannot dominate.
_LEAST_PROBABILITY = 1e-3
_STANDARD_ERRORS = 3


@dataclass(frozen=True, eq=False)
class Score:
    accuracy: float
    #: The accuracy of always answering the commonest class.
    majority: float
    #: Each row's log loss, which tells recipes apart more finely than the accuracy.
    losses: Floats

    @property
    def informed(self) -> bool:
        """Whether the model beats the commonest class by more than chance."""
        error = np.sqrt(self.majority * (1 - self.majority) / len(self.losses))
        return bool(self.accuracy > self.majority + 2 * error)

    def beats(self, other: "Score") -> bool:
        """Tell whether this is better on the same rows, by more than chance."""
        gain = other.losses - self.losses
        clear = gain.mean() * np.sqrt(len(gain)) > _STANDARD_ERRORS * gain.std()
        return bool(clear) and self.accuracy > max(self.majority, other.accuracy)


@dataclass(frozen=True, eq=False)
class Trial:
    model: Model
    columns: Sequence[Observed]
    #: Each row's class, or NaN.
    classes: Floats

    @cached_property
    def rows(self) -> Ints:
        """The rows that have a label and every column."""
        gaps = np.isnan(self.classes)
        for column in self.columns:
            gaps |= np.isnan(column.numbers)
        return np.flatnonzero(~gaps)

    def score(self, recipe: Recipe, most_rows: int | None = None) -> Score:
        """Score a recipe of the right width on all rows, or on some spread over the table."""
        rows = self.rows[:: 1 + (len(self.rows) - 1) // (most_rows or len(self.rows))]
        inputs, decision = arrange(self.columns, recipe), Decision(self.model.network.outputs)
        network, domain = match(self.model, domain_of(inputs), "the recipe")
        classifier = ExactClassifier(domain, decision, (), network)
        points = np.stack([entry.numbers[rows] for entry in inputs], axis=1)
        truth = self.classes[rows].astype(np.int64)
        with np.errstate(all="ignore"):
            scores = decision.scores(classifier.logits(points))
        losses = -np.log(np.fmax(scores[np.arange(len(rows)), truth], _LEAST_PROBABILITY))
        accuracy = float(np.mean(scores.argmax(axis=1) == truth))
        return Score(accuracy, float(np.bincount(truth).max() / len(rows)), losses)
