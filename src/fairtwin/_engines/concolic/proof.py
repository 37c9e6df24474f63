"""Writing an exhausted tree as the steps that the checker reads."""

from typing import TypeAlias

from fairtwin._engines.concolic import tree
from fairtwin._engines.concolic.tree import Node

Line: TypeAlias = list[str | int]


def write_proof(root: Node) -> list[Line]:
    """List the steps in preorder. The tree must have no obligation left."""
    lines: list[Line] = []
    pending: list[Node | Line] = [root]
    while pending:
        item = pending.pop()
        if isinstance(item, Node):
            pending += reversed(_expand(item))
        else:
            lines.append(item)
    return lines


def _expand(node: Node) -> list[Node | Line]:
    children = [child for _, child in sorted(node.children.items())]
    match node.step:
        case tree.Branches() as step:
            return _branches(step, children)
        case tree.Decide():
            return [["goal"], *children]
        case tree.Split(variable, value):
            return [["split", variable, str(value)], *children]
        case tree.Differ():
            return [["differ"], *children]
        case tree.Same():
            return [["same"]]
        case tree.Refuted(multipliers):
            line: Line = ["refute"]
            for row, weight in multipliers:
                line += [row, str(weight)]
            return [line]
    raise ValueError("The tree is not exhausted, so it proves nothing.")


def _branches(step: tree.Branches, children: list[Node]) -> list[Node | Line]:
    """Unfold a run into one step for each ReLU. The inactive side of each comes first."""
    before: list[Node | Line] = []
    after: list[Node] = []
    for neuron, flipped in zip(step.neurons.tolist(), children[:-1], strict=True):
        before.append(["relu", *divmod(neuron, step.active.shape[1])])
        if step.active.flat[neuron]:
            before.append(flipped)
        else:
            after.append(flipped)
    patterns = ("".join("01"[passes] for passes in twin) for twin in step.active.tolist())
    return [*before, ["layer", *patterns], children[-1], *reversed(after)]
