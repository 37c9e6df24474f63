"""People in, labels out: what most code needs of a model, and the exact kind that provers need."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain, Person, person_at
from fairtwin._model.runner import Runner

#: No label wins by the margin asked for.
NOT_CLEAR_CUT = -1
#: The logits lie within about 2^-120 of a boundary that rationals cannot express.
UNDECIDED = -2


@frozen
class Classifier(ABC):
    domain: Domain
    decision: Decision
    #: A name for each class.
    label_names: tuple[str, ...]
    #: Sentences on what no result covers, because of how the model is made.
    caveats: tuple[str, ...] = field(default=(), kw_only=True)
    #: The features for which the model may also take a blank or an unknown text, as it does with
    #: an imputer or an encoder of its own. ``None`` stands for all: nothing is known of it.
    lenient: frozenset[int] | None = field(default=None, kw_only=True)
    #: The class that a person wants, if the spec says.
    favourable: int | None = field(default=None, kw_only=True)
    #: Why ``decision.scores`` are not the model's own, if they are not, and what to do about it.
    unscored: str | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def cost(self) -> int:
        """About how many multiplications one person takes."""

    @abstractmethod
    def logits(self, points: Floats) -> Floats:
        """Map points [n, features] to raw outputs [n, outputs]: a guide, never a proof."""

    @abstractmethod
    def replay(self, person: Person) -> tuple[Rationals, Rationals]:
        """Return one person's logits, and how far the true ones may lie from them."""

    @abstractmethod
    def labels(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        """Return ``label`` for each point."""

    @abstractmethod
    def robust(self, points: Floats) -> Bools:
        """Tell which points keep their label, with room to spare, as users run the model."""

    def extended(self, points: Floats) -> tuple["Classifier", dict[int, str]]:
        """Return a classifier that also holds at these points, which may lie outside the domain.

        With it come the positions of those at which it does not, each with a clause on why.
        """
        return self, {}

    def representatives(self, index: int) -> Floats | None:
        """Return a few valid values of a number, if the model takes any other for one of them."""
        return None

    def leads(self, points: Floats) -> Floats:
        """Map points to [n, classes]: by how much each label wins or loses, in floats."""
        return self.decision.leads(self.logits(points))

    def shown_logits(self, people: Sequence[Person]) -> Floats:
        """Return the logits [n, outputs] that a result states for one person or more."""
        return exact.floats(np.array([self.replay(person)[0] for person in people]))

    def label(self, person: Person, margin: Rational = exact.ZERO) -> int:
        """Return the label that wins by ``margin``, or ``NOT_CLEAR_CUT`` or ``UNDECIDED``."""
        logits, error = self.replay(person)
        result = NOT_CLEAR_CUT
        for label in range(self.decision.classes):
            if self.decision.region(label, margin, outer=False).hold(logits, error):
                return label
            if self.decision.region(label, margin, outer=True).hold(logits, -error):
                result = UNDECIDED
        return result


@frozen
class ExactClassifier(Classifier):
    """A model that is read exactly, so that results about it can be proved."""

    #: The model that was read, if it can be run here.
    runner: Runner | None = field(default=None, kw_only=True)
    #: The coarsest floats in which that model computes.
    precision: str = field(default="float32", kw_only=True)

    def __getstate__(self) -> dict[str, Any]:
        """Workers need only the reading, and may lack the model's framework."""
        return vars(self) | {"runner": None}

    @abstractmethod
    def fingerprint(self) -> str:
        """Return the SHA-256 of what the model computes, whatever file it came from."""

    @abstractmethod
    def enclose(self, points: Floats) -> tuple[Floats, Floats]:
        """Return float logits [n, outputs], and how far the exact ones may lie from them."""

    @abstractmethod
    def noisy_logits(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the same, and how far the real model's rounding may move them."""

    @abstractmethod
    def float32_margin(self, proved: float) -> float | None:
        """Return a margin that holds for the real model's rounding, if ``proved`` holds exactly."""

    def labels(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        """Floats with an error bound settle all but near ties."""
        logits, error = self.enclose(points)
        with np.errstate(over="ignore", invalid="ignore"):
            labels, room, doubt = self.decision.likely_labels(logits, margin)
            doubt = doubt + 2 * error.max(axis=1)
        labels = np.where(room > 0, labels, NOT_CLEAR_CUT)
        close = np.flatnonzero(~(np.abs(room) > doubt))
        if len(close):
            distinct, where = np.unique(points[close], axis=0, return_inverse=True)
            settled = np.array([self.label(person_at(point), margin) for point in distinct])
            labels[close] = settled[where.ravel()]
        return labels
