"""Finding the twins that a network in training treats most differently.

They only steer the training, so floats will do. The verdict is reached on the written file.
"""

from dataclasses import dataclass

import numpy as np

from fairtwin._analyses.repair.subject import Subject
from fairtwin._base.arrays import Bools, Floats
from fairtwin._model.network import Network

_DRAWS = 12


@dataclass(frozen=True, eq=False)
class Pairs:
    #: [n, inputs] each: the model's inputs for some people, and for a twin of each.
    own: Floats
    twin: Floats
    #: Whether the two get different labels.
    witness: Bools


def worst_twins(
    subject: Subject, network: Network, points: Floats, rng: np.random.Generator
) -> Pairs:
    """Draw twins of each point, and keep the one that has the least claim to the point's label."""
    query, own = subject.query, subject.inputs(points)
    leads, rows = query.classifier.decision.leads, np.arange(len(points))
    label = leads(network.forward(own)).argmax(axis=1)
    outside = ~query.domain.valid(points)
    twin, least = own.copy(), np.full(len(points), np.inf)
    for _ in range(_DRAWS):
        # Protected and alike values change; tolerances play no part in a repair.
        drawn = np.where(np.isinf(query.reach), query.sample_twins(rng, points), points)
        inputs = subject.inputs(drawn)
        lead = leads(network.forward(inputs))[rows, label]
        worse = (lead < least) & (outside | query.domain.valid(drawn))
        twin[worse], least[worse] = inputs[worse], lead[worse]
    return Pairs(own, twin, least < 0)
