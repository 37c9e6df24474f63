"""Judging recipes by how well the model then predicts the label column."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice, permutations

import numpy as np

from fairtwin._analyses.drafting.candidates import variations
from fairtwin._analyses.drafting.features import Layout, logits_of, predictions_of, prepare
from fairtwin._analyses.drafting.profiling import Profile, complete_rows
from fairtwin._analyses.drafting.recipe import Recipe
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.errors import InputError
from fairtwin._base.frozen import frozen
from fairtwin._base.statistics import auc_influence, mean_auc
from fairtwin._model.decision import Decision
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel

#: Recipes are compared on this many rows.
SAMPLE = 4000

_MOST_TRIED = 240
# Every order is tried for a category with up to this many values.
_MOST_PERMUTED = 4
# Without a model to ask, a column with more values than this is taken for a score.
_MOST_CLASSES = 50
# A difference of AUCs is clear at this many standard errors, and may be chance under that many.
_CLEAR, _CHANCE = 3, 1.5
# A confident mistake counts as much as one of this probability, so that a few cannot dominate.
_LEAST_PROBABILITY = 1e-3
_BALANCING_ROUNDS = 12
# A model that is fed numbers far larger than it was trained on is this sure of nearly everyone.
_SURE = 0.999


@frozen
class Metrics:
    accuracy: float
    #: The accuracy of always answering the commonest class.
    majority: float
    #: Unlike the accuracy, it does not move with class weights.
    auc: float
    #: Each row's part in the AUC's sampling error.
    influence: Floats
    #: Whether the model is sure of most rows, and yet no more accurate than the majority.
    overconfident: bool
    #: The log loss once the classes' shares are set right, which class weights do not move either.
    loss: float

    @property
    def beats_guessing(self) -> bool:
        return self.auc - 0.5 > 2 * _standard_error(self.influence) and not self.overconfident

    def beats(self, other: "Metrics", errors: float = _CLEAR) -> bool:
        """Tell whether this is better on the same rows, by more than chance."""
        if not self.beats_guessing or other.overconfident:
            return self.beats_guessing
        return self.auc - other.auc > errors * _standard_error(self.influence - other.influence)


@frozen
class Evaluator:
    model: AnyModel
    columns: Sequence[Profile]
    #: Its numbers are the rows' classes.
    label: Profile

    @cached_property
    def rows(self) -> Ints:
        return complete_rows([*self.columns, self.label])

    def metrics(self, layout: Layout | Recipe, most_rows: int | None = SAMPLE) -> Metrics:
        """Run the model on some rows that are spread over the table, or on all."""
        layout = prepare(self.columns, layout) if isinstance(layout, Recipe) else layout
        rows = self.rows[:: 1 + (len(self.rows) - 1) // (most_rows or len(self.rows))]
        truth = self.label.numbers[rows].astype(np.int64)
        with np.errstate(all="ignore"):
            logits = logits_of(self.model, layout, rows)
            decision = Decision(logits.shape[1])
            scores, leads = decision.scores(logits), np.nan_to_num(decision.leads(logits))
        absent = [(0, 0), (0, max(0, truth.max() + 1 - decision.classes))]
        scores, leads = np.pad(scores, absent), np.pad(leads, absent)
        accuracy = float(np.mean(scores.argmax(axis=1) == truth))
        majority = float(np.bincount(truth).max() / len(rows))
        auc, sure = mean_auc(leads, truth), not np.median(scores.max(axis=1)) < _SURE
        return Metrics(
            accuracy,
            majority,
            0.5 if auc is None else auc,
            auc_influence(leads, truth),
            sure and accuracy <= majority,
            _balanced_log_loss(scores, truth),
        )

    def ranked(self, recipes: Sequence[Recipe]) -> list[tuple[Recipe, Metrics]]:
        """Try the ``variations`` of recipes that have the model's width. The best comes first."""
        distinct: dict[object, tuple[Recipe, Metrics]] = {}
        for recipe in islice(variations(self.columns, recipes), _MOST_TRIED):
            # A model that names its inputs refuses them in another order.
            with contextlib.suppress(InputError):
                found = self.metrics(recipe)
                # Recipes with the same figures give the same inputs, and the simplest came first.
                distinct.setdefault((found.auc, found.loss), (recipe, found))
        by_auc = sorted(distinct.values(), key=lambda x: (not x[1].beats_guessing, -x[1].auc))
        # Among those that chance could have put first, the loss tells recipes apart more finely.
        close = [pair for pair in by_auc if not by_auc[0][1].beats(pair[1], _CHANCE)]
        return sorted(close, key=lambda pair: pair[1].loss) + [p for p in by_auc if p not in close]

    def better_order(self, recipe: Recipe) -> Profile | None:
        """Return a category with its values in an order that the labels clearly favour."""
        reordered = (
            (column, column.with_values(values))
            for column in self.columns
            if column.encoding is None and len(column.values) <= _MOST_PERMUTED
            for values in islice(permutations(column.values), 1, None)
        )
        current, aucs = self.metrics(recipe), {}
        for old, new in islice(reordered, _MOST_TRIED):
            other = replace(self, columns=[new if c is old else c for c in self.columns])
            with contextlib.suppress(InputError):
                if (found := other.metrics(recipe)).beats(current):
                    aucs[new] = found.auc
        return max(aucs, key=aucs.__getitem__, default=None)


def r_squared(model: AnyModel, layout: Layout, label: Profile | None) -> float | None:
    """Return the share of the label's variance that a regressor explains, if it has any."""
    if label is None or label.values or label.free_text:
        return None
    rows = complete_rows([label, *(entry.column for entry in layout)])
    if not len(rows) or not (truth := label.numbers[rows]).var():
        return None
    with np.errstate(all="ignore"):
        missed = np.mean((predictions_of(model, layout, rows) - truth) ** 2) / truth.var()
    return float(1 - np.nan_to_num(missed, nan=np.finfo(float).max))


def classes_of(
    label: Profile | None, model: AnyModel | None
) -> tuple[Profile | None, tuple[str, ...]]:
    """Return the label column as the model's classes, if its values can be those.

    Their names follow, unless the model or the numbers 0, 1, ... give them.
    """
    if label is None or label.free_text or not 0 < len(label.distinct) <= _MOST_CLASSES:
        return None, ()
    # A black box that does not name its classes tells how many it has only when it is run.
    unknown = isinstance(model, OpaqueModel) and not model.labels
    count = max(2, model.outputs if model and not unknown else len(label.distinct))
    for names in (model.labels if model else None) or (), tuple(range(count)):
        if len((classes := label.with_values(names)).present) == len(label.present):
            return classes, ()
    classes = label.as_category
    return (
        (classes, tuple(map(str, classes.values))) if len(classes.values) == count else (None, ())
    )


def _standard_error(influence: Floats) -> float:
    """A few rows can be ranked perfectly by chance, which their spread does not show."""
    return max(float(np.linalg.norm(influence)), 1 / len(influence))


def _balanced_log_loss(scores: Floats, truth: Ints) -> float:
    shares = np.bincount(truth, minlength=scores.shape[1]) / len(truth)
    scores = np.fmax(scores, _LEAST_PROBABILITY)
    for _ in range(_BALANCING_ROUNDS):
        scores = scores * shares / np.fmax(scores.mean(axis=0), _LEAST_PROBABILITY)
        scores /= scores.sum(axis=1, keepdims=True)
    return float(-np.log(scores[np.arange(len(truth)), truth]).mean())
