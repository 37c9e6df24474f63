"""What is known about each row."""

import enum
from dataclasses import fields

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._base.frozen import frozen
from fairtwin._model.classifier import UNDECIDED


class State(enum.IntEnum):
    UNKNOWN = 0
    #: No twin makes a witness with it.
    CLEAR = 1
    DISCRIMINATED = 2


@frozen
class RowResults:
    """Each array has an entry for each row, and is filled in as the audit goes."""

    state: Ints
    #: At margin 0. Negative until it is known.
    label: Ints
    #: [n, moving features]: the values of the strongest twin. For a margin it is a witness.
    twin: Floats
    twin_label: Ints
    #: That pair's strength in floats, or NaN while there is no such twin.
    strength: Floats
    #: For a gap or a ratio: the class that the pair differs most in, and [n, 2] both scores for it.
    scored: Ints
    scores: Floats
    #: Also [n, 2]: the class in which the row is furthest above its twin, and the reverse. A higher
    #: prediction counts as class 1.
    leans: Ints
    #: The chance that a redraw changes the label, or NaN while it is not known.
    chance: Floats
    #: How many redraws that chance was estimated from, and 0 where it is exact.
    draws: Ints

    @classmethod
    def blank(cls, rows: int, moving: int) -> "RowResults":
        return cls(
            state=np.full(rows, State.UNKNOWN, dtype=np.int64),
            label=np.full(rows, UNDECIDED),
            twin=np.full((rows, moving), np.nan),
            twin_label=np.full(rows, UNDECIDED),
            strength=np.full(rows, np.nan),
            scored=np.zeros(rows, dtype=np.int64),
            scores=np.full((rows, 2), np.nan),
            leans=np.zeros((rows, 2), dtype=np.int64),
            chance=np.full(rows, np.nan),
            draws=np.zeros(rows, dtype=np.int64),
        )

    def __getitem__(self, rows: Ints) -> "RowResults":
        return RowResults(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Ints, part: "RowResults") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)

    def having(self, state: State) -> Ints:
        """Return the positions of the rows in this state."""
        return np.flatnonzero(self.state == state)

    def open_rows(self) -> Ints:
        """Return the positions of the rows that have a label and no result yet."""
        return np.flatnonzero((self.state == State.UNKNOWN) & (self.label >= 0))

    def unmeasured(self, rows: Ints) -> Ints:
        """Return those of the rows that have a label and no chance yet."""
        return rows[np.isnan(self.chance[rows]) & (self.label[rows] >= 0)]

    def progress(self) -> str:
        unknown, _, discriminated = np.bincount(self.state, minlength=len(State)).tolist()
        rows = len(self.state)
        return f"{rows - unknown:,} of {rows:,} rows settled, {discriminated:,} with a twin"
