"""The search engine."""

from fairtwin._base.arrays import Floats
from fairtwin._base.seeds import generator
from fairtwin._engines.protocol import Outcome, Search, Stats
from fairtwin._engines.search.local_search import LocalSearch
from fairtwin._engines.setting import Setting
from fairtwin._query import gate


def network_search(setting: Setting) -> Search:
    """The kernel would climb as if formulas were free, and end far from any real pair."""
    if setting.query.domain.formulas:
        from fairtwin._engines.search.hill_climbing import HillClimbing

        return HillClimbing(setting.query, generator(setting.seed))
    return SearchEngine(setting)


class SearchEngine:
    name = "search"

    def __init__(self, setting: Setting) -> None:
        #: May be replaced by the same query with another limit.
        self.query = setting.dual.query
        self._search = LocalSearch(setting, generator(setting.seed))
        self._steps = 0

    @property
    def record(self) -> float:
        """The largest strength seen so far, in floats."""
        return self._search.record

    def offer(self, a: Floats, b: Floats) -> None:
        """Take promising pairs of points from another engine."""
        self._search.offer(a, b)

    def step(self) -> Outcome | None:
        # Uniform pairs come first, since they look more like people than the domain's corners.
        explore = self._search.sample if self._steps % 64 < 2 else self._search.climb
        self._steps += 1
        return gate.confirm_best(self.query, *explore())

    def stats(self) -> Stats:
        return {"pairs": self._search.pairs}

    def progress(self) -> str:
        return f"{self._search.pairs:,} pairs tried"
