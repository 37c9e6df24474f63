"""What a repaired model should stay close to: the original's scores, or the true labels."""

from abc import ABC, abstractmethod
from functools import reduce

import autograd.numpy as anp
import numpy as np

from fairtwin._analyses.repair.parts import Part
from fairtwin._analyses.repair.subject import Subject
from fairtwin._analyses.repair.tuning import Traced
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen, frozen_value
from fairtwin._model.network import Network

# In a made-up row, each unprotected feature comes from another row with this chance.
_MIXING = 0.2
# Scores are also compared this many times steeper around the boundary, where decisions change.
_SHARPNESS = 8
# Balancing one class against the others unbalances those a little, so it is done again.
_BALANCING_PASSES = 4
# Known labels tip the balance only if a class's recall would otherwise move by more than this.
_HARMLESS = 0.02
_TRIALS = 21


@frozen
class Examples:
    #: [n, inputs]: the model's own inputs.
    inputs: Floats
    #: [n, outputs]
    targets: Floats

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, chosen: Ints | slice) -> "Examples":
        return Examples(self.inputs[chosen], self.targets[chosen])


@frozen_value
class Aim(ABC):
    subject: Subject

    @abstractmethod
    def examples(self, rows: Part, wanted: int, rng: np.random.Generator) -> Examples:
        """Return the rows first, and then any made-up ones, up to ``wanted`` in all."""

    @abstractmethod
    def loss(self, logits: Traced, examples: Examples) -> Traced:
        """Return the mean loss of the logits [n, outputs]."""

    def shift(self, network: Network, rows: Part) -> Floats:
        """Return what to add to the trained network's logits."""
        return np.zeros(network.outputs)

    @property
    def _separate(self) -> bool:
        """Whether each logit has its own sigmoid, which the loss must match."""
        model = self.subject.model
        return model.network.outputs == 1 or model.head.scores == "sigmoid"


class FitLabels(Aim):
    def examples(self, rows: Part, wanted: int, rng: np.random.Generator) -> Examples:
        assert rows.labels is not None
        outputs = self.subject.model.network.outputs
        truth = rows.labels[:, None] == (np.arange(outputs) if outputs > 1 else 1)
        return Examples(self.subject.inputs(rows.points), truth.astype(np.float64))

    def loss(self, logits: Traced, examples: Examples) -> Traced:
        return _log_loss(logits, examples.targets, self._separate)


class KeepScores(Aim):
    """The closest fair score lies between the twins' scores, so it changes no one else's label."""

    def examples(self, rows: Part, wanted: int, rng: np.random.Generator) -> Examples:
        # The original can score anyone, so a few rows need not be learnt by heart.
        query, points = self.subject.query, rows.points
        own, other = points[rng.integers(len(points), size=(2, max(0, wanted - len(points))))]
        mixed = np.where((rng.random(own.shape) < _MIXING) & ~query.is_protected, other, own)
        inputs = self.subject.inputs(np.concatenate([points, mixed]))
        return Examples(inputs, self.subject.model.network.forward(inputs))

    def loss(self, logits: Traced, examples: Examples) -> Traced:
        decision, single = self.subject.query.classifier.decision, logits.shape[1] == 1
        cut = float(decision.cut[0]) if single else 0.0
        scores = _scores(examples.targets, self._separate)
        sharp = _scores(_SHARPNESS * (examples.targets - cut), single)
        steep = _log_loss(_SHARPNESS * (logits - cut), sharp, single)
        return _log_loss(logits, scores, self._separate) + steep / _SHARPNESS

    def shift(self, network: Network, rows: Part) -> Floats:
        """Give each class to about as many rows as before, so that it keeps its recall."""
        leads, inputs = (
            self.subject.query.classifier.decision.leads,
            self.subject.inputs(rows.points),
        )
        before = leads(self.subject.model.network.forward(inputs)).argmax(axis=1)
        logits, shift = network.forward(inputs), np.zeros(network.outputs)

        def harm(trial: Floats) -> float:
            after = leads(logits + trial).argmax(axis=1)
            return max(_HARMLESS, _recall_moved(before, after, rows.labels))

        for output in list(range(network.outputs)) * min(network.outputs, _BALANCING_PASSES):
            label, now = output if network.outputs > 1 else 1, leads(logits + shift)
            ranked, changed = np.sort(now[:, label]), (now.argmax(axis=1) != before).sum()
            # The first trial keeps the count. The others move it by up to a quarter of the changes.
            extra = sorted(np.linspace(-changed / 4, changed / 4, _TRIALS).round(), key=abs)
            others = [n for x in extra if 0 < (n := int((before != label).sum() + x)) < len(ranked)]
            unit = np.eye(network.outputs)[output]
            trials = [shift - unit * (ranked[n - 1] + ranked[n]) / 2 for n in others]
            shift = min(trials, key=harm) if trials and changed else shift
        return shift


def _recall_moved(before: Ints, after: Ints, truth: Ints | None) -> float:
    if truth is None:
        return 0.0
    gained = np.bincount(truth, (after == truth).astype(np.float64) - (before == truth))
    return float(np.abs(gained / np.maximum(np.bincount(truth), 1)).max())


def _scores(logits: Floats, separate: bool) -> Floats:
    total = np.logaddexp(0, logits) if separate else np.logaddexp.reduce(logits, 1, keepdims=True)
    return np.asarray(np.exp(logits - total))


def _log_loss(logits: Traced, scores: Floats, separate: bool) -> Traced:
    # Not autograd's logsumexp, whose module takes seconds to load.
    total = anp.logaddexp(0, logits) if separate else reduce(anp.logaddexp, logits.T)
    return (anp.sum(total) - anp.sum(scores * logits)) / len(scores)
