"""Finding the twins that a network in training treats most differently.

They only steer the training, so floats will do. The verdict is reached on the written file.
"""

import numpy as np

from fairtwin._analyses.repair.subject import Subject
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._engines.audit.twins import Twins
from fairtwin._engines.audit.worst_twins import worst_twins
from fairtwin._model.network import Network

#: How many twins of each person are tried at most.
TRIES = 12


@frozen
class Pairs:
    #: [n, inputs] each: the model's inputs for some people, and for a twin of each.
    own: Floats
    twin: Floats
    #: Whether the two get different labels.
    witness: Bools


def worst_pairs(
    subject: Subject, network: Network, points: Floats, rng: np.random.Generator
) -> Pairs:
    """Pair each point with the twin that has the least claim to the point's label."""
    twins, own = Twins(subject.query), subject.inputs(points)
    leads = subject.query.classifier.decision.leads
    label = leads(network.forward(own)).argmax(axis=1)

    def rank(row: Ints, others: Floats) -> list[Floats]:
        lead = leads(network.forward(subject.inputs(others)))[np.arange(len(row)), label[row]]
        return [np.where(twins.accept(points[row], others) & ~np.isnan(lead), -lead, -np.inf)]

    others, (loss,) = worst_twins(twins, points, rank, TRIES, rng)
    return Pairs(own, subject.inputs(np.where(loss[:, None] > -np.inf, others, points)), loss > 0)
