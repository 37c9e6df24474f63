"""Reading the words of a proof about a forest as trees of steps."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from fairtwin._base.arrays import Ints
from fairtwin._base.documents import DamagedError
from fairtwin._query.forest_proof import CONSTANT, NARROWED, REFUTED, TIE

_MOST_SHIFT, _MOST_WEIGHT = 23, 1 << 11


@dataclass(eq=False, slots=True)
class Step:
    shift: int
    #: For some graphs, the weight and the words of the messages.
    terms: dict[int, tuple[int, Ints]]
    cuts: Ints
    action: int
    children: list["Step"] = field(default_factory=list)
    #: How many steps below it use each graph.
    uses: Counter[int] = field(default_factory=Counter)

    def messages(self, graph: int, numbers: Ints) -> Ints:
        """Return the messages of the classes with these rising numbers."""
        words = self.terms[graph][1].astype(np.int64)
        if not len(words) or not len(numbers):
            return np.zeros(len(numbers), np.int64)
        places, codes = np.cumsum(words >> 16), words & 0xFFFF
        everywhere = np.zeros(numbers[-1] + 2, np.int64)
        everywhere[np.minimum(places, numbers[-1] + 1)] = codes >> 1 ^ -(codes & 1)
        return everywhere[numbers] << self.shift


def read_trees(words: Ints, goals: int, graphs: int, variables: int) -> list[Step]:
    """Return each goal's first step. Every step has all the children that its action needs."""
    everything = Step(0, {}, words[:0], REFUTED)
    parents, at = [(everything, goals)], 0
    try:
        while parents:
            parent, wanted = parents[-1]
            if len(parent.children) == wanted:
                parents.pop()
                for child in parent.children:
                    parent.uses.update(child.uses)
                    parent.uses.update(child.terms.keys())
                continue
            step, at = _read_step(words, at)
            if step.action == CONSTANT or step.action > CONSTANT + variables:
                raise DamagedError("a step's action is unknown")
            if max(step.terms, default=0) >= graphs:
                raise DamagedError("a step names a graph that there is not")
            parent.children.append(step)
            parents.append((step, {REFUTED: 0, TIE: 0, NARROWED: 1}.get(step.action, 2)))
    except (IndexError, ValueError):
        raise DamagedError("its steps end too soon") from None
    if at != len(words):
        raise DamagedError("it has steps to spare")
    return everything.children


def _read_step(words: Ints, at: int) -> tuple[Step, int]:
    (shift, count), terms, at = words[at : at + 2].tolist(), {}, at + 2
    for _ in range(count):
        graph, weight, length = words[at : at + 3].tolist()
        terms[graph], at = (weight, words[at + 3 : at + 3 + length]), at + 3 + length
    if shift > _MOST_SHIFT or sum(weight for weight, _ in terms.values()) > _MOST_WEIGHT:
        raise DamagedError("a step's numbers are too large")
    end = at + 1 + int(words[at])
    return Step(shift, terms, words[at + 1 : end], int(words[end])), end + 1
