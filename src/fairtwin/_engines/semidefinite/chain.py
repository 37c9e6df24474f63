"""The network as the twins' diff passes through it, and what is known of that diff in a box."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints, Singles
from fairtwin._base.frozen import frozen
from fairtwin._engines.kernel.network import PackedNetwork
from fairtwin._model.activations import Activation
from fairtwin._model.slopes import GENTLE, smooth_slopes
from fairtwin._query.dual import Dual
from fairtwin._query.semidefinite_proof import SLOPE_STEP, moving_variables

#: In place of a pinned slope.
FREE = -1
# The checker rounds its ranges differently, so slopes are claimed for a slightly wider range.
_HEADROOM = 1e-7


class Chain:
    """Plain arrays, so that it can be sent to a worker."""

    def __init__(self, dual: Dual, network: PackedNetwork) -> None:
        hidden, last, (a, twin, diff) = dual.layers[:-1], dual.layers[-1], dual.entry
        self.network, self.rounding = network, dual.rounding
        self.box, self.whole, self.groups = dual.space.box(), dual.space.whole, dual.space.groups
        self.single = np.ones(dual.space.size, dtype=np.bool_)
        self.single[[index for group in self.groups for index in group]] = False
        self.moving, self._counterparts = moving_variables(dual), dual.space.counterparts
        #: The first layer of twin b, over all variables.
        self.entry, self.entry_bias = twin.weights, twin.bias
        #: How far each variable moves each first-layer neuron, in either twin.
        self.sway = np.maximum(np.abs(a.weights), np.abs(twin.weights))
        #: What leads to each hidden layer's difference; for the first, from the moving variables.
        self.links = [diff.weights[:, self.moving], *(layer.weights for layer in hidden[1:])]
        self.rough_links = [_rough(link) for link in self.links]
        self.diff_bias = diff.bias
        ends = np.cumsum([0, *(layer.size for layer in hidden)]).tolist()
        self.layers = [slice(*span) for span in itertools.pairwise(ends)]
        self.kinds = np.concatenate([layer.activations for layer in hidden])
        self.pinnable = np.isin(self.kinds, GENTLE) & (np.arange(ends[-1]) >= ends[1])
        rows = exact.floats([goal.of_difference.matrix[0] for goal in dual.query.goals])
        #: [goals, last hidden layer]: a witness has ``aim @ (h_a - h_b) >= asked.difference``.
        self.aims, self.aim_sizes = rows @ last.weights, np.abs(rows) @ np.abs(last.weights)
        #: Bounds every product of an input or a bias with the weights that follow it.
        self.gain = (1 + np.abs(self.box).max()) * math.prod(
            1 + 2 * np.abs(x.weights).sum() + np.abs(x.bias).max()
            for x in (*dual.entry, *dual.layers[1:])
        )
        #: [2, hidden], in steps: the slopes within the whole domain.
        self.slopes = _slopes(self.kinds, network.ranges(self.box[None], len(hidden)))[0]

    def by_layer(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Cut [..., moving variables + hidden] into views: the variables', then each layer's."""
        return np.split(values, [len(self.moving) + span.start for span in self.layers], axis=-1)

    def twinless(self, boxes: Floats) -> Bools:
        """Tell in which boxes [n, 2, variables] no protected value can differ."""
        ends = boxes[..., self._counterparts]
        return np.asarray((ends.min(axis=(1, 3)) == ends.max(axis=(1, 3))).all(axis=1))

    def top(self, forms: Floats, boxes: Floats) -> Floats:
        """Return the largest value of each form [n, variables] in its box [n, 2, variables]."""
        total = np.maximum(forms * boxes[:, 0], forms * boxes[:, 1]) @ self.single
        for group in self.groups:
            total += np.where(boxes[:, 1, group] > 0, forms[:, group], -np.inf).max(axis=1)
        return np.asarray(total)


@frozen
class Nodes:
    goal: Ints
    #: [n, 2, variables]
    boxes: Floats
    #: [n, hidden]: 0, 1 or ``FREE``.
    pins: NDArray[np.int8]


@frozen
class Facts:
    """What holds at each of n nodes."""

    goal: Ints
    boxes: Floats
    #: [n, 2, hidden], in steps.
    slopes: NDArray[np.int8]
    #: [n, (least, most), (a, b, diff), first layer]: the ranges of the neurons' inputs.
    ranges: Floats
    #: [n, first layer]: its difference in the middle of the box.
    diff: Floats
    #: [n, moving variables]: half of each one's range.
    play: Floats

    def take(self, chosen: Ints) -> "Facts":
        return replace(self, **{name: array[chosen] for name, array in vars(self).items()})

    def sectors(self, dtype: Any = np.float64) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the middle of each range of slopes, and half its width, both exactly."""
        flat, steep = self.slopes.astype(dtype).swapaxes(0, 1) * (SLOPE_STEP / 2)
        return steep + flat, steep - flat


def establish(chain: Chain, nodes: Nodes, settled: float) -> Facts:
    """Find the nodes' slopes.

    Layers past the second get ranges of their own in a box where this share of the first layer
    is ``settled``. Elsewhere they keep the slopes of the whole domain.
    """
    distinct: dict[bytes, int] = {}
    same = [distinct.setdefault(box.tobytes(), k) for k, box in enumerate(nodes.boxes)]
    kept, which = np.unique(same, return_inverse=True)
    boxes, first = nodes.boxes[kept], chain.layers[0]
    ranges = chain.network.ranges(boxes, min(2, len(chain.layers)))
    slopes, known = np.tile(chain.slopes, (len(kept), 1, 1)), slice(ranges.shape[-1])
    slopes[..., known] = _slopes(chain.kinds[known], ranges)
    deep = 1 - np.diff(slopes[..., first], axis=1).mean(axis=(1, 2)) * SLOPE_STEP >= settled
    if deep.any() and len(chain.layers) > 2:
        slopes[deep] = _slopes(chain.kinds, chain.network.ranges(boxes[deep], len(chain.layers)))
    slopes = np.clip(slopes, *chain.slopes)[which]
    pins = nodes.pins[:, None]
    slopes = np.where(pins == FREE, slopes, pins * round(1 / SLOPE_STEP))
    low, high = nodes.boxes[..., chain.moving].swapaxes(0, 1)
    diff = (low + high) / 2 @ chain.links[0].T + chain.diff_bias
    return Facts(nodes.goal, nodes.boxes, slopes, ranges[which, ..., first], diff, (high - low) / 2)


def _rough(link: Floats) -> Singles:
    """Training leaves some weights next to zero, and float32 is slow near underflow."""
    return np.where(abs(link) < 1e-12 * abs(link).max(initial=0), 0, link).astype(np.float32)


def _slopes(kinds: Ints, ranges: Floats) -> NDArray[np.int8]:
    """Enclose the slope of the chord between the twins, [n, 2, neurons], in steps."""
    twins, outward = ranges[:, :, :2], np.array([[-1.0], [1.0]])
    twins = twins + _HEADROOM * outward[..., None] * np.abs(twins).max(axis=1, keepdims=True)
    # A ReLU's chord gets steeper as either end moves up.
    rise, run = np.maximum(twins, 0).sum(axis=2), np.abs(twins).sum(axis=2)
    slopes = np.clip(
        rise / run + _HEADROOM * outward * ((rise > 0) & (twins < 0).any(axis=2)), 0, 1
    )
    slopes = np.where(np.isfinite(run) & (run > 0), slopes, outward > 0)
    for kind in map(Activation, set(kinds.tolist()) - {Activation.RELU}):
        least, most = twins[:, 0].min(axis=1), twins[:, 1].max(axis=1)
        own = smooth_slopes(kind, least, most).swapaxes(0, 1) if kind.smooth else 1.0
        slopes = np.where(kinds == kind, own, slopes)
    return np.asarray(outward * np.ceil(outward * slopes / SLOPE_STEP), dtype=np.int8)
