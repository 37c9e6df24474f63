"""What an unfinished proof about a forest has left open, in a form that needs no graphs."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._base.frozen import frozen
from fairtwin._engines.forest.jobs import HEADER, UNBOUNDED, Headers, Node
from fairtwin._query.cells import TwinCells
from fairtwin._query.forest_proof import HALVED, VARIABLE

_SAVED = ("goal", "first", "last", "ties", "id", "rung", "pending", "excess")


@frozen
class Regions:
    """One for each pending side of each open node, with that side's own boxes and cells."""

    headers: Headers
    #: [regions, cells / 8]: the live cells, as bits.
    bits: NDArray[np.uint8]

    @classmethod
    def roots(cls, cells: TwinCells, boxes: int) -> Self:
        headers = np.zeros(len(cells.query.goals), HEADER)
        headers["goal"] = headers["id"] = np.arange(len(headers))
        headers["last"], headers["pending"] = boxes, 1
        headers["rung"] = headers["excess"] = UNBOUNDED
        return cls(headers, np.packbits(np.ones((len(headers), cells.starts[-1]), bool), axis=1))

    @classmethod
    def under(cls, nodes: Iterable[Node], cells: TwinCells) -> Self:
        headers, bits = [], []
        for node in nodes:
            for side in (side for side in (0, 1) if node.header["pending"] >> side & 1):
                header, live = node.header.copy(), node.cells(cells.starts[-1])
                header["pending"] = 1 << side
                if node.action == HALVED:
                    header["first" if side else "last"] = (header["first"] + header["last"]) // 2
                elif node.action >= VARIABLE:
                    start, end = cells.starts[node.action - VARIABLE :][:2]
                    sides = np.searchsorted(node.cuts, np.arange(end - start), "right") % 2
                    live[start:end] &= sides == side
                headers.append(header)
                bits.append(np.packbits(live))
        return cls(np.array(headers, HEADER), np.array(bits, np.uint8).reshape(-1, _width(cells)))

    def live(self, region: int, cells: TwinCells) -> Bools:
        return np.unpackbits(self.bits[region], count=cells.starts[-1]) > 0

    def hold(self, cells: TwinCells, a: Floats, b: Floats) -> Bools:
        """Tell which pairs of points lie in some region."""
        places = _places(cells, a, b)
        held = np.zeros(len(a), np.bool_)
        for region in range(len(self.bits)):
            live, inside = self.live(region, cells), np.flatnonzero(~held)
            for variable in np.flatnonzero(~np.logical_and.reduceat(live, cells.starts[:-1])):
                if not len(inside := inside[live[places[variable, inside]]]):
                    break
            held[inside] = True
        return held

    def record(self) -> dict[str, Any]:
        table = np.stack([self.headers[name] for name in _SAVED])
        return {"count": len(self.bits), "headers": pack(table), "cells": pack(self.bits)}

    @classmethod
    def recorded(cls, record: object, cells: TwinCells, boxes: int) -> Self:
        count = entry(record, "count", int)
        table = unpack(record, "headers", np.int64, len(_SAVED), count)
        headers = np.zeros(count, HEADER)
        for name, column in zip(_SAVED, table, strict=True):
            headers[name] = column
        bits = unpack(record, "cells", np.uint8, count, _width(cells))
        first, last = headers["first"], headers["last"]
        sound = (first >= 0) & (first + (boxes > 0) <= last) & (last <= boxes)
        sound &= np.isin(headers["goal"], range(len(cells.query.goals)))
        sound &= np.isin(headers["pending"], (1, 2))
        sound &= (headers["id"] >= 0) & (headers["id"] < UNBOUNDED)
        regions = cls(headers, bits)
        nonempty = (
            np.logical_or.reduceat(regions.live(k, cells), cells.starts[:-1]).all()
            for k in range(count)
        )
        if not sound.all() or not all(nonempty):
            raise DamagedError("an open node does not fit the question")
        return regions


def _width(cells: TwinCells) -> int:
    return -(-int(cells.starts[-1]) // 8)


def _places(cells: TwinCells, a: Floats, b: Floats) -> Ints:
    """Return [variables, n]: the cells of pairs of valid points, numbered through."""
    places = np.empty((len(cells.sizes), len(a)), np.int64)
    for points, variables in zip((b, a), cells.variables[::-1], strict=True):
        for own, values, variable in zip(cells.cells, points.T, variables, strict=True):
            firsts = [exact.nearest(cell.low) for cell in own[1:]]
            places[variable] = cells.starts[variable] + np.searchsorted(firsts, values, "right")
    return places
