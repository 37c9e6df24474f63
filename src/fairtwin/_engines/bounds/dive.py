"""One job of branch and bound: a bounded amount of work on a few nodes."""

import ctypes

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.frozen import frozen
from fairtwin._engines.bounds.tree import Branch, branch_from_log
from fairtwin._engines.kernel.library import address, call, fields
from fairtwin._engines.kernel.problem import LINK, Problem

#: Job n numbers its nodes from ``n * MOST_VISITS``.
MOST_VISITS = 1 << 18
_DEEPEST_DIVE = 96
_MOST_LOGGED_VALUES = 1 << 22


class _Dive(ctypes.Structure):
    _fields_ = fields(
        "double budget first_id",
        "* stack",
        "int open capacity width visited most_visits",
        "* log multipliers",
        "int handed_over",
        "* hint",
        "double hint_room",
    )


@frozen
class Task:
    number: int
    #: [n, width], or the heads of roots. The last is worked on first.
    nodes: Floats
    #: About how many nanoseconds to work for.
    effort: float
    record: bool


@frozen
class Report:
    limit: float
    #: How many of the task's first heads were not reached, and the other nodes that are open.
    untouched: int
    nodes: Floats
    #: [0 or 1, width]: a node that floating point cannot settle. Its link is twice its own id.
    handed_over: Floats
    visited: int
    effort: float
    #: The most promising variables seen, if any were valid.
    hint: Floats | None
    #: What became of each node visited, if the task asked.
    branch: Branch | None


def dive(problem: Problem, task: Task) -> Report:
    """Work depth first. Whatever is not reported as open or handed over holds no witness."""
    stack = np.empty((len(task.nodes) + _DEEPEST_DIVE, problem.width))
    problem.complete(task.nodes, stack)
    hint = np.zeros(problem.network.variables)
    state = _Dive(task.effort, task.number * MOST_VISITS, address(stack), len(task.nodes))
    state.capacity, state.width = stack.shape
    state.most_visits, state.hint, state.hint_room = MOST_VISITS, address(hint), -np.inf
    if task.record:
        length = problem.rows + 2 * problem.network.neurons
        state.most_visits = min(MOST_VISITS, 1 + _MOST_LOGGED_VALUES // length)
        log = np.empty((state.most_visits, 3))
        multipliers = np.empty((state.most_visits, length), dtype=np.float32)
        state.log, state.multipliers = address(log), address(multipliers)
    call("prove", problem.network.structure(), problem.structure(), state)
    branch = None
    if task.record:
        done = slice(state.visited)
        branch = branch_from_log(problem, int(state.first_id), log[done], multipliers[done])
    heads = task.nodes.shape[1] < problem.width
    untouched = int((stack[: state.open, LINK] < 0).sum()) if heads else 0
    return Report(
        limit=problem.limit,
        untouched=untouched,
        nodes=stack[untouched : state.open - state.handed_over].copy(),
        handed_over=stack[state.open - state.handed_over : state.open].copy(),
        visited=state.visited,
        effort=task.effort - state.budget,
        hint=hint if state.hint_room > -np.inf else None,
        branch=branch,
    )
