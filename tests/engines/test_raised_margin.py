"""A margin that is raised while jobs are still at work on the old one."""

from dataclasses import replace

from fairtwin._base import exact
from fairtwin._checker.splits import check_splits
from fairtwin._engines.bounds.engine import BoundsEngine
from fairtwin._engines.pool import Pool
from fairtwin._engines.protocol import Proved
from fairtwin._engines.setting import Setting
from fairtwin._query.dual import Dual
from tests.support.cases import random_case


class Overtaken(Pool):
    """Raises the margin just before a job reports a tie."""

    engine = margin = None
    raised = False

    def finished(self, futures):
        if any(len(future.result().handed_over) for future in futures):
            self.raised = True
            self.engine.raise_limit(self.margin)
        return super().finished(futures)


def test_a_tie_from_before_the_raise_leaves_a_proof_that_verifies():
    raised = 0
    for case in map(random_case, range(40)):
        worst, pool = float(case.worst_margin() or 0), Overtaken()
        dual = Dual(replace(case, margin=worst * (1 + 1e-15)).query())
        pool.engine = BoundsEngine(Setting(dual.query, pool=pool, record=True), dual.query.limit)
        pool.margin = exact.decimal(worst + 0.5)
        while (outcome := pool.engine.step()) is None:
            pass
        if pool.raised:
            raised += 1
            assert isinstance(outcome, Proved)
            check_splits(dual.at_limit(pool.margin), outcome.proof())
    assert raised > 5
