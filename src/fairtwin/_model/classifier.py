"""People in, labels out: what most code needs of a model, and the exact kind that provers need."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Rationals
from fairtwin._base.exact import Rational
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain, Person, person_at
from fairtwin._model.float32 import SavedGraph
from fairtwin._model.network import Network
from fairtwin._model.noise import noisy_logits
from fairtwin._model.runner import Runner

#: No label wins by the margin asked for.
NOT_CLEAR_CUT = -1
#: The logits lie within about 2^-120 of a boundary that rationals cannot express.
UNDECIDED = -2

# Batches of this many neuron values stay in the processor's cache.
_BATCH_VALUES = 1 << 16
# A float32 sigmoid cannot tell logits closer than about 2^-22 to the boundary from the boundary.
_LEAST_ROBUST_LEAD = 2.0**-20
# Another framework sums in another order, so its error differs from the one seen here.
_ROUNDING_HEADROOM = 4


@dataclass(frozen=True, eq=False)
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

    @property
    @abstractmethod
    def cost(self) -> int:
        """About how many multiplications one person takes."""

    @abstractmethod
    def logits(self, points: Floats) -> Floats:
        """Map points [n, features] to float64 logits [n, outputs]: a guide, never a proof."""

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


@dataclass(frozen=True, eq=False)
class ExactClassifier(Classifier):
    network: Network
    #: What the network was folded from, if its rounding in float32 can be bounded.
    saved: SavedGraph | None = None
    #: The model that the network was read from, if it can be run here.
    runner: Runner | None = None
    #: The coarsest floats in which that model computes.
    precision: str = "float32"
    #: Gives the network for ``extended``, if this one differs from the model outside the domain.
    extension: Callable[[Floats], tuple[Network, dict[int, str]]] | None = None
    #: The model's name, if its outputs count as logits only because nothing says what they are.
    assumed: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Workers need only the network, and may lack the model's framework."""
        return vars(self) | {"runner": None, "extension": None}

    def extended(self, points: Floats) -> tuple[Classifier, dict[int, str]]:
        if self.extension is None:
            return self, {}
        network, faults = self.extension(points)
        return replace(self, network=network), faults

    @property
    def cost(self) -> int:
        return self.network.parameters

    def logits(self, points: Floats) -> Floats:
        parts = [self.network.forward(self.domain.encode(part)) for part in self._batches(points)]
        return np.concatenate(parts)

    def replay(self, person: Person) -> tuple[Rationals, Rationals]:
        return self.network.replay(self.domain.encode_exactly(person))

    def robust(self, points: Floats) -> Bools:
        inputs = self.domain.encode(points)
        with np.errstate(over="ignore", invalid="ignore"):
            fine = self.network.forward(inputs)
            coarse = self.network.forward(inputs.astype(np.float32))
            doubt = _ROUNDING_HEADROOM * np.abs(fine - coarse).max(axis=1) + _LEAST_ROBUST_LEAD
            if self.precision != "float32" and self.runner is None:
                doubt += noisy_logits(self.network, inputs, self.precision)[1].max(axis=1)
            leads = self.decision.leads(fine)
        good = np.asarray(leads.max(axis=1) > doubt)
        if self.runner is not None and good.any():
            real = self.runner.labels(self.runner.answer(points[good]))
            good[good] = real == leads[good].argmax(axis=1)
        return good

    def labels(self, points: Floats, margin: Rational = exact.ZERO) -> Ints:
        """Floats with an error bound settle all but near ties."""
        return np.concatenate([self._labels(part, margin) for part in self._batches(points)])

    def _labels(self, points: Floats, margin: Rational) -> Ints:
        inputs = self.domain.encode(points)
        logits, error = self.network.enclose(inputs, self.domain.encoding_error(inputs))
        leads = self.decision.leads(logits)
        with np.errstate(over="ignore", invalid="ignore"):
            room = leads.max(axis=1) - float(margin)
            size = np.abs(logits).max(axis=1) + float(margin + abs(self.decision.cut[0]))
            doubt = 2 * error.max(axis=1) + 8 * exact.UNIT * size + 2.0**-120
        labels: Ints = np.where(room > 0, leads.argmax(axis=1), NOT_CLEAR_CUT)
        close = np.flatnonzero(~(np.abs(room) > doubt))
        if len(close):
            distinct, where = np.unique(points[close], axis=0, return_inverse=True)
            settled = np.array([self.label(person_at(point), margin) for point in distinct])
            labels[close] = settled[where.ravel()]
        return labels

    def _batches(self, points: Floats) -> list[Floats]:
        widest = max(self.network.inputs, *(layer.size for layer in self.network.layers))
        size = max(64, _BATCH_VALUES // widest)
        return [points[start : start + size] for start in range(0, max(1, len(points)), size)]
