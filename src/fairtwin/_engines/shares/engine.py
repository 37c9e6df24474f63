"""Tightening the share's bounds, round by round, for as long as the caller likes."""

from concurrent.futures import Future
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._engines.pool import Pool
from fairtwin._engines.shares.population import BOX, Population, undecided
from fairtwin._engines.shares.refine import Report, Task, refine

_EFFORT = 2e7
# Past this much memory, tiles are refined afresh each round instead of being split for good.
_TILE_BYTES = 1 << 27
# Each round lowers the weight that a tile may leave undecided by this factor.
_ROUND_FACTOR = 4
_FRUITLESS_ROUNDS = 24


class ShareEngine:
    def __init__(self, population: Population, pool: Pool) -> None:
        self._population, self._pool = population, pool
        #: This round's tiles. Those that a job has replaced are all zero in ``_masses``.
        self._tiles = population.root()
        self._masses = self._tiles[:, :BOX].copy()
        self._fresh: list[Floats] = []
        self._settled = population.untiled.copy()
        self._total = self._settled + self._masses.sum(axis=0)
        self._waiting: Ints = np.arange(len(self._tiles))
        self._running: dict[Future[Report], Ints] = {}
        self._tolerance = population.weight / 64
        self._batch, self._count, self._fruitless = 1, 1, 0
        self._best = self._round_start = (0.0, 1.0)

    def bounds(self) -> tuple[float, float]:
        """Return proved ``(lower, upper)``. They never loosen, and are equal once exact."""
        return self._best

    def declare_clear(self) -> None:
        """Take it as proved, by other means, that no one is discriminated against."""
        self._best = 0.0, 0.0

    def step(self) -> bool:
        """Do a little work. Return whether more of it could tighten the bounds."""
        if self._best[0] == self._best[1]:
            return False
        if not len(self._waiting) and not self._running and not self._next_round():
            return False
        while len(self._waiting) and len(self._running) < self._pool.capacity:
            size = min(self._batch, -(-len(self._waiting) // self._pool.capacity))
            rows, keep = self._waiting[:size], self._count * self._tiles[0].nbytes < _TILE_BYTES
            task = Task(self._tiles[rows], self._tolerance, _EFFORT * self._pool.grain, keep)
            self._running[self._pool.submit(refine, self._population, task)] = rows
            self._waiting = self._waiting[size:]
        for future in self._pool.finished(self._running):
            self._absorb(future.result(), self._running[future])
            del self._running[future]
        self._update()
        return True

    def record(self) -> dict[str, Any]:
        """Return the work so far, for a checkpoint. Jobs in flight count as not begun."""
        tiles = self._open_tiles()
        boxes = self._population.boxes(tiles)[:, :, : self._population.space.size]
        return {
            "tiles": len(tiles),
            "masses": pack(np.concatenate([self._settled[None], tiles[:, :BOX]])),
            "boxes": pack(boxes),
            "tolerance": self._tolerance,
            "bounds": list(self._best),
        }

    def resume(self, work: dict[str, Any]) -> None:
        population, count = self._population, entry(work, "tiles", int)
        boxes = unpack(work, "boxes", np.float64, count, 2, population.space.size)
        masses = unpack(work, "masses", np.float64, count + 1, BOX)
        best, tolerance = entry(work, "bounds", list), entry(work, "tolerance", float)
        numbers = len(best) == 2 and all(isinstance(x, float) for x in best)
        if not (numbers and 0 <= best[0] <= best[1] <= 1 and tolerance >= 0):
            raise DamagedError("its bounds are out of range")
        if not (
            population.space.holds(boxes)
            and ((masses >= 0) & (masses < 4 * population.weight)).all()
        ):
            raise DamagedError("a tile lies outside the domain")
        tiles = np.repeat(population.root(), count, axis=0)
        tiles[:, :BOX] = masses[1:]
        tiles[:, BOX:].reshape(count, 2, population.network.variables)[..., : boxes.shape[2]] = (
            boxes
        )
        self._masses[:], self._fresh, self._settled = 0, [tiles], masses[0]
        self._waiting, self._best = self._waiting[:0], (best[0], best[1])
        self._tolerance = tolerance * _ROUND_FACTOR

    def _open_tiles(self) -> Floats:
        return np.concatenate([self._tiles[self._masses[:, 0] > 0], *self._fresh])

    def _next_round(self) -> bool:
        self._tiles, self._fresh = self._open_tiles(), []
        self._masses, self._count = self._tiles[:, :BOX].copy(), len(self._tiles)
        self._total = self._settled + self._masses.sum(axis=0)
        self._update()
        self._fruitless = self._fruitless + 1 if self._best == self._round_start else 0
        self._round_start, open_weight = self._best, undecided(self._tiles)
        width = self._best[1] - self._best[0]
        hopeless = self._fruitless > _FRUITLESS_ROUNDS or width <= 4 * self._population.doubt
        if not len(open_weight) or hopeless:
            return False
        self._tolerance = min(self._tolerance / _ROUND_FACTOR, float(open_weight.max()) / 2)
        order = np.argsort(-open_weight)
        self._waiting = order[open_weight[order] > self._tolerance]
        return True

    def _absorb(self, report: Report, rows: Ints) -> None:
        done = rows[: report.done]
        gained = report.settled + report.tiles[:, :BOX].sum(axis=0)
        self._total += gained - self._masses[done].sum(axis=0)
        self._settled += report.settled
        self._masses[done] = 0
        self._fresh.append(report.tiles)
        self._count += len(report.tiles) - len(done)
        if report.done < len(rows):
            self._waiting = np.concatenate([rows[report.done :], self._waiting])
        self._batch = report.done if report.done < len(rows) else max(self._batch, 2 * len(rows))

    def _update(self) -> None:
        """The share is harmed / valid, so each bound takes the other end of validity."""
        weight, doubt = exact.rationals([self._population.weight, self._population.doubt])
        _, clear, harmed, valid, invalid = exact.rationals(self._total) / weight - doubt
        if not self._population.query.domain.laws:
            valid, invalid = exact.ONE, exact.ZERO
        lower = max(harmed, exact.ZERO) / (1 - invalid) if invalid < 1 else exact.ZERO
        upper = min((1 - clear) / valid, exact.ONE) if valid > 0 else exact.ONE
        if lower == upper:
            self._best = float(lower), float(upper)
        else:
            self._best = (
                max(self._best[0], exact.below(lower)),
                min(self._best[1], exact.above(upper)),
            )
