"""The difference of two twins' outputs as a sum of trees over cells, for the forest baselines.

They get fairtwin's reading of the model, with each one-hot group as one variable. A tree is a
leaf's value, or ``(variable, cells that go left, left tree, right tree)``. A set of cells is an
integer's bits.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from fairtwin._model.forest.trees import LEAF
from fairtwin._query.cells import TwinCells

Tree: TypeAlias = "float | tuple[int, int, Tree, Tree]"


class Answer(NamedTuple):
    """What a solver says of the largest sum."""

    #: A cell of each variable, or ``None`` if it found no point.
    point: list[int] | None
    claimed: float
    upper: float
    seconds: float


Solver: TypeAlias = Callable[[TwinCells, list[Tree], float], Answer]


def twin_trees(cells: TwinCells, *, paired: bool) -> list[Tree]:
    """Return two plain copies of each tree, or else one tree in which both twins walk together."""
    forest = cells.forest
    left, split, feature = (x.tolist() for x in (forest.left, forest.split, forest.feature))
    # A twin at LEAF, which is -1, is left out.
    values = [*(forest.values[:, 0] * float(forest.scale)).tolist(), 0.0]
    left.append(LEAF)

    def walk(nodes: tuple[int, int], box: dict[int, int]) -> Tree:
        moving = [(node, twin) for twin, node in enumerate(nodes) if left[node] != LEAF]
        if not moving:
            return values[nodes[0]] - values[nodes[1]]
        node, twin = min(moving)
        variable = cells.variables[twin][feature[node]]
        held, goes_left = box.get(variable, cells.everything[variable]), cells.left_of(split[node])
        sides = [
            walk((nodes[0], child) if twin else (child, nodes[1]), box | {variable: kept})
            for child, kept in enumerate((held & goes_left, held & ~goes_left), left[node])
            if kept
        ]
        return sides[0] if sides[0] == sides[-1] else (variable, goes_left, sides[0], sides[1])

    roots = forest.roots.tolist()
    starts = [pair for x in roots for pair in ([(x, x)] if paired else [(x, LEAF), (LEAF, x)])]
    return [tree for nodes in starts if (tree := walk(nodes, {}))]


def turns(cells: int) -> list[int]:
    """Return the cells at which a set starts and stops, in turn."""
    changes = cells ^ cells << 1
    return [k for k in range(changes.bit_length()) if changes >> k & 1]
