"""Drawing the tree of paths in Graphviz's DOT language."""

from collections import deque

from fairtwin._engines.concolic import tree
from fairtwin._engines.concolic.tree import Node
from fairtwin._query.dual import Dual

# Graphviz takes minutes to lay out much more, and no one could read it.
_MOST_SHAPES = 600

_LEAVES = {
    "open": 'label="open", shape=box, style=dashed',
    "cut": 'label="...", shape=plaintext',
    "refuted": 'label="no solution", shape=box, color=gray50, fontcolor=gray30',
    "same": 'label="same logits", shape=box, color=darkgreen',
    "witness": 'label="witness", shape=box, color=red, penwidth=2',
    "undecided": 'label="undecided", shape=box, color=orange',
}


def draw(dual: Dual, root: Node) -> str:
    """Draw the tree from the root down, as far as there is room."""
    return _Drawing(dual).text(root)


class _Drawing:
    def __init__(self, dual: Dual) -> None:
        self._dual, self._shapes = dual, 0
        self._lines: list[str] = []
        #: Each entry is a node (``None`` if unvisited), its layer, and the edge that leads to it.
        self._pending: deque[tuple[Node | None, int, tuple[int, str] | None]] = deque()

    def text(self, root: Node) -> str:
        self._pending.append((root, 0, None))
        while self._pending:
            self._draw(*self._pending.popleft())
        return "\n".join(
            ["digraph paths {", '  node [fontname="sans-serif"];', *self._lines, "}\n"]
        )

    @property
    def _room(self) -> int:
        return _MOST_SHAPES - self._shapes - len(self._pending)

    def _draw(self, node: Node | None, depth: int, edge: tuple[int, str] | None) -> None:
        if node is None or node.step is None:
            self._shape(_LEAVES["open"], edge)
        elif isinstance(node.step, tree.Branches):
            self._chain(node, node.step, depth, edge)
        elif node.step.arity == 0:
            self._shape(_LEAVES[_ending(node.step)], edge)
        elif node.step.arity >= self._room:
            self._shape(_LEAVES["cut"], edge)
        else:
            question, answers = self._question(node.step)
            shape = self._shape(f"label={_quoted(question)}, shape=diamond", edge)
            for index, answer in enumerate(answers):
                self._pending.append((node.children.get(index), depth, (shape, answer)))

    def _chain(
        self, node: Node, step: tree.Branches, depth: int, edge: tuple[int, str] | None
    ) -> None:
        for index, position in enumerate(step.neurons.tolist()):
            if self._room < 3:
                self._shape(_LEAVES["cut"], edge)
                return
            twin, neuron = divmod(position, step.active.shape[1])
            shape = self._shape(f'label="{"ab"[twin]} {depth + 1}.{neuron + 1}"', edge)
            taken, flipped = ("> 0", "<= 0") if step.active[twin, neuron] else ("<= 0", "> 0")
            self._pending.append((node.children.get(index), depth, (shape, flipped)))
            edge = shape, taken
        self._pending.appendleft((node.children.get(len(step.neurons)), depth + 1, edge))

    def _question(self, step: tree.Step) -> tuple[str, list[str]]:
        if isinstance(step, tree.Split):
            return self._name(step.variable), [f"<= {step.value}", f"> {step.value}"]
        if isinstance(step, tree.Differ):
            names = [self._name(pair[0]) for pair in self._dual.space.counterparts]
            return "twins differ", [f"{name} {sign} b's" for name in names for sign in "><"]
        return "labels differ", [f"goal {index}" for index in range(step.arity)]

    def _name(self, variable: int) -> str:
        return f"v{variable} ({self._dual.query.domain.names[self._dual.space.feature[variable]]})"

    def _shape(self, attributes: str, edge: tuple[int, str] | None) -> int:
        self._shapes += 1
        self._lines.append(f"  n{self._shapes} [{attributes}];")
        if edge is not None:
            self._lines.append(f"  n{edge[0]} -> n{self._shapes} [label={_quoted(edge[1])}];")
        return self._shapes


def _ending(step: tree.Step) -> str:
    if isinstance(step, tree.Reached):
        return "witness" if step.confirmed else "undecided"
    return "same" if isinstance(step, tree.Same) else "refuted"


def _quoted(text: str) -> str:
    """Quote text that may hold a user's feature name."""
    plain = "".join(c if c.isprintable() else " " for c in text)
    return '"' + plain.replace("\\", "\\\\").replace('"', '\\"') + '"'
