"""The form of a proof about a forest. docs/reference/forest-proofs.md gives its meaning."""

from typing import Any, Self, TypeAlias

import numpy as np

from fairtwin._base.arrays import Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen

#: Weights for twin a's outputs, then for twin b's.
Direction: TypeAlias = tuple[Rational, ...]

#: A graph's sum in integers is under this in size.
LARGEST_SUM = 1 << 28

#: The last word of a step. ``VARIABLE + v`` splits the cells of variable v.
REFUTED, NARROWED, HALVED, TIE, CONSTANT, VARIABLE = range(6)

# No graph has this many bits of range, and no fraction of ours this many digits.
_LARGEST_EXPONENT, _LONGEST_FRACTION = 10_000, 4000


@frozen
class ForestProof:
    directions: list[Direction]
    #: For each graph, the power of 2 by which its values are scaled.
    exponents: list[int]
    #: The trees that are one factor for each twin, as pairs of a graph and a tree.
    unpaired: list[tuple[int, int]]
    #: The limits whose goals the steps refute. None is above the question's.
    limits: list[Rational]
    #: Near the rows, the order in which they are halved.
    rows: Ints
    #: uint32: the steps of each goal's tree, in preorder.
    words: Ints

    def record(self) -> dict[str, object]:
        return {
            "method": "forest",
            "directions": [list(map(str, direction)) for direction in self.directions],
            "exponents": self.exponents,
            "unpaired": self.unpaired,
            "limits": list(map(str, self.limits)),
            "row_count": len(self.rows),
            "rows": pack(self.rows.astype(np.int32)),
            "word_count": len(self.words),
            "words": pack(self.words),
        }

    @classmethod
    def recorded(cls, record: dict[str, Any]) -> Self:
        exponents, unpaired = (entry(record, key, list) for key in ("exponents", "unpaired"))
        if not all(type(x) is int and abs(x) <= _LARGEST_EXPONENT for x in exponents):
            raise DamagedError("an exponent is out of range")
        if not all(isinstance(x, list | tuple) and [*map(type, x)] == [int, int] for x in unpaired):
            raise DamagedError("'unpaired' has the wrong form")
        return cls(
            [
                tuple(recorded_fractions(direction))
                for direction in entry(record, "directions", list)
            ],
            exponents,
            [(graph, tree) for graph, tree in unpaired],
            recorded_fractions(entry(record, "limits", list)),
            unpack(record, "rows", np.int32, entry(record, "row_count", int)),
            unpack(record, "words", np.uint32, entry(record, "word_count", int)),
        )


def recorded_fractions(texts: object) -> list[Rational]:
    try:
        if isinstance(texts, list) and all(len(text) <= _LONGEST_FRACTION for text in texts):
            return [Rational(*map(int, text.split("/"))) for text in texts]
    except (AttributeError, TypeError, ValueError, ZeroDivisionError):
        pass
    raise DamagedError("a list of fractions cannot be read")
