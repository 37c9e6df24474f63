"""The prover for forests: branch and bound, and a search or a listing where that falls short."""

import math
from typing import Any

import numpy as np

from fairtwin._base.exact import Rational
from fairtwin._engines.coverage import proved_share
from fairtwin._engines.enumeration import EnumerationEngine
from fairtwin._engines.forest.engine import ForestEngine
from fairtwin._engines.forest.ladder import rung_under
from fairtwin._engines.protocol import GaveUp, Outcome, Proved, Prover, Stats
from fairtwin._engines.search.black_box import BlackBoxSearch
from fairtwin._engines.search.rows import steps_near_rows
from fairtwin._engines.setting import Setting
from fairtwin._model.forest.trees import Forest
from fairtwin._query.cells import TwinCells
from fairtwin._query.enumeration import MOST_PAIRS
from fairtwin._query.gate import Confirmed
from fairtwin._query.people import distinct
from fairtwin._query.proof import Claim, Proof

# The search's steps for each of branch and bound's, while that cannot be relied on for witnesses:
# until its graphs are built, and where its goals hold more than the witnesses.
_SEARCH_SHARE = 0.25

_BLIND = Proved(
    "The model is blind to the protected features: none of its trees splits on them.",
    lambda: Claim("no splits"),
)


class ForestProver(Prover):
    def __init__(self, setting: Setting, forest: Forest) -> None:
        query = self._query = setting.query
        self._cells = TwinCells(query, forest)
        self._bounds = ForestEngine(setting, self._cells)
        self.name = self._bounds.name
        self.known = None if forest.asking(self._cells.apart).any() else _BLIND
        #: A limit that is proved without branch and bound, and its proof.
        self._proved = self.known and (0.0, self.known)
        self._search = BlackBoxSearch(setting)
        #: How many steps the search is owed. A real person makes the most telling witness, but
        #: seldom the strongest of all inputs.
        self._credit: float = 0 if setting.maximising and not query.near else steps_near_rows(query)
        #: Why branch and bound cannot go on at this limit.
        self._failure: GaveUp | None = None
        #: Takes over from it, if the domain is small.
        self._listing: EnumerationEngine | None = None

    def step(self) -> Outcome | None:
        if self._credit >= 1 or self._failure:
            self._credit -= self._credit >= 1
            outcome = self._search.step()
            self.name = (self._search if isinstance(outcome, Confirmed) else self._bounds).name
            return self._failure if isinstance(outcome, GaveUp) else outcome
        self.name = self._bounds.name
        if self._listing:
            self._listing.query = self._query.at(self._bounds.limit)
            if isinstance(outcome := self._listing.step(), Proved):
                self._proved = float(self._bounds.limit), outcome
            return outcome
        self._credit += _SEARCH_SHARE * (
            self._bounds.building or not self._bounds.sought.asked.linear
        )
        if not isinstance(outcome := self._bounds.step(), GaveUp):
            return outcome
        if (listing := EnumerationEngine(self._query)).pairs.count <= MOST_PAIRS:
            self._listing = listing
        else:
            self._failure = outcome
        return None

    @property
    def upper(self) -> float:
        return self._proved[0] if self._proved else self._bounds.upper

    def proof(self) -> Proof | None:
        if self._proved:
            return self._proved[1].proof()
        return self._bounds.proof() if math.isfinite(self.upper) else None

    def raise_limit(self, sought: Rational, to_prove: Rational) -> None:
        self._bounds.raise_limit(sought, to_prove)
        self._search.raise_limit(sought, to_prove)
        self._failure = None

    def work(self) -> dict[str, Any]:
        return self._bounds.work()

    def resume(self, work: object, upper: float | None = None) -> None:
        self._bounds.resume(work)

    def proved_rows(self, limit: float) -> int:
        near = self._query.near
        if near is None or limit < self._bounds.limit or not (found := self._bounds.regions()):
            return 0
        headers, rows = found[0].headers, found[1]
        headers = headers[headers["rung"] > rung_under(Rational(limit))]
        ends = (np.bincount(headers[end], minlength=len(rows) + 1) for end in ("first", "last"))
        open_rows = rows[np.cumsum(np.subtract(*ends))[:-1] > 0]
        _, box = distinct(self._cells.neighbourhoods.reshape(len(near.nonempty), -1).astype(float))
        return int(near.people.counts[near.nonempty & ~np.isin(box, box[open_rows])].sum())

    def proved_share(self) -> float | None:
        if (found := self._bounds.regions()) is None:
            return 0.0
        cells = self._cells
        return proved_share(self._query, len(cells.sizes), lambda a, b: found[0].hold(cells, a, b))

    def stats(self) -> Stats:
        return self._search.stats() | self._bounds.stats()

    def progress(self) -> str:
        return (self._listing or self._bounds).progress()
