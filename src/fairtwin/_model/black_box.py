"""A model that is run but not read. Its labels are the ones that it gives."""

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import field

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.classifier import NOT_CLEAR_CUT, Classifier
from fairtwin._model.domain import Person
from fairtwin._model.runner import (
    TAKE_BLANKS,
    UNEVEN,
    Answer,
    OutOfTimeError,
    RunError,
    Runner,
    Wanted,
)

# Its true cost is not known. This is that of a network whose run takes some ten microseconds.
_COST = 50_000
# A sum of probabilities can pass 1 by rounding.
_ROUNDING = 1e-2
# The lead of a label that the model gives against its own scores.
_SLIGHT = 2.0**-30
# A search asks for labels within this many batches of seeing the scores. This many are compared.
_REMEMBERED, _COMPARED = 4, 16
# Rounding moves no logit this far, even in half precision.
_CLEARLY = 0.05
# An infinite prediction counts as this, so that differences stay numbers.
_LARGEST_SCORE = 1e290


@frozen
class BlackBox(Classifier):
    """Every method may raise ``RunError``."""

    runner: Runner
    #: The part that has no exact reading, as a noun phrase.
    obstacle: str
    #: Whether it gives scores, and not labels alone.
    scored: bool = True
    #: Whether its labels were seen to go against its scores, as a tuned threshold's do.
    contrary: bool = False
    #: If given, a run raises ``OutOfTimeError`` once it has expired.
    clock: Clock | None = None
    #: The latest batches of points, with their logits.
    _seen: deque[tuple[Floats, Floats]] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))

    @property
    def cost(self) -> int:
        return _COST

    def logits(self, points: Floats) -> Floats:
        """Where a label goes against the scores, the logits are moved just enough to give it."""
        if not len(points):
            return np.zeros((0, self.decision.outputs))
        try:
            answer = self.answer(points, "both" if self.contrary else "scores")
        except RunError as error:
            valid = self.domain.valid(points)
            if valid.all() or isinstance(error, OutOfTimeError):
                raise
            # Searches and plots stray past the constraints, where a model owes no answer.
            logits = np.full((len(points), self.decision.outputs), np.nan)
            logits[valid] = self.logits(points[valid])
            return logits
        logits, labels = self.runner.logits(answer), answer.labels
        self._seen.append((points.copy(), logits.copy()))
        if labels is not None:
            rows = np.flatnonzero(self.decision.leads(logits).argmax(axis=1) != labels)
            if self.decision.outputs == 1:
                logits[rows, 0] = float(self.decision.cut[0]) + _SLIGHT * (2 * labels[rows] - 1)
            else:
                logits[rows, labels[rows]] = logits[rows].max(axis=1) + _SLIGHT
        return logits

    def outputs(self, points: Floats, *, as_scores: bool) -> tuple[bool, Floats]:
        """Return whether these are its own scores [n, outputs], or else raw outputs, and them."""
        answer = self.answer(points, "scores") if len(points) else None
        if answer is None:
            return False, np.zeros((0, self.decision.outputs))
        if self.runner.form == "logits" and not self.decision.regression:
            return False, self.runner.logits(answer)
        scores = answer.scores[0][:, -self.decision.outputs :].astype(np.float64)
        if as_scores:
            return True, np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
        # Floats tell tiny probabilities apart, and their odds may differ by any factor.
        precision = np.finfo(answer.scores[0].dtype)
        scores = np.clip(scores, float(precision.smallest_subnormal), 1 - float(precision.eps) / 2)
        return False, np.log(scores) - (np.log1p(-scores) if self.decision.outputs == 1 else 0)

    def replay(self, person: Person) -> tuple[Rationals, Rationals]:
        logits = self.shown_logits([person])[0]
        return exact.rationals(logits), exact.zeros(len(logits))

    def shown_logits(self, people: Sequence[Person]) -> Floats:
        return self.runner.logits(self.answer(_points(people), "scores"))

    def label(self, person: Person, margin: Rational = exact.ZERO) -> int:
        return int(self.labels(_points([person]), margin)[0])

    def labels(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        if not len(points):
            return np.zeros(0, dtype=np.int64)
        answer = self.answer(points, "both" if margin else "labels")
        labels = self.runner.labels(answer)
        self._require_as_seen(points, labels)
        if not margin:
            return labels
        lead = self.decision.leads(self.runner.logits(answer))[np.arange(len(labels)), labels]
        strict = (labels == 1) & (self.decision.outputs == 1)
        clear_cut = np.where(strict, lead > float(margin), lead >= float(margin))
        return np.where(clear_cut, labels, NOT_CLEAR_CUT)

    def robust(self, points: Floats) -> Bools:
        """Its rounding is not known, but often changes with the size of the batch."""
        good = self.domain.valid(points)
        again = self.labels(np.concatenate([points[good][::-1], points[good]]))
        good[good] = self.labels(points[good]) == again[: len(again) // 2][::-1]
        return good

    def answer(self, points: Floats, wanted: Wanted) -> Answer:
        """Run the model, and refuse a result that gives no decision."""
        runner, decision = self.runner, self.decision
        answer = runner.answer(points, self.clock, wanted)
        faults: list[tuple[Bools, str]] = []
        for scores in answer.scores[:1]:
            if max(2, scores.shape[1]) != decision.classes:
                raise RunError(f"{runner.subject}: {UNEVEN}")
            unscored, blank = np.isnan(scores).any(axis=1), points == self.domain.blanks
            if unscored.any() and blank[unscored].any(axis=1).all():
                row = np.where(unscored, blank.sum(axis=1), np.inf).argmin()
                raise RunError(
                    f"{runner.subject}: it returns NaN for someone with a missing value, "
                    f"{runner.person(points[row])}. {TAKE_BLANKS}"
                )
            faults.append((unscored, "NaN. Make it score every valid input"))
            if runner.form != "logits":
                beyond = (np.abs(scores - 0.5) > 0.5 + _ROUNDING).any(axis=1)
                faults.append((beyond, "a score that is no probability. Make it return those"))
        if answer.labels is not None:
            beyond = answer.labels >= decision.classes
            faults.append((beyond, "a further class. List all of them as 'labels' in the spec"))
        for rows, fault in faults:
            if rows.any():
                person = runner.person(points[rows.argmax()])
                raise RunError(
                    f"{runner.subject}: for {person}, it returns {fault}, or narrow the spec."
                )
        return answer

    def _require_as_seen(self, points: Floats, labels: Ints) -> None:
        """Refuse the model if people who were just scored in another batch lose their label.

        A search would otherwise see witnesses that it cannot replay, and report none.
        """
        rows, again = range(0, len(points), 1 + len(points) // _COMPARED), None
        for row, (batch, logits) in itertools.product(rows, self._seen):
            seen = logits[(batch == points[row]).all(axis=1)][:1]
            if len(seen) and self.decision.leads(seen)[0, labels[row]] < -_CLEARLY:
                # A model's own labels may go against its scores, so those are asked for.
                if again is None:
                    again = self.runner.logits(self.answer(points, "scores"))
                if not np.allclose(seen, again[row], _CLEARLY, _CLEARLY):
                    first, then = self.decision.scores(np.vstack([seen, again[row]]))
                    raise self.runner.inconsistent(points[row], first, then)


def _points(people: Sequence[Person]) -> Floats:
    return exact.floats(np.array(people, dtype=object))


def not_read(source: str, obstacle: str, wish: str, remedy: str) -> InputError:
    """Return the refusal of something that a black box cannot give."""
    return InputError(
        f"{wish} needs a model that is read exactly, but {source} can only be run, because of "
        f"{obstacle}. {remedy}"
    )
