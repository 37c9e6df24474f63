"""A neural network that is read exactly."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base.arrays import Bools, Floats, Rationals
from fairtwin._base.frozen import frozen
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._model.domain import Person
from fairtwin._model.float32 import SavedGraph
from fairtwin._model.network import Network
from fairtwin._model.noise import noisy_logits

# Batches of this many neuron values stay in the processor's cache.
_BATCH_VALUES = 1 << 16
# A float32 sigmoid cannot tell logits closer than about 2^-22 to the boundary from the boundary.
_LEAST_ROBUST_LEAD = 2.0**-20
# Another framework sums in another order, so its error differs from the one seen here.
_ROUNDING_HEADROOM = 4


@frozen
class NetworkClassifier(ExactClassifier):
    network: Network
    #: What the network was folded from, if its rounding in float32 can be bounded.
    saved: SavedGraph | None = None
    #: Gives the network for ``extended``, if this one differs from the model outside the domain.
    extension: Callable[[Floats], tuple[Network, dict[int, str]]] | None = None
    #: The model's name, if its outputs count as logits only because nothing says what they are.
    assumed: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"extension": None}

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

    def fingerprint(self) -> str:
        """What an imputer fills in may show only in the stand-ins, and in no weight."""
        fingerprint, features = self.network.fingerprint(), self.domain.features
        if not (stand_ins := [features[index].stand_in for index in self.domain.flagged]):
            return fingerprint
        return hashlib.sha256(" ".join(map(str, (fingerprint, *stand_ins))).encode()).hexdigest()

    def enclose(self, points: Floats) -> tuple[Floats, Floats]:
        inputs = map(self.domain.encode, self._batches(points))
        parts = [self.network.enclose(x, self.domain.encoding_error(x)) for x in inputs]
        logits, error = map(np.concatenate, zip(*parts, strict=True))
        return logits, error

    def noisy_logits(self, points: Floats) -> tuple[Floats, Floats]:
        return noisy_logits(self.network, self.domain.encode(points), self.precision)

    def float32_margin(self, proved: float) -> float | None:
        return self.saved.margin(self.domain, self.decision, proved) if self.saved else None

    def _batches(self, points: Floats) -> list[Floats]:
        widest = max(self.network.inputs, *(layer.size for layer in self.network.layers))
        size = max(64, _BATCH_VALUES // widest)
        return [points[start : start + size] for start in range(0, max(1, len(points)), size)]
