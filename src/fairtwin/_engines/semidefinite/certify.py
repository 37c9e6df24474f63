"""The rigorous bound that multipliers give. It holds whatever they are.

A neuron's output difference is ``middle * dz + u`` with ``|u| <= half * |dz|``. In the unknowns
``x = weight * u / half``, the weighted input diffs are ``e + B x``, which is no shorter than x,
and the aim is ``c + 2 q x``. If ``I - B B'`` is positive definite, the aim is therefore at most

    c + q q + b' inverse(I - B B') b,    where b = e + B q.
"""

import contextlib
import itertools
from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.frozen import frozen
from fairtwin._engines.semidefinite.chain import Chain, Facts
from fairtwin._model.activations import Activation
from fairtwin._query.semidefinite_proof import Multipliers

# Where no product of a node's numbers can exceed the first, underflow costs less than the second.
_LARGEST_GAIN, _UNDERFLOW = 1e99, 1e-80
# Each allowance for rounding is this many times what is needed, so that the checker agrees.
_HEADROOM = 8
# What the matrix gives up to absorb the error of b.
_SHIFT = 1e-6
# Matrices are built a few at a time, so that they stay in the cache.
_ENTRIES_AT_ONCE = 1 << 16


@frozen
class _Map:
    """The linear map from x to the diffs. Lists run over the moving variables, then the layers."""

    links: list[Floats]
    middle: list[Floats]
    #: ``half / weight``
    free: list[Floats]

    def sizes(self) -> "_Map":
        """Return the map that bounds the sum of the terms' sizes in each of this one's results."""
        links, middle = [abs(x) for x in self.links], [abs(x) for x in self.middle]
        return replace(self, links=links, middle=middle)

    def forward(self, x: list[Floats], start: Floats | float) -> list[Floats]:
        """Return each layer's input difference. ``start`` is added to the first."""
        diffs = [np.zeros_like(x[0])]
        for k, link in enumerate(self.links):
            outputs = self.middle[k] * diffs[k] + self.free[k] * x[k]
            diffs.append(outputs @ link.T + (0 if k else start))
        return diffs

    def backward(self, of_inputs: list[Floats], of_outputs: list[Floats]) -> list[Floats]:
        """Return the slope of a sum of input and output differences in each neuron's u."""
        pulls = [of_outputs[-1]]
        for k in reversed(range(len(self.links))):
            inner = self.middle[k + 1] * pulls[0] + of_inputs[k + 1]
            pulls.insert(0, inner @ self.links[k] + of_outputs[k])
        return pulls

    def spread(self, pulls: list[Floats]) -> list[Floats]:
        return [free * pull for free, pull in zip(self.free, pulls, strict=True)]


def certify(chain: Chain, facts: Facts, multipliers: Multipliers) -> Floats:
    """Return a number above the difference at each node, or infinity."""
    rounding, cuts = _HEADROOM * chain.rounding, multipliers.cuts.astype(np.float64)
    middle, half = facts.sectors()
    half = np.concatenate([facts.play, half], axis=1)
    weight = np.where(half == 0, 0, multipliers.weights.astype(np.float64))
    free = np.where(half == 0, 0, np.where((half > 0) & (weight > 0), half / weight, np.nan))
    weights = chain.by_layer(weight)
    linear = _Map(
        chain.links, chain.by_layer(np.hstack([0 * facts.play, middle])), chain.by_layer(free)
    )
    sizes, none = linear.sizes(), [np.zeros_like(x) for x in weights]

    def terms(of: _Map, aim: Floats, cut: Floats, diff: Floats) -> tuple[Floats, Floats]:
        """Return ``c + q q``, and b."""
        outputs = [*none[:-1], aim]
        outputs[1] = outputs[1] + cut
        pulls = of.backward(none, outputs)
        q = [x / 2 for x in of.spread(pulls)]
        diffs = of.forward(q, diff)
        diffs[0] += 1
        constant = np.vecdot(pulls[1] * of.middle[1], diff) + sum(np.vecdot(x, x) for x in q)
        return constant, weight * np.hstack(diffs)

    extent = np.abs(facts.boxes[..., chain.moving]).max(axis=1)
    diff_size = extent @ sizes.links[0].T + abs(chain.diff_bias)
    constant, b = terms(linear, chain.aims[facts.goal], -cuts[:, 0], facts.diff)
    size, b_size = terms(sizes, chain.aim_sizes[facts.goal], abs(cuts[:, 0]), diff_size)
    # The error of B B' is at most the rounding times its largest row of sizes.
    rows = weight * np.hstack(sizes.forward(sizes.spread(sizes.backward(weights, none)), 0))
    shift = _HEADROOM * _SHIFT + rounding * (rows.max(axis=1) + weight.shape[1])
    # Layers before `first` have constant differences, and so rows of zeros in B.
    first = 1 if facts.play.any() else 2
    plain = sum(x.shape[1] for x in weights[:first])
    curved = np.vecdot(b[:, :plain], b[:, :plain]) / (1 - shift)
    curved += _solve(linear, weights, first, b[:, plain:], shift)
    cut_term, cut_size = _cut_terms(chain, facts, cuts)
    error = rounding * (size + cut_size + abs(constant + cut_term) + weight.shape[1] * curved)
    error += _HEADROOM * _SHIFT * curved + _UNDERFLOW
    error += np.vecdot(rounding * b_size, rounding * b_size) / _SHIFT
    bound = constant + curved + cut_term + error
    lopsided = np.where(half == 0, 1, np.maximum(weight, 1 / weight)).max(axis=1)
    gain = chain.gain * lopsided**2 * (1 + abs(cuts).max(axis=(1, 2)))
    return np.where(np.isfinite(bound) & (shift < 0.5) & (gain < _LARGEST_GAIN), bound, np.inf)


def _solve(linear: _Map, weights: list[Floats], first: int, b: Floats, shift: Floats) -> Floats:
    """Return ``b' inverse((1 - shift) I - B B') b``, or infinity if that is not definite."""
    (count, rows), result = b.shape, np.full(len(b), np.inf)
    if not rows:
        return np.zeros(count)
    weight = np.hstack(weights[first:])
    ends = np.cumsum([0, *(x.shape[1] for x in weights[first:])])
    step = 1 + _ENTRIES_AT_ONCE // rows**2
    # Only the lower triangle is read. Bordered with b, its factor's last row holds the answer.
    store = np.zeros((min(step, count), rows + 1, rows + 1))
    for start in range(0, count, step):
        part = slice(start, start + step)
        matrices = store[: len(b[part])]
        before = slice(0)
        for k, (low, high) in enumerate(itertools.pairwise(ends), first - 1):
            fresh = linear.links[k] * linear.free[k][part, None]
            block = matrices[:, low:high, low:high]
            np.matmul(fresh, fresh.swapaxes(1, 2), out=block)
            if low:
                passed = linear.links[k] * linear.middle[k][part, None]
                np.matmul(passed, matrices[:, before, :low], out=matrices[:, low:high, :low])
                block += matrices[:, low:high, before] @ passed.swapaxes(1, 2)
            before = slice(low, high)
        matrices[:, :-1, :-1] *= weight[part, None] * -weight[part, :, None]
        np.einsum("nii->ni", matrices)[:, :-1] += 1 - shift[part, None]
        matrices[:, -1, :-1], matrices[:, -1, -1] = b[part], 1e300
        for index, matrix in enumerate(matrices, start):
            with contextlib.suppress(np.linalg.LinAlgError):
                factor = np.linalg.cholesky(matrix)
                result[index] = factor[-1, :-1] @ factor[-1, :-1] + 0 * factor.trace()
    return result


def _cut_terms(chain: Chain, facts: Facts, cuts: Floats) -> tuple[Floats, Floats]:
    """Bound ``cut @ (first layer's output diff)`` over the box, and the size of the terms."""
    if not cuts.any():
        return np.zeros(len(cuts)), np.zeros(len(cuts))
    (cut, tilt), (least, most) = cuts.swapaxes(0, 1), facts.ranges.transpose(1, 2, 0, 3)
    diff = np.where(cut > 0, most[2], least[2])
    z = np.clip([least[1], most[1], 0 * diff, -diff], least[1], most[1])
    terms = (cut * (np.maximum(z + diff, 0) - np.maximum(z, 0)) - tilt * z).max(axis=0)
    total = terms.sum(axis=1) + tilt @ chain.entry_bias + chain.top(tilt @ chain.entry, facts.boxes)
    extent = np.abs(facts.boxes).max(axis=1)
    size = extent @ np.abs(chain.entry.T) + abs(chain.entry_bias) + abs(diff)
    total += np.where(
        cuts[..., chain.kinds[chain.layers[0]] != Activation.RELU].any(axis=(1, 2)), np.inf, 0
    )
    return total, np.vecdot(abs(cut) + abs(tilt), size)
