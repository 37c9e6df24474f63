"""How the portfolio shares its time and what ``worst`` asks of a prover, with fake engines."""

import math
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

from fairtwin._base import exact
from fairtwin._engines.maximum import Maximum
from fairtwin._engines.portfolio import Members, Portfolio
from fairtwin._engines.protocol import GaveUp, Proved, Prover
from fairtwin._engines.search.local_search import ROUND_EFFORT
from fairtwin._engines.setting import Setting
from fairtwin._query import gate
from tests.support.cases import Case

SEX = {"name": "sex", "type": "integer", "min": 0, "max": 1}
X = {"name": "x", "type": "integer", "min": 0, "max": 4}
CASE = Case([([[4, 1]], [-4])], [SEX, X], ["sex"], margin=3)
QUERY = CASE.query()
PROVED = Proved("It is so.", lambda: "the proof")


class Fake:
    """Plays any member. Each step costs one round of effort, and gives the next outcome."""

    record, outlook, limit, proof = 0.0, 0.0, math.inf, None
    tied = due = futile = False

    def __init__(self, name, log, *outcomes):
        self.name, self.log, self.outcomes, self.effort = name, log, list(outcomes), 0.0
        self.dual, self.table = SimpleNamespace(query=QUERY), SimpleNamespace(ready=True)

    def step(self, *_):
        self.log.append(self.name)
        self.effort += ROUND_EFFORT
        return self.outcomes.pop(0) if self.outcomes else None

    def offer(self, limit, proof):
        self.limit, self.proof = limit, proof

    def stats(self):
        return {}

    def much_quicker_than(self, effort):
        return effort > 0

    def earn(self, *_):
        pass


def portfolio(listing=(), first=False, **setting):
    log = []
    members = Members(*(Fake(x, log) for x in ("search", "bounds", "upper", "semidefinite")))
    if listing:
        engine = Fake("listing", log, *listing)
        members = replace(members, exhaustive=lambda: engine, exhaustive_first=first)
    return Portfolio(Setting(QUERY, **setting), members), members, log


def shares(prover, log, steps=4000):
    """Return each member's steps for one of branch and bound's."""
    for _ in range(steps):
        assert prover.step() is None
    counts = Counter(log)
    return {name: count / max(1, counts["bounds"]) for name, count in counts.items()}


def test_the_search_has_a_head_start_and_then_every_other_turn_for_a_while():
    prover, _, log = portfolio()
    shares(prover, log, 20)
    assert log[:16] == ["search"] * 2 + ["bounds", "search"] * 6 + ["bounds"] * 2


def test_the_search_has_no_head_start_when_bounds_alone_are_asked_for():
    prover, _, log = portfolio(shortcuts=False)
    shares(prover, log, 20)
    assert log[:8] == ["bounds"] * 8


def test_with_no_witness_in_sight_the_proof_gets_most_time_and_no_one_starves():
    prover, _, log = portfolio()
    found = shares(prover, log)
    assert 0.01 < found["search"] < 0.1
    assert 0.01 < found["upper"] < 0.1


def test_the_search_gets_more_while_a_witness_seems_near_and_less_once_it_has_had_its_chance():
    prover, members, log = portfolio()
    members.search.record = 2.9
    assert shares(prover, log, 2000)["search"] > 1
    shares(prover, log, 30_000)
    log.clear()
    assert shares(prover, log)["search"] < 0.25


def test_the_upper_bound_matters_more_when_maximising_and_most_when_it_is_quicker():
    prover, members, log = portfolio(maximising=True)
    assert 0.5 < shares(prover, log)["upper"] < 1
    members.bounds.outlook = 1
    assert shares(prover, log, 40_000)["upper"] > 5


def test_a_proof_by_any_member_becomes_the_upper_bound():
    prover, members, _ = portfolio(shortcuts=False)
    members.semidefinite.due, members.semidefinite.outcomes = True, [PROVED]
    assert prover.upper == math.inf
    assert prover.step() is PROVED
    assert (prover.upper, prover.proof()) == (3, "the proof")


def test_a_quick_listing_comes_before_any_bound():
    prover, _, log = portfolio([None, PROVED], first=True)
    while prover.step() is None:
        pass
    assert set(log) == {"search", "listing"}


def test_ties_share_their_time_with_the_listing_until_that_gives_up():
    prover, members, log = portfolio([None, GaveUp("Too near.")], shortcuts=False)
    members.bounds.tied = True
    shares(prover, log, 7)
    assert log == ["bounds", "listing", "bounds", "listing", "bounds", "bounds", "bounds"]


def test_the_run_gives_up_only_when_both_bounds_and_listing_have():
    stuck = GaveUp("Stuck.")
    prover, members, log = portfolio([stuck], shortcuts=False)
    members.bounds.outcomes = [stuck, stuck]
    assert [prover.step() for _ in range(3)] == [None, None, stuck]
    assert log == ["bounds", "listing", "bounds"]


class Listed(Prover):
    """A whole prover, which tries one pair a step."""

    name, upper = "listed", math.inf

    def __init__(self, query):
        self.query, self.to_prove, self.left = query, 0, [4, 3, 2, 1, 0]

    def raise_limit(self, sought, to_prove):
        self.query, self.to_prove = self.query.at(sought), to_prove

    def step(self):
        if not self.left:
            self.upper = float(self.to_prove)
            return PROVED
        x = exact.Rational(self.left.pop())
        return gate.confirm(self.query, (exact.ZERO, x), (exact.ONE, x))


def test_any_prover_can_close_in_on_the_worst_case():
    query = QUERY.at(exact.ZERO)
    maximum = Maximum(query, Listed(query))
    while not maximum.closed:
        assert maximum.step() is None
    assert maximum.lower == CASE.worst_margin() == 2
    assert 2 < maximum.prover.upper <= 2.02
