"""Proposing multipliers, from a solution of low rank to the semidefinite program.

Each diff is relaxed to a short vector. A neuron's output is then ``middle * dz`` plus any vector
of length ``half * |dz|``, and the best one points along the aim's gradient, its *pull*. So passes
forward and backward climb to the optimum, where the two lengths give the neuron's multiplier.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Singles
from fairtwin._base.frozen import frozen
from fairtwin._engines.semidefinite.chain import Chain, Facts
from fairtwin._engines.semidefinite.cuts import Cutter

#: [n, rank + 1, moving variables + hidden]: the pulls' directions, then the shares of the cuts.
Starts: TypeAlias = NDArray[np.float16]

# Lengths are blurred by this share of their terms, which keeps the matrix away from singular.
_BLUR = 0.2
# Noise on a start brings back the directions that its parent had no use for.
_SHAKE = 0.1
_MOMENTUM = 0.4
# The last passes keep their cuts and have no momentum, so that the lengths settle.
_CALM_PASSES = 3
# A length counts as at least this share of its terms, or rounding would drown it.
_LEAST = 1e-5
_FLOOR = np.float32(1e-30)


@frozen
class Proposal:
    """Arrays are [n, moving variables + hidden] unless they say otherwise."""

    weights: Singles
    #: [n, 2, first layer]
    cuts: Singles
    #: By how much each one's freedom can move the difference.
    stakes: Singles
    #: How much of that it owes to being a vector, which no real difference is.
    slack: Singles
    #: Where the nodes' children should start.
    starts: Starts


def cold_start(chain: Chain) -> Starts:
    """Return the start of a root."""
    # An optimum's rank grows about as the square root of the number of neurons.
    rank = 2 + round(len(chain.kinds) ** 0.5 / 3)
    return np.zeros((rank + 1, len(chain.moving) + len(chain.kinds)), np.float16)


def propose(chain: Chain, facts: Facts, starts: Starts, passes: int, *, cut: bool) -> Proposal:
    """Nothing here has to be right: ``certify`` decides what the multipliers prove."""
    state, width = np.nan_to_num(starts.astype(np.float32)).swapaxes(0, 1), facts.diff.shape[1]
    climb = _Climb(chain, facts, state[:-1])
    cutter = Cutter(chain, facts, state[-1, :, :width]) if cut else None
    for turn in range(passes):
        calm = turn >= passes - _CALM_PASSES
        climb.forward(reblur=turn % 4 == 0)
        climb.backward(cutter, reblur=turn % 4 == 0, calm=calm, first=turn == 0)

    half, length, force = (np.hstack(x) for x in (climb.half, climb.lengths, climb.forces))
    stakes = half * length * force
    real = np.hstack(
        [diff[0] * pull[0] for diff, pull in zip(climb.diffs, climb.pulls, strict=True)]
    )
    slack, cuts = stakes - half * abs(real), np.zeros((len(half), 2, width), np.float32)
    state[:-1] = np.concatenate(climb.pulls, axis=2) / force
    if cutter:
        state[-1, :, :width], cuts[:] = cutter.shares, cutter.cuts.swapaxes(0, 1)
        chain.by_layer(stakes)[1] += climb.half[1] * abs(facts.diff * cuts[:, 0])
    weights = np.sqrt(half * force / (2 * length))
    return Proposal(weights, cuts, stakes, slack, state.swapaxes(0, 1).astype(np.float16))


class _Climb:
    """Lists run over the layers. The moving variables are layer 0, whose input is the constant 1.

    Vectors are [rank, n, neurons], and their first component is the real one.
    """

    def __init__(self, chain: Chain, facts: Facts, directions: Singles) -> None:
        self._links, self._diff = chain.rough_links, facts.diff.astype(np.float32)
        self._aim = chain.aims[facts.goal].astype(np.float32)
        play, (middle, half) = facts.play.astype(np.float32), facts.sectors(np.float32)
        self._middle = [x.copy() for x in chain.by_layer(np.hstack([0 * play, middle]))]
        self.half = [x.copy() for x in chain.by_layer(np.hstack([play, half]))]
        noise = np.random.default_rng(0).standard_normal(directions[:, :1].shape, np.float32)
        self.pulls = [x.copy() for x in chain.by_layer(directions + _SHAKE * noise)]
        self.diffs = [np.zeros_like(x) for x in self.pulls]
        self.diffs[0][0], self.diffs[1][0] = 1, self._diff
        extent = np.abs(facts.boxes[..., chain.moving]).max(axis=1)
        self._least = (_LEAST * extent @ abs(chain.links[0].T)).astype(np.float32) ** 2 + _FLOOR
        self._diff_blur = [np.zeros_like(x) + _FLOOR for x in self.half]
        self._pull_blur = list(self._diff_blur)
        self._diff_blur[1] = self._least
        self._pull_blur[-1] = (_LEAST * chain.aim_sizes[facts.goal]).astype("f") ** 2 + _FLOOR
        self._doubt = [_BLUR * x + _LEAST * y for x, y in zip(self.half, self._middle, strict=True)]
        #: The lengths of the differences, and of the pulls.
        self.lengths = list(map(_length, self.diffs, self._diff_blur))
        self.forces = list(map(_length, self.pulls, self._pull_blur))
        self._lowest = 0 if play.any() else 1

    def forward(self, *, reblur: bool) -> None:
        for k, link in list(enumerate(self._links))[self._lowest :]:
            reach = self.half[k] * self.lengths[k]
            outputs = reach / self.forces[k] * self.pulls[k]
            outputs += self._middle[k] * self.diffs[k]
            self.diffs[k + 1] = _times(outputs, link.T)
            if k == 0:
                self.diffs[1][0] += self._diff
            if reblur:
                least = _FLOOR if k else self._least
                self._diff_blur[k + 1] = (self._doubt[k] * self.lengths[k]) ** 2 @ link.T**2 + least
            self.lengths[k + 1] = _length(self.diffs[k + 1], self._diff_blur[k + 1])

    def backward(self, cutter: Cutter | None, *, reblur: bool, calm: bool, first: bool) -> None:
        pull = np.zeros_like(self.pulls[-1])
        pull[0] = self._aim
        for k in range(len(self._links), self._lowest - 1, -1):
            if k == 1 and cutter:
                if not calm:
                    cutter.improve(pull[0])
                pull[0] -= cutter.cuts[0]
            if not (calm or first or k == len(self._links)):
                pull += _MOMENTUM * (pull - self.pulls[k])
            self.pulls[k], self.forces[k] = pull, _length(pull, self._pull_blur[k])
            if k > self._lowest:
                reach, link = self.half[k] * self.forces[k], self._links[k - 1]
                pull = _times(
                    self._middle[k] * pull + reach / self.lengths[k] * self.diffs[k], link
                )
                if reblur:
                    self._pull_blur[k - 1] = (
                        self._doubt[k] * self.forces[k]
                    ) ** 2 @ link**2 + _FLOOR


def _times(vectors: Singles, matrix: Singles) -> Singles:
    rank, count, size = vectors.shape
    return (vectors.reshape(rank * count, size) @ matrix).reshape(rank, count, -1)


def _length(vectors: Singles, blur: Singles) -> Singles:
    return np.asarray(np.sqrt(np.einsum("rni,rni->ni", vectors, vectors) + blur))
