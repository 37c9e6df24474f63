"""Choosing how to split a node. A poor choice can only cost time."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.semidefinite.chain import Chain, Facts
from fairtwin._engines.semidefinite.propose import Proposal
from fairtwin._query.semidefinite_proof import FORK, LEAF

# A node is not split once that could lower its bound by less than this share.
_SETTLED = 0.002
# A range is split this far from its middle towards the neurons' kinks, but by at most this share.
_TOWARDS_KINKS, _MOST_OFF_CENTRE = 0.3, 0.2


def choose_splits(
    chain: Chain, facts: Facts, proposal: Proposal, *, boxes: bool
) -> tuple[Ints, Floats]:
    """Return each node's action, which is ``LEAF`` if no split would help, and its value."""
    (low, high), moving = facts.boxes.swapaxes(0, 1), len(chain.moving)
    variables, places = np.zeros_like(low), low / 2 + high / 2
    neurons = proposal.slack[:, moving:] * (chain.pinnable & (not boxes))
    if boxes:
        variables, places = _blame_variables(chain, facts, proposal)
    places = np.where(chain.whole, np.floor(places), places)

    # A difference that still varies is split first where it takes few values.
    few, total = (chain.whole & (high - low == 1))[:, chain.moving], proposal.stakes.sum(axis=1)
    variables[:, chain.moving] += proposal.slack[:, :moving]
    variables[:, chain.moving] += few * (total[:, None] + proposal.stakes[:, :moving])
    variables *= (places < high) & np.where(chain.whole, low <= places, low < places)
    for group in chain.groups:
        # A group is split after the value that halves those left.
        left = high[:, group].cumsum(axis=1)
        halfway = (left == left[:, -1:] // 2) & (high[:, group] > 0)
        variables[:, group] = halfway * variables[:, group].max(axis=1, keepdims=True)

    scores = np.nan_to_num(np.hstack([variables, neurons]), posinf=0)
    best, worthwhile = scores.argmax(axis=1), scores.sum(axis=1) > _SETTLED * total
    values = np.hstack([places, np.zeros_like(neurons)])[np.arange(len(best)), best]
    return np.where(worthwhile, FORK + best, LEAF), values


def _blame_variables(chain: Chain, facts: Facts, proposal: Proposal) -> tuple[Floats, Floats]:
    """Score each variable by its share of the first layer's ranges, and say where to split it."""
    (low, high), (least, most) = facts.boxes.swapaxes(0, 1), facts.ranges[:, :, 1].swapaxes(0, 1)
    blame = chain.by_layer(proposal.stakes)[1] / (most - least)
    # Halving k whole values takes k / 2 off their range, which is all of it where k is 2.
    scores = blame @ chain.sway * (high - low + chain.whole * (high > low))
    for group in chain.groups:
        weights = chain.entry[:, group]
        apart = blame @ np.abs(weights - weights.mean(axis=1, keepdims=True)) * high[:, group]
        scores[:, group] = 2 * apart.max(axis=1, keepdims=True)
    weight = blame / (most - least)
    kinks = np.nan_to_num(-(weight * (least + most) / 2) @ chain.entry / (weight @ chain.entry**2))
    room = _MOST_OFF_CENTRE * (high - low)
    return scores, low / 2 + high / 2 + np.clip(_TOWARDS_KINKS * kinks, -room, room)
