"""One job: bound the difference at some nodes, and choose how each would be split."""

from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Floats, Ints, Singles
from fairtwin._base.frozen import frozen, frozen_value
from fairtwin._engines.semidefinite.branching import choose_splits
from fairtwin._engines.semidefinite.certify import certify
from fairtwin._engines.semidefinite.chain import Chain, Facts, Nodes, establish
from fairtwin._engines.semidefinite.propose import Proposal, Starts, propose
from fairtwin._query.semidefinite_proof import Multipliers

# A proposal lies on the edge of what can be proved. Each layer's multipliers are raised over the
# next layer's by the first of these shares that works. With cuts, the least one seldom does.
_CUSHIONS = (0.005, 0.025, 0.08, 0.3, 1.5, 10.0)
# Multipliers keep 11 of float32's 23 bits, so that certificates compress.
_KEPT_BITS = np.uint32(0xFFFFF000)
# Ranges past the second layer cost the checker ten times the rest of a leaf. A box gets them only
# once this share of the first layer is stable, or that share in a network of so few neurons.
_MOSTLY_SETTLED, _PARTLY_SETTLED, _FEW_NEURONS = 0.75, 0.4, 48


@frozen_value
class Style:
    """How a tree grows."""

    #: Whether it splits the box and uses cuts, or else pins slopes.
    boxes: bool
    passes: int


@frozen
class Visit:
    nodes: Nodes
    starts: Starts
    style: Style


@frozen
class Visited:
    #: No pair of twins in the node has a difference this large.
    bounds: Floats
    multipliers: Multipliers
    starts: Starts
    #: How to split each node, and where. It is ``LEAF`` if no split would help.
    actions: Ints
    values: Floats


def visit(chain: Chain, job: Visit) -> Visited:
    with np.errstate(all="ignore"):
        style = job.style
        settled = _MOSTLY_SETTLED if len(chain.kinds) > _FEW_NEURONS else _PARTLY_SETTLED
        facts = establish(chain, job.nodes, settled if style.boxes else -1)
        proposal = propose(chain, facts, job.starts, style.passes, cut=style.boxes)
        bounds, multipliers = _settle(chain, facts, proposal, style)
        return Visited(
            bounds,
            multipliers,
            proposal.starts,
            *choose_splits(chain, facts, proposal, boxes=style.boxes),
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
