"""One job: bound the gap at some nodes, and choose how each would be split."""

from dataclasses import dataclass, replace

import numpy as np

from fairtwin._base.arrays import Floats, Ints, Singles
from fairtwin._engines.quadratic.certify import certify
from fairtwin._engines.quadratic.chain import Chain, Facts, Nodes, establish
from fairtwin._engines.quadratic.propose import Proposal, Starts, propose
from fairtwin._query.gap_proof import FORK, LEAF, Multipliers

# A proposal lies on the edge of what can be proved. Each layer's multipliers are raised over the
# next layer's by the first of these shares that works. With cuts, the least one seldom does.
_CUSHIONS = (0.005, 0.025, 0.08, 0.3, 1.5, 10.0)
# Multipliers keep 11 of float32's 23 bits, so that certificates compress.
_KEPT_BITS = np.uint32(0xFFFFF000)
# Before so much of the first layer is stable, the later layers' ranges are not worth their cost.
_MOSTLY_SETTLED = 0.5
# A node is not split once that could lower its bound by less than this share.
_SETTLED = 0.002


@dataclass(frozen=True)
class Style:
    """How a tree grows."""

    #: Whether it splits the box and uses cuts, or else pins slopes.
    boxes: bool
    passes: int


@dataclass(frozen=True, eq=False)
class Visit:
    nodes: Nodes
    starts: Starts
    style: Style


@dataclass(frozen=True, eq=False)
class Findings:
    #: No pair of twins in the node has a gap this large.
    bounds: Floats
    multipliers: Multipliers
    starts: Starts
    #: How to split each node, and where. It is ``LEAF`` if no split would help.
    actions: Ints
    values: Floats


def visit(chain: Chain, job: Visit) -> Findings:
    with np.errstate(all="ignore"):
        style = job.style
        facts = establish(chain, job.nodes, _MOSTLY_SETTLED if style.boxes else -1)
        proposal = propose(chain, facts, job.starts, style.passes, cut=style.boxes)
        bounds, multipliers = _settle(chain, facts, proposal, style)
        return Findings(
            bounds, multipliers, proposal.starts, *_choose_splits(chain, facts, proposal, style)
        )


def _settle(
    chain: Chain, facts: Facts, proposal: Proposal, style: Style
) -> tuple[Floats, Multipliers]:
    """Return the bounds that the proposal proves, after the least cushion that it needs."""
    sizes = [len(chain.moving), *(span.stop - span.start for span in chain.layers)]
    height = np.repeat(np.arange(len(sizes))[::-1], sizes) / 2
    found = Multipliers(facts.slopes, _shortened(proposal.weights), _shortened(proposal.cuts))
    bounds = np.where(chain.twinless(facts.boxes), 0, np.inf)
    waiting = np.flatnonzero(bounds)
    for cushion in _CUSHIONS[style.boxes :]:
        if not len(waiting):
            break
        weights = _shortened(proposal.weights[waiting] * (1 + cushion) ** height)
        tried = replace(found.take(waiting), weights=weights)
        proved = certify(chain, facts.take(waiting), tried)
        found.weights[waiting], bounds[waiting] = weights, proved
        waiting = waiting[np.isinf(proved)]
    return bounds, found


def _shortened(values: Singles | Floats) -> Singles:
    return (np.nan_to_num(values.astype(np.float32, order="C")).view(np.uint32) & _KEPT_BITS).view(
        np.float32
    )


def _choose_splits(
    chain: Chain, facts: Facts, proposal: Proposal, style: Style
) -> tuple[Ints, Floats]:
    (low, high), moving = facts.boxes.swapaxes(0, 1), len(chain.moving)
    middle = np.where(chain.whole, np.floor(low / 2 + high / 2), low / 2 + high / 2)
    scores = np.zeros((len(low), low.shape[1] + len(chain.kinds)))
    variables, neurons = scores[:, : low.shape[1]], scores[:, low.shape[1] :]
    if style.boxes:
        # A variable is blamed for its share of the range of each first-layer neuron.
        spans = facts.ranges[:, 1, 1] - facts.ranges[:, 0, 1]
        blame = proposal.stakes[:, moving:][:, chain.layers[0]] / spans
        variables += blame @ chain.sway * (high - low)
        for group in chain.groups:
            left, weights = high[:, group], chain.entry[:, group]
            apart = blame @ np.abs(weights - weights.mean(axis=1, keepdims=True))
            variables[:, group] = 2 * (apart * left).max(axis=1, keepdims=True)
    else:
        neurons += proposal.slack[:, moving:] * chain.pinnable
    # A gap that still varies is split first where it takes few values.
    few = (chain.whole & (high - low == 1))[:, chain.moving]
    total = proposal.stakes.sum(axis=1, keepdims=True)
    variables[:, chain.moving] += proposal.slack[:, :moving] + few * (
        total + proposal.stakes[:, :moving]
    )
    variables *= chain.whole & (low < high) | (low < middle) & (middle < high)
    for group in chain.groups:
        # The group is split after the value that halves those left.
        left = high[:, group].cumsum(axis=1)
        halfway = (left == left[:, -1:] // 2) & (high[:, group] > 0)
        variables[:, group] = halfway * variables[:, group].max(axis=1, keepdims=True)
    scores[np.isnan(scores)] = 0
    best = scores.argmax(axis=1)
    values = middle[np.arange(len(best)), np.minimum(best, low.shape[1] - 1)] * (
        best < low.shape[1]
    )
    return np.where(
        scores.sum(axis=1) > _SETTLED * np.nan_to_num(total[:, 0]), FORK + best, LEAF
    ), values
