"""What makes twins a witness."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen_value
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Person
from fairtwin._model.link import Link
from fairtwin._query.goal import Goal

#: Stands for a strength or a limit that has no finite value.
HUGE = 1e300


@frozen_value
class Property(ABC):
    """Each pair of twins has a *strength*, and is a witness if that passes the ``limit``.

    A witness at some limit is one at every smaller limit too. Engines know nothing more of it.
    """

    #: As the user says it.
    name: ClassVar[str]
    decision: Decision
    limit: Rational = exact.ZERO

    def at(self, limit: Rational) -> Self:
        return replace(self, limit=limit)

    def record(self) -> dict[str, str]:
        """Return the limit as certificates and checkpoints hold it."""
        return {self.name: exact.decimal_text(self.limit)}

    def shown(self, strength: float, *, up: bool) -> float:
        """Return a strength or a limit in the user's units, rounded up or down."""
        return strength

    def in_float32(self, classifier: ExactClassifier, proved: float) -> float | None:
        """Return a limit that holds as the real model rounds, if ``proved`` holds exactly."""
        return None

    @property
    def level(self) -> tuple[Link, Link] | None:
        """The ``Level`` that the kernel's search follows, in place of the twins' leads."""
        return None

    @property
    @abstractmethod
    def linear(self) -> bool:
        """Whether the goals hold only witnesses, but for the last digits of irrational bounds."""

    @property
    @abstractmethod
    def comfort(self) -> float:
        """By how much a witness should pass the limit, for a reader to see that it does."""

    @property
    @abstractmethod
    def difference(self) -> Rational:
        """No goal's ``of_difference`` has a smaller bound. It rises with the limit."""

    @abstractmethod
    def goals(self, *, symmetric: bool) -> tuple[Goal, ...]:
        """Return goals that cover all witnesses, in either order if the twins are ``symmetric``.

        The same witnesses belong to a goal's position at every limit that they pass.
        """

    @abstractmethod
    def leads(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Map both twins' outputs [n, outputs] to two numbers, whose smaller is the strength.

        They are floats, and only guide searches.
        """

    @abstractmethod
    def judge(self, classifier: Classifier, a: Person, b: Person) -> tuple[int, int] | None:
        """Return the labels of twins that surely are a witness."""

    @abstractmethod
    def judge_many(self, classifier: Classifier, a: Floats, b: Floats) -> tuple[Bools, Bools]:
        """Tell which pairs of points surely are witnesses, and which may be."""

    @abstractmethod
    def robust(self, classifier: Classifier, a: Floats, b: Floats) -> Bools:
        """Tell which witnesses stay so, with room to spare, as users run the model."""

    @abstractmethod
    def strength(
        self, classifier: Classifier, a: Person, b: Person, labels: tuple[int, int]
    ) -> float:
        """Return a witness's exact strength, rounded down."""

    @abstractmethod
    def bound_by_leads(self, a: Floats, b: Floats, classes: Ints) -> Floats:
        """Return [..., goals]: no twins in a goal are stronger than this.

        ``a`` and ``b`` [..., classes] bound by how much each class leads in each twin's outputs.
        ``classes`` [2, goals] are the goals' own.
        """


def raw_range(decision: Decision, leads: Floats) -> tuple[Floats, Floats]:
    """Bound the only raw output, given how far [..., 2] it may lie below and above the cut."""
    cut = float(decision.cut[0])
    spare = 4 * exact.UNIT * (np.abs(np.nan_to_num(leads)) + abs(cut)) + 2.0**-120
    with np.errstate(over="ignore"):
        return cut - (leads + spare)[..., 0], cut + (leads + spare)[..., 1]
