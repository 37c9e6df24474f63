"""The search for a black box, which no proof will ever end."""

import numpy as np

from fairtwin._base.exact import Rational
from fairtwin._base.seeds import generator
from fairtwin._engines.deadline import within
from fairtwin._engines.protocol import GaveUp, Outcome, Prover, Stats
from fairtwin._engines.search.hill_climbing import HillClimbing
from fairtwin._engines.search.rows import search_from_rows
from fairtwin._engines.setting import Setting
from fairtwin._model.runner import OutOfTimeError

# It ends after this many pairs or steps, or this share of its time, with no clearly better pair.
_PAIRS, _STEPS, _SHARE_OF_TIME = 120_000, 400, 0.25
_CLEARLY = 0.01


class BlackBoxSearch(Prover):
    """Starts from the query's rows if it has any, and gives up when it comes no closer."""

    name, proves = "search", False

    def __init__(self, setting: Setting) -> None:
        clock, seed = setting.clock, setting.seed
        query = within(setting.query, clock)
        self._search = search_from_rows(query, clock, seed, HillClimbing(query, generator(seed)))
        self._clock, self._steps = clock, 0
        self._patience = np.array([_PAIRS, _STEPS, _SHARE_OF_TIME * clock.remaining])
        #: The strength of the last clearly better pair, and the pairs, steps and seconds till then.
        self._best, self._spent = -np.inf, np.array([0, 0, clock.elapsed])

    @property
    def record(self) -> float:
        """The largest strength seen so far, in floats."""
        return self._search.record

    def raise_limit(self, sought: Rational, to_prove: Rational) -> None:
        self._search.query = self._search.query.at(sought)

    def explain(self, reason: str, *, found: bool) -> str:
        if found:
            return f"{reason} {self.progress().capitalize()}."
        pairs, name = self.stats()["pairs"], self._search.query.asked.name
        tried = f"No witness was found among {pairs:,} pairs of twins, steered by their scores."
        closest = f" Their largest {name} was {self.record:.3g}." * (self.record > 0)
        return f"{tried}{closest} {reason}"

    def step(self) -> Outcome | None:
        try:
            outcome = self._search.step()
        except OutOfTimeError:
            return None
        self._steps += 1
        spent = np.array([self.stats()["pairs"], self._steps, self._clock.elapsed])
        if self.record - _CLEARLY * (abs(self.record) + _CLEARLY) > self._best:
            self._best, self._spent = self.record, spent
        if outcome is None and (spent - self._spent > self._patience).any():
            return GaveUp("The search stopped when it no longer came closer.")
        return outcome

    def stats(self) -> Stats:
        return self._search.stats()

    def progress(self) -> str:
        return self._search.progress()
