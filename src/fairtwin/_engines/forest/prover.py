"""The prover for forests: the real rows first, then branch and bound, and last a listing."""

import math
from typing import Any

import numpy as np

from fairtwin._base.exact import Rational
from fairtwin._engines.coverage import proved_share
from fairtwin._engines.enumeration import EnumerationEngine
from fairtwin._engines.forest.engine import UNDECIDED, ForestEngine
from fairtwin._engines.forest.ladder import rung_under
from fairtwin._engines.protocol import Engine, Outcome, Proved, Prover, Stats
from fairtwin._engines.search.rows import RowSearch, steps_near_rows
from fairtwin._engines.setting import Setting
from fairtwin._model.forest.trees import Forest
from fairtwin._query.cells import TwinCells
from fairtwin._query.enumeration import MOST_PAIRS
from fairtwin._query.people import distinct
from fairtwin._query.proof import Claim, Proof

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
        # A real person makes the most telling witness, but seldom the strongest of all inputs.
        self._row_steps = 0 if setting.maximising and not query.near else steps_near_rows(query)
        self._rows = RowSearch(query, setting.clock, setting.seed, None)
        #: Takes over where cells are too coarse to decide, if the domain is small.
        self._listing: EnumerationEngine | None = None

    def step(self) -> Outcome | None:
        engine: Engine = self._listing or self._bounds
        if self._row_steps:
            engine, self._row_steps = self._rows, self._row_steps - 1
        if self._listing:
            self._listing.query = self._query.at(self._bounds.limit)
        outcome = engine.step()
        self.name = (engine if outcome else self._bounds).name
        if isinstance(outcome, Proved) and engine is self._listing:
            self._proved = float(self._bounds.limit), outcome
        if outcome is UNDECIDED:
            listing = EnumerationEngine(self._query)
            if listing.pairs.count <= MOST_PAIRS:
                self._listing, outcome = listing, None
        return outcome

    @property
    def upper(self) -> float:
        return self._proved[0] if self._proved else self._bounds.upper

    def proof(self) -> Proof | None:
        if self._proved:
            return self._proved[1].proof()
        return self._bounds.proof() if math.isfinite(self.upper) else None

    def raise_limit(self, sought: Rational, to_prove: Rational) -> None:
        self._bounds.raise_limit(sought, to_prove)
        self._rows.query = self._bounds.sought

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
        return self._rows.stats() | self._bounds.stats()

    def progress(self) -> str:
        return (self._listing or self._bounds).progress()
