"""The real model, in its own framework: people in, its scores and labels out."""

import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.clock import Clock
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.input_map import Columns, InputMap

#: What a model's scores are. A log-softmax counts as logits.
Form: TypeAlias = Literal["logits", "sigmoid", "softmax"]
#: Which part of an answer is needed. A runtime may give more.
Wanted: TypeAlias = Literal["scores", "labels", "both"]

# A batch holds at most this many people, and this many numbers, to keep the model's memory small.
_BATCH_PEOPLE, _BATCH_NUMBERS = 1 << 15, 1 << 21
# Batches start this small, and are then sized to take about this long.
_FIRST_BATCH, _BATCH_SECONDS = 256, 0.4
# What a batch may take in a graph with a loop, where the run's own time limit does not apply.
_PATIENCE_SECONDS = 2
# Characters shown from each end of another library's message.
_ERROR_END = 140
# An infinite logit, as a log-softmax may give, counts as this large.
_LARGEST_LOGIT = 1e100

UNEVEN = (
    "the shape of its result changes with the batch. Make it return one score, or one row of "
    "scores, for each input."
)
TAKE_BLANKS = "Make it take a blank there, or remove missing = true from the spec."


class RunError(InputError):
    """The real model failed, or gave an answer that cannot be used."""


class OutOfTimeError(RunError):
    """The real model was stopped before it answered."""


class Answer(NamedTuple):
    #: Each output [n, width] that holds scores, in the model's own precision.
    scores: tuple[NDArray[Any], ...]
    #: The position of each person's class, if the model names one.
    labels: Ints | None = None

    @classmethod
    def joined(cls, parts: Sequence["Answer"], people: int | None = None) -> "Answer":
        """Put the answers to several batches together, up to this many people."""
        outputs = zip(*(part.scores for part in parts), strict=True)
        labels = [part.labels for part in parts if part.labels is not None]
        return cls(
            tuple(np.concatenate(output)[:people] for output in outputs),
            np.concatenate(labels)[:people] if labels else None,
        )

    def with_label(self) -> "Answer":
        """Take the last column of whole numbers for the labels, unless there are labels."""
        whole = [i for i, x in enumerate(self.scores) if x.shape[1] == 1 and not (x % 1).any()]
        if self.labels is not None or not whole:
            return self
        rest = tuple(x for i, x in enumerate(self.scores) if i != whole[-1])
        return Answer(rest, self.scores[whole[-1]][:, 0].astype(np.int64))


class Runtime(ABC):
    """One model, ready to run."""

    #: What runs it, for messages.
    name: str
    #: The number of people that the model takes at a time, if that is fixed.
    batch: int | None = None
    #: What its scores are, if the framework says so.
    form: Form | None = None
    #: The names of its classes, if it names them in its labels.
    classes: tuple[str, ...] | None = None
    #: Its last operation in lower case, such as "dense" or "relu", if that is known.
    ending = ""
    #: Whether it is given a data frame or a matrix of any values, and not tensors.
    takes_tables = False

    @abstractmethod
    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        """Run one batch. A runtime that can be stopped stops when the clock expires."""

    def for_polars(self) -> "Runtime | None":
        """Return the same model, given frames of Polars, if it is given frames at all."""
        return None


@dataclass
class _Pace:
    """Sizes batches so that a slow model sees the clock often, and a quick one few calls."""

    size: float = _FIRST_BATCH
    #: The shortest call so far, which smaller batches would not shorten.
    overhead: float = math.inf

    def note(self, people: int, seconds: float) -> None:
        self.overhead = min(self.overhead, seconds)
        fitting = people * (_BATCH_SECONDS + 2 * self.overhead) / max(seconds, 1e-6)
        if fitting > self.size or people >= int(self.size):
            self.size = max(1, min(fitting, _BATCH_PEOPLE))


@frozen
class Runner:
    runtime: Runtime
    #: The file's path or the object's class, for messages.
    source: str
    domain: Domain
    inputs: InputMap
    decision: Decision
    form: Form = "logits"
    #: Whether the labels that the model names count, or else the decision's threshold.
    own_labels: bool = True
    #: Whether the model is known to return a label, which may be a float, as after ``round``.
    returns_label: bool = False
    _pace: _Pace = field(default_factory=_Pace)

    @property
    def subject(self) -> str:
        """The source, to open a message."""
        return re.sub("^the ", "The ", self.source)

    @property
    def quick_batch(self) -> int:
        """How many people it has been seen to run in a moment."""
        return int(self._pace.size)

    def answer(self, points: Floats, clock: Clock | None = None, wanted: Wanted = "both") -> Answer:
        """Run the model on one point [n, features] or more. Raises ``RunError``."""
        fixed, start, parts = self.runtime.batch, 0, []
        padded = np.concatenate([points, points[[-1] * (-len(points) % (fixed or 1))]])
        while start < len(padded):
            if clock is not None and clock.expired:
                raise OutOfTimeError(clock.reason)
            size = fixed or max(1, min(self.quick_batch, _BATCH_NUMBERS // self.domain.width))
            some, before = padded[start : start + size], time.monotonic()
            limit = clock or Clock(_PATIENCE_SECONDS)
            parts.append(self._batch(some, limit, wanted if self.own_labels else "scores"))
            self._pace.note(len(some), time.monotonic() - before)
            start += size
        if len({tuple(x.shape[1] for x in part.scores) for part in parts}) > 1:
            raise RunError(f"{self.subject}: {UNEVEN}")
        answer = Answer.joined(parts, len(points))
        if self.decision.regression and answer.labels is not None:
            # Whole points look like the numbers of classes.
            return Answer(answer.scores or (answer.labels[:, None].astype(np.float64),))
        if answer.labels is not None and (least := int(answer.labels.min())) < 0:
            raise RunError(f"{self.subject}: {no_class(least)}")
        answer = answer.with_label() if self.returns_label else answer
        return answer if self.own_labels or not answer.scores else Answer(answer.scores)

    def logits(self, answer: Answer) -> Floats:
        """Return the logits [n, outputs] behind an answer. A label alone counts as certain."""
        if not answer.scores:
            assert answer.labels is not None
            certain = np.eye(self.decision.classes, dtype=np.float32)[answer.labels]
            return self._from_probabilities(certain, "softmax")
        if self.form == "logits":
            given = answer.scores[0].astype(np.float64)
            raw = self.decision.link.raw(given) if self.decision.regression else given
            return np.clip(raw, -_LARGEST_LOGIT, _LARGEST_LOGIT)
        return self._from_probabilities(answer.scores[0], self.form)

    def labels(self, answer: Answer) -> Ints:
        if answer.labels is not None:
            return answer.labels
        logits = self.logits(answer)
        if self.decision.outputs == 1:
            cut = np.inf if self.decision.threshold is None else float(self.decision.cut[0])
            return (logits[:, 0] > cut).astype(np.int64)
        return np.asarray(answer.scores[0].argmax(axis=1))

    def person(self, point: Floats) -> str:
        """Show one point in a message."""
        pairs = zip(self.domain.features, point.tolist(), strict=True)
        return ", ".join(f"{feature.name}={quote(feature.show(x))}" for feature, x in pairs)

    def inconsistent(self, point: Floats, first: Floats, then: Floats) -> RunError:
        """Return the refusal of a model that gave two answers for one point."""
        shown = (", ".join(f"{x:.6g}" for x in result) for result in (first, then))
        return RunError(
            f"{self.subject}: it answers differently on the same input, so twins cannot be "
            f"compared. For {self.person(point)}, it gives {' and then '.join(shown)}. It is "
            "random, or depends on its batch. Remove dropout, and whatever mixes the rows of a "
            "batch, such as get_dummies or a scaler that is fitted on each call."
        )

    def _batch(self, points: Floats, clock: Clock, wanted: Wanted) -> Answer:
        columns = self.inputs.columns(points)
        try:
            with np.errstate(all="ignore"):
                return self.runtime.run(columns, clock, wanted)
        except RunError as error:
            raise type(error)(f"{self.subject}: {error}") from None
        except Exception as error:
            if name := self._failing_blank(points, clock):
                raise RunError(
                    f"{self.subject}: it fails in {self.runtime.name} ({failure(error)}) where "
                    f"{quote(name)} is missing. {TAKE_BLANKS}"
                ) from error
            raise RunError(
                f"{self.subject}: it fails in {self.runtime.name} ({failure(error)}) on a batch of "
                f"{len(points):,} inputs, the first being {self.person(points[0])}. Make it "
                "accept any batch of inputs that the spec allows, or correct the spec."
            ) from error

    def _failing_blank(self, points: Floats, clock: Clock) -> str | None:
        """Name a feature whose missing value makes the model fail where it otherwise runs."""

        def runs(point: Floats) -> bool:
            batch = np.tile(point, (self.runtime.batch or 2, 1))
            try:
                with np.errstate(all="ignore"):
                    self.runtime.run(self.inputs.columns(batch), clock, "both")
            except Exception:
                return False
            return True

        blanks = self.domain.blanks
        lacking = np.flatnonzero((points == blanks).any(axis=0))
        whole = np.where(points[0] == blanks, self.domain.low, points[0])
        for index in lacking if len(lacking) and runs(whole) else ():
            if not runs(np.where(np.arange(len(whole)) == index, blanks, whole)):
                return self.domain.names[index]
        return None

    def _from_probabilities(self, given: NDArray[Any], form: Form) -> Floats:
        """Scores of 0 and 1 become the largest logits that their precision can tell from them."""
        least = float(np.finfo(given.dtype).eps) / 2
        p = np.clip(given.astype(np.float64), least, 1 - least)
        if self.decision.outputs > 1:
            return np.asarray(np.log(p) - (np.log1p(-p) if form == "sigmoid" else 0))
        logits, cut = np.log(p[:, -1:]) - np.log1p(-p[:, -1:]), float(self.decision.cut[0])
        # A forest's score can be the threshold itself, so logarithms must not decide the side.
        above = given[:, -1:] > given.dtype.type(float(self.decision.threshold or 0))
        raised, lowered = np.maximum(logits, cut + 2.0**-40), np.minimum(logits, cut)
        return np.asarray(np.where(above, raised, lowered))


def no_class(given: object) -> str:
    return (
        f"it returns {quote(given)}, which is neither a score nor one of its classes. Make it "
        "return scores, or list the classes as 'labels' in the spec."
    )


def failure(error: Exception) -> str:
    """Show a framework's error on one line. Its cause often stands at the very end."""
    text = " ".join(str(error).split())
    if len(text) > 2 * _ERROR_END:
        text = f"{text[:_ERROR_END]} ... {text[-_ERROR_END:]}"
    return f"{type(error).__name__} {text!r}"
