"""The steps of all visited nodes, from which a proof at any proved limit can be put together."""

from typing import Any

import numpy as np

from fairtwin._base.arrays import Ints
from fairtwin._base.documents import entry, pack, unpack
from fairtwin._base.exact import Rational
from fairtwin._engines.forest.jobs import HEADER, Headers
from fairtwin._query.forest_proof import NARROWED, REFUTED, TIE, recorded_fractions


class Log:
    """The root of goal ``g`` has the id ``g``, and no step."""

    def __init__(self) -> None:
        self._parts: list[tuple[Headers, Ints]] = []
        #: The nodes that exact arithmetic refuted.
        self.ties: set[int] = set()
        #: Those that some job was given.
        self.limits: set[Rational] = set()
        self.bytes = 0

    def add(self, headers: Headers, words: Ints) -> None:
        self._parts.append((headers, words))
        self.bytes += headers.nbytes + words.nbytes

    def words(self, goals: int, rung: int) -> Ints:
        """Return each goal's tree in preorder, as far as it is needed at the limit of a rung."""
        nodes = {
            link: (number, own, words[start:end])
            for headers, words in self._parts
            for link, number, own, start, end in headers[
                ["link", "id", "rung", "step", "state"]
            ].tolist()
        }
        steps: list[Ints] = []
        stack = [2 * goal for goal in reversed(range(goals))]
        while stack:
            number, own, step = nodes[stack.pop()]
            children = [x for x in (2 * number + 1, 2 * number) if x in nodes]
            action = step[-1] if len(children) == 2 else NARROWED
            if own <= rung or not children:
                action, children = TIE if number in self.ties and own > rung else REFUTED, []
            steps += [step[:-1], np.full_like(step[-1:], action)]
            stack += children
        return np.concatenate(steps)

    def saved(self) -> dict[str, Any]:
        headers = np.concatenate([np.zeros(0, HEADER), *(own for own, _ in self._parts)])
        words = np.concatenate([np.zeros(0, np.uint32), *(own for _, own in self._parts)])
        sizes = headers["state"] - headers["step"]
        table = np.stack([headers["link"], headers["id"], headers["rung"], sizes])
        counts = {"nodes": len(headers), "word_count": len(words), "ties": sorted(self.ties)}
        limits = list(map(str, self.limits))
        return {**counts, "limits": limits, "table": pack(table), "words": pack(words)}

    def load(self, saved: object) -> None:
        table = unpack(saved, "table", np.int64, 4, entry(saved, "nodes", int))
        headers = np.zeros(table.shape[1], HEADER)
        headers["link"], headers["id"], headers["rung"], sizes = table
        headers["state"] = np.cumsum(sizes)
        headers["step"] = headers["state"] - sizes
        self.add(headers, unpack(saved, "words", np.uint32, entry(saved, "word_count", int)))
        self.ties = set(entry(saved, "ties", list))
        self.limits = set(recorded_fractions(entry(saved, "limits", list)))
