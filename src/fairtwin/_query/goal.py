"""What the outputs of a witness look like, in the linear form that provers need."""

from functools import cached_property

import numpy as np

from fairtwin._base import exact
from fairtwin._base.frozen import frozen
from fairtwin._model.inequalities import Inequalities


@frozen
class Goal:
    """Inequalities on the twins' outputs. Every witness meets all of those of some goal.

    Certificates number them in the order of these fields.
    """

    #: The class that twin a leans towards, and the one that twin b does.
    classes: tuple[int, int]
    #: Over one twin's outputs.
    of_a: Inequalities
    of_b: Inequalities
    #: Over twin a's outputs, then twin b's.
    of_both: Inequalities
    #: One inequality over a - b, which adds nothing in floating point. It is exact even where the
    #: others have an irrational bound, and it is all that the semidefinite bound looks at.
    of_difference: Inequalities

    @property
    def separate(self) -> int:
        """How many inequalities each twin has, if the goal is just those. Otherwise 0."""
        return len(self.of_a) * (len(self.of_a) == len(self.of_b) and not len(self.of_both))

    @cached_property
    def inequalities(self) -> Inequalities:
        """All but the last, over both twins' outputs."""
        a, b = self.of_a.matrix, self.of_b.matrix
        matrix = np.block([[a, exact.zeros(*a.shape)], [exact.zeros(*b.shape), b]])
        return Inequalities.joined(
            [self.of_a, self.of_b, self.of_both], matrix, self.of_both.matrix
        )

    @cached_property
    def exact_inequalities(self) -> Inequalities:
        """All of them, over both twins' outputs."""
        others, weights = self.inequalities, self.of_difference.matrix
        last = np.hstack([weights, -weights])
        return Inequalities.joined([others, self.of_difference], others.matrix, last)
