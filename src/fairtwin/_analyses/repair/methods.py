"""The two methods. Both fine-tune in rounds, and keep the step that does best on validation rows.

``blind`` cuts the protected inputs off first. ``retrain`` looks for witnesses before each round,
among the rows and all over the domain, and pays for the gap between the twins' logits.
"""

import contextlib

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.misc.optimizers import adam

from fairtwin._analyses.repair.aims import Aim, Examples
from fairtwin._analyses.repair.parts import Parts
from fairtwin._analyses.repair.tuning import Changes, Traced, Tunable
from fairtwin._analyses.repair.witnesses import TRIES, Pairs, worst_pairs
from fairtwin._base.arrays import Floats
from fairtwin._base.clock import Clock
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.twins import Twins
from fairtwin._model.network import Network
from fairtwin._results.repair import Method
from fairtwin._writers.ties import Ties

#: For each round: Adam's step size, and what ``retrain`` pays for a gap of 1 between twins.
_ROUNDS = ((0.01, 0.1), (0.01, 0.2), (0.005, 0.4), (0.003, 0.8), (0.001, 0.8), (0.0003, 0.8))
_BATCH = 256
_EPOCHS_A_ROUND = 3
_STEPS_A_ROUND = 60, 400
_LOOKS_A_ROUND = 8
# More rows than this would slow each look, and each search for witnesses, and add little.
_MOST_ROWS = 8000
# For each random person of the domain, this many rows are looked at.
_ROWS_A_DRAW = 4
# Work between two glances at the clock is sized to the network, which applies about this many
# weights a second. The examples then take this share of the time, and a look that share.
_WEIGHTS_A_SECOND, _EXAMPLES_SHARE, _LOOK_SHARE = 4e9, 1 / 8, 1 / 32
# Where the aim can make up examples, a small table is filled up to this many.
_MOST_EXAMPLES = 30_000
# Of each batch of pairs. The rest are rows, whose twins matter most.
_DOMAIN_PAIRS = 32
# In choosing a step, witnesses for 1% of the rows, or of the domain, weigh as 0.02 of log loss.
_WITNESS_COST = 2.0


class _OutOfTimeError(Exception):
    """The only way out of autograd's optimisers."""


def train(
    aim: Aim, parts: Parts, method: Method, ties: Ties, rng: np.random.Generator, clock: Clock
) -> tuple[Network, bool]:
    """Return the best network that was seen, and whether there was time for all the rounds."""
    # A step that overflows is never the best one.
    with np.errstate(all="ignore"):
        training = _Training(aim, parts, method == "blind", ties, rng, clock)
        with contextlib.suppress(_OutOfTimeError):
            training.run()
            return training.result(), True
        return training.result(), False


@frozen
class _Penalty:
    of_rows: Pairs
    of_domain: Pairs
    weight: float

    def batch(self, rng: np.random.Generator) -> Floats:
        """Return [2 * pairs, inputs]: some people, and then their twins."""
        own, twins = [], []
        for pairs, size in ((self.of_rows, _BATCH // 2), (self.of_domain, _DOMAIN_PAIRS)):
            # Half are witnesses. The others keep new ones from appearing beside them.
            witnesses = np.flatnonzero(pairs.witness)
            chosen = rng.integers(len(pairs.own), size=size)
            if len(witnesses):
                chosen[::2] = rng.choice(witnesses, size // 2)
            own.append(pairs.own[chosen])
            twins.append(pairs.twin[chosen])
        return np.concatenate(own + twins)


class _Training:
    def __init__(
        self,
        aim: Aim,
        parts: Parts,
        blind: bool,
        ties: Ties,
        rng: np.random.Generator,
        clock: Clock,
    ) -> None:
        subject, points = aim.subject, parts.training.points
        self._aim, self._subject, self._blind = aim, subject, blind
        self._rng, self._clock = rng, clock
        passes = min(clock.remaining * _WEIGHTS_A_SECOND / subject.model.network.parameters, 1e18)
        # A power of two, so that a moment more or less seldom changes a seeded run.
        passes = 1 << int(passes).bit_length() >> 1
        most = max(_BATCH, int(_EXAMPLES_SHARE * passes))
        tries = 1 if blind else min(TRIES, Twins(subject.query).count)
        self._looked_at = looked_at = int(np.clip(_LOOK_SHARE * passes / tries, _BATCH, _MOST_ROWS))
        self._rows, self._validation = parts.training[:most], parts.validation[:looked_at]
        self._examples = aim.examples(self._rows, min(most, _MOST_EXAMPLES), rng)
        self._tests = aim.examples(self._validation, looked_at, rng)
        cut = subject.protected_inputs() & blind
        self._tunable = Tunable(
            subject.model.network, subject.inputs(points[:looked_at]), cut, ties
        )
        self._steps = int(np.clip(_EPOCHS_A_ROUND * len(points) / _BATCH, *_STEPS_A_ROUND))
        self._round = 0
        self._best = self._tunable.network(self._tunable.unchanged())
        self._best_cost = self._cost(self._best)

    def result(self) -> Network:
        if not self._blind:
            return self._best
        return self._tunable.shifted(self._best, self._aim.shift(self._best, self._rows))

    def run(self) -> None:
        changes = self._tunable.unchanged()
        for self._round, (step_size, weight) in enumerate(_ROUNDS, 1):
            if self._clock.expired:
                raise _OutOfTimeError
            penalty = None if self._blind else self._penalty(changes, weight)
            gradient = grad(lambda changes, _step, penalty=penalty: self._loss(changes, penalty))
            changes = adam(
                gradient, changes, callback=self._look, num_iters=self._steps, step_size=step_size
            )

    def _penalty(self, changes: Changes, weight: float) -> _Penalty:
        subject, rng, network = self._subject, self._rng, self._tunable.network(changes)
        rows = rng.permutation(self._rows.points)[: self._looked_at]
        anyone = subject.query.domain.sample(rng, self._looked_at // _ROWS_A_DRAW)
        of_rows, of_domain = (worst_pairs(subject, network, x, rng) for x in (rows, anyone))
        return _Penalty(of_rows, of_domain, weight)

    def _loss(self, changes: Changes, penalty: _Penalty | None) -> Traced:
        batch: Examples = self._examples[self._rng.integers(len(self._examples), size=_BATCH)]
        if penalty is None:
            return self._aim.loss(self._tunable.logits(changes, batch.inputs), batch)
        inputs = np.concatenate([batch.inputs, penalty.batch(self._rng)])
        logits = self._tunable.logits(changes, inputs)
        middle = (_BATCH + len(inputs)) // 2
        gap = anp.mean(anp.abs(logits[_BATCH:middle] - logits[middle:]))
        return self._aim.loss(logits[:_BATCH], batch) + penalty.weight * gap

    def _look(self, changes: Changes, step: int, _gradient: Changes) -> None:
        if self._clock.expired:
            raise _OutOfTimeError
        if (self._steps - 1 - step) % (self._steps // _LOOKS_A_ROUND):
            return
        self._clock.say(lambda: f"training, round {self._round} of {len(_ROUNDS)}")
        network = self._tunable.network(changes)
        if (cost := self._cost(network)) < self._best_cost:
            self._best, self._best_cost = network, cost

    def _cost(self, network: Network) -> float:
        subject, points = self._subject, self._validation.points
        cost = float(self._aim.loss(network.forward(self._tests.inputs), self._tests))
        if self._blind:
            return cost
        # The same draws at every look, so that luck does not pick the step.
        rng = np.random.default_rng(0)
        for people in (points, subject.query.domain.sample(rng, self._looked_at // _ROWS_A_DRAW)):
            cost += _WITNESS_COST * float(worst_pairs(subject, network, people, rng).witness.mean())
        return cost
