"""The numbers behind a report's plots."""

import enum
from dataclasses import dataclass

from fairtwin._base.arrays import Floats, Ints
from fairtwin._model.feature import Feature


@dataclass(frozen=True, eq=False)
class Line:
    """One class's score at each value of a sweep, and NaN where the input is not valid."""

    label: int
    #: The twins, 0 for A and 1 for B, whose other features the line keeps.
    twins: tuple[int, ...]
    scores: Floats


@dataclass(frozen=True, eq=False)
class Sweep:
    """The twins' scores as one protected feature runs through its values."""

    feature: Feature
    values: Floats
    #: The position of each twin's own value in ``values``.
    own: tuple[int, int]
    lines: tuple[Line, ...]


class Cell(enum.IntEnum):
    """What a cell of a slice holds, unless it is the label that both twins get."""

    WITNESS = -1
    #: The labels differ, but by less than the margin.
    NARROW = -2
    INVALID = -3


@dataclass(frozen=True, eq=False)
class Axis:
    feature: Feature
    values: Floats
    #: The position of twin A's own value in ``values``.
    own: int


@dataclass(frozen=True, eq=False)
class Slice:
    """The twins' labels as one or two other features change for both."""

    axes: tuple[Axis, ...]
    #: [first axis, second axis or 1]: a label or a ``Cell``.
    cells: Ints
    #: For a gap or a ratio, its size in each cell. Twins within the limit then have the label 0.
    sizes: Floats | None = None

    @property
    def has_band(self) -> bool:
        return Cell.WITNESS in self.cells or Cell.NARROW in self.cells


@dataclass(frozen=True, eq=False)
class Pictures:
    #: [2, features]: the twins that the plots start from.
    pair: Floats
    sweeps: tuple[Sweep, ...]
    #: ``None`` if only protected features can vary.
    slice: Slice | None
