"""The engine that lowers the semidefinite bound, a few jobs at a time."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import numpy as np

from fairtwin._base import exact
from fairtwin._base.exact import Rational
from fairtwin._engines.semidefinite.chain import Chain
from fairtwin._engines.semidefinite.tree import Node, Tree
from fairtwin._engines.semidefinite.visit import Style, Visited, visit
from fairtwin._engines.setting import Setting
from fairtwin._query.dual import Dual
from fairtwin._query.property import Property
from fairtwin._query.semidefinite_proof import SemidefiniteTree, moving_variables

# Pinning slopes leads to the best pattern of neurons, and no further. Splitting the box goes
# under that, but only with few features. Which is ahead shows soon, so both are tried.
_PINS, _BOXES = Style(boxes=False, passes=24), Style(boxes=True, passes=10)
# The share of the work that a tree which has stalled gets, after a trial of this many nodes.
_RUNNER_UP, _TRIAL = 0.05, 1500
# In nanoseconds: a job's effort, what any job costs, and the costliest node worth starting.
_JOB, _OVERHEAD, _DEAREST_NODE = 2e7, 2e6, 1.6e8
_PER_NODE, _PER_NEURON, _PER_LINK, _PER_CUBE = 4e4, 450, 9, 0.02
# A tree stops growing at about this many bytes, which also keeps its check to some seconds.
_LARGEST_TREE = 150 << 20
# A tree has stalled if its bound has not fallen to this share within this much effort.
_GAIN, _PATIENCE = 0.995, 1.2e9
# Splits seldom lower the first real bound by more than this factor.
_REACH = 1.7
_SMALLEST_LIMIT, _LARGEST_LIMIT = 1e-9, 1e100


def suits(dual: Dual) -> bool:
    """Tell whether there is a diff to bound, in a network small enough for a job to be short."""
    dearest = _node_effort(dual) + _PER_CUBE * dual.hidden**3
    return dual.hidden > 0 and len(moving_variables(dual)) > 0 and dearest < _DEAREST_NODE


def _node_effort(dual: Dual) -> float:
    """Once the first layer's difference is fixed, only the later layers have rows in the matrix."""
    links = sum(layer.weights.size for layer in dual.layers[1:])
    rows = max(0, dual.hidden - dual.layers[0].size)
    return _PER_NODE + _PER_NEURON * dual.hidden + _PER_LINK * links + _PER_CUBE * rows**3


def _limit_beyond(asked: Property, difference: float) -> float:
    """Return a short limit at which the outputs of witnesses differ by more than this."""
    low, high = _SMALLEST_LIMIT, _LARGEST_LIMIT
    while high > low * (1 + 1e-7):
        middle = math.sqrt(low * high)
        beyond = asked.at(Rational(middle)).difference > difference * (1 + 1e-9)
        low, high = (low, middle) if beyond else (middle, high)
    return exact.round_up(high, digits=4) if high < _LARGEST_LIMIT else math.inf


class SemidefiniteEngine:
    """For a question that it ``suits``."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._cost = setting, _node_effort(setting.dual)
        with np.errstate(all="ignore"):
            self.chain = Chain(setting.dual, setting.problem.network)
        self.trees = [Tree(self.chain, _PINS, record=setting.record)]
        # With one hidden layer, cuts are the linear relaxation, which the kernel solves faster.
        if len(self.chain.layers) > 1:
            self.trees.append(Tree(self.chain, _BOXES, record=setting.record))
        self._running: dict[Future[Visited], tuple[Tree, list[Node]]] = {}
        #: No witness has this limit. Once it is finite, ``proof`` shows that in a recorded run.
        self.limit = self._bound = math.inf
        self.proof: Callable[[], SemidefiniteTree] = partial(self.trees[0].proof, math.inf)
        #: About how many nanoseconds its jobs have worked.
        self.effort = 0.0
        #: Whether more time would not help.
        self.done = False
        #: For each tree: its bound when it last gained, and the effort until then.
        self._gains = dict.fromkeys(self.trees, (math.inf, 0.0))

    @property
    def past_cases(self) -> bool:
        """Whether the protected values have been told apart, before which the bound is poor."""
        return self.trees[0].past_cases

    @property
    def stalled(self) -> bool:
        return not any(map(self._gaining, self.trees))

    def within_reach(self, goal: Rational) -> bool:
        """Tell whether it may yet prove this limit."""
        return not (self.done or self.stalled) and (
            not self.past_cases or self.limit < _REACH * float(goal)
        )

    def proves(self, goal: Rational) -> bool:
        return self.limit < math.inf and exact.decimal(self.limit) <= goal

    def step(self, goal: Rational) -> None:
        """Work towards proving the limit ``goal``."""
        pool, asked = self._setting.pool, self._setting.query.asked
        enough = float(asked.at(goal).difference) * (1 - 2e-3)
        while len(self._running) < pool.capacity and self._dispatch(enough):
            pass
        self.done = not self._running
        for future in pool.finished(self._running) if self._running else ():
            tree, nodes = self._running[future]
            tree.take_in(nodes, future.result())
            del self._running[future]
            self.effort += _OVERHEAD + self._cost * len(nodes) * tree.style.passes / _BOXES.passes
        best = min(self.trees, key=lambda tree: tree.bound)
        if best.bound < self._bound:
            self._bound = best.bound
            if (limit := _limit_beyond(asked, best.bound)) < self.limit:
                self.limit, self.proof = limit, partial(best.proof, best.bound)
        for tree in self.trees:
            if tree.bound < _GAIN * self._gains[tree][0]:
                self._gains[tree] = tree.bound, self.effort

    def _gaining(self, tree: Tree) -> bool:
        return self.effort <= self._gains[tree][1] + _PATIENCE

    def _dispatch(self, enough: float) -> bool:
        if not 5e-9 * self._cost < self._setting.clock.remaining:
            return False

        def spent(tree: Tree) -> float:
            idle = tree.handed_out > _TRIAL and not self._gaining(tree)
            return tree.handed_out * tree.style.passes / (_RUNNER_UP if idle else 1)

        # Until the pins have told the protected values apart, the boxes would only repeat them.
        trees = self.trees if self.past_cases else self.trees[:1]
        for tree in sorted((x for x in trees if x.bytes < _LARGEST_TREE), key=spent):
            # A small tree takes few nodes at a time, or it would split many that do not matter.
            most = min(1 + _JOB * self._setting.pool.grain / self._cost, 4 + tree.size / 8)
            if nodes := tree.hand_out(int(most), enough):
                job = self._setting.pool.submit(visit, self.chain, tree.job(nodes))
                self._running[job] = tree, nodes
                return True
        return False


def rules_out_witnesses(setting: Setting) -> bool:
    """Try to prove the query's limit with this bound alone, while that looks within reach."""
    goal = setting.dual.query.limit
    if not suits(setting.dual):
        return False
    engine = SemidefiniteEngine(setting)
    while engine.within_reach(goal) and not (engine.proves(goal) or setting.clock.expired):
        engine.step(goal)
    return engine.proves(goal)
