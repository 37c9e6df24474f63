"""Proposing cuts: no one point of a small box turns every first-layer ReLU the worst way."""

import numpy as np

from fairtwin._base.arrays import Singles
from fairtwin._engines.semidefinite.chain import Chain, Facts
from fairtwin._model.activations import Activation

# Steps in each round, and their length for the multipliers and for the point.
_STEPS, _PULL, _STRIDE = 3, 1.5, 2.0
# A neuron keeps a part of its weight in the semidefinite bound, whose multiplier needs one.
_MOST_CUT = 0.95
# A value of a group keeps at least about this chance, so that it can come back.
_LEAST_CHANCE = 1e-4
_TINY = 1e-20


class Cutter:
    """Solves a linear program at each node, by steps of the point and the multipliers in turn.

    With the diff fixed, a ReLU's slope rises from 0 to 1 with its input. A line through each end
    of the input's range bounds it, and the program maximises the weighted slopes under those.
    """

    def __init__(self, chain: Chain, facts: Facts, shares: Singles) -> None:
        least, most = facts.ranges[:, :, 1].swapaxes(0, 1)
        start, stop = np.clip([np.minimum(-facts.diff, 0), np.maximum(-facts.diff, 0)], least, most)
        usable = (chain.kinds[chain.layers[0]] == Activation.RELU) & (stop > start)
        usable &= ~facts.play.any(axis=1, keepdims=True)
        rise = usable * (stop - start) / (abs(facts.diff) + _TINY)
        low, high = facts.boxes.swapaxes(0, 1)
        z = ((low + high) / 2 * chain.single) @ chain.entry.T + chain.entry_bias
        # For a neuron that is wanted on, then off: how fast its slope is held back, and from where.
        tilts = [rise / (stop - least + _TINY), -rise / (most - start + _TINY)]
        self._tilts = np.array(tilts, np.float32)
        self._knees = np.array([stop - z, start - z], np.float32)
        self._diff, self._entry = facts.diff.astype(np.float32), chain.entry.astype(np.float32)
        self._single = chain.single.astype(np.float32)
        #: The point is the centre plus ``radius * position``. A group's positions add up to 1.
        self._radius = np.where(chain.single, (high - low) / 2, high).astype(np.float32)
        self._position = (high * ~chain.single).astype(np.float32)
        self._open = [slice(g.start, g.stop) for g in chain.groups if (low < high)[:, g].any()]
        for span in self._open:
            self._position[:, span] /= self._position[:, span].sum(axis=1, keepdims=True)
        #: [n, first layer]: how much of each neuron's pull is cut.
        self.shares: Singles = shares * usable
        #: [2, n, first layer], as in ``Multipliers``.
        self.cuts = np.zeros((2, *shares.shape), np.float32)

    def improve(self, pull: Singles) -> None:
        """``pull`` [n, first layer] is the aim's slope in each neuron's output difference."""
        worth = pull * self._diff
        tilt, knee = (np.where(worth > 0, on, off) for on, off in (self._tilts, self._knees))
        force = abs(worth) * tilt
        stride = _STRIDE / (abs(force) @ abs(self._entry) + _TINY)
        for _ in range(_STEPS):
            before, step = self._position, (self.shares * force) @ self._entry * stride
            self._position = np.clip(before + step * self._single, -1, 1)
            for span in self._open:
                odds = (before[:, span] + _LEAST_CHANCE) * np.exp(step[:, span])
                odds *= self._radius[:, span]
                self._position[:, span] = odds / odds.sum(axis=1, keepdims=True)
            z = ((2 * self._position - before) * self._radius) @ self._entry.T
            self.shares = np.clip(self.shares + _PULL * tilt * (knee - z), 0, _MOST_CUT)
        self.cuts = np.array([self.shares * pull, self.shares * force])
