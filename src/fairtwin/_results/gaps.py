"""How far the rows' scores lie from those of their furthest twins."""

import math
from dataclasses import dataclass
from typing import Any

from fairtwin._results.documents import fields
from fairtwin._results.question import Question


@dataclass(frozen=True)
class Histogram:
    """The rows by their gap or ratio, and by which twin scores higher."""

    edges: tuple[float, ...]
    #: Each kind of twin, as in "sex Male", with a count for each bin. The commonest come first.
    stacks: tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True)
class Gaps:
    """Gaps or ratios, as the question has them, of the rows for which a twin was tried."""

    rows: int
    median: float
    percentile_95: float
    largest: float
    #: Whether every twin of every row was tried. Otherwise the true figures may be larger.
    exact: bool
    histogram: Histogram

    def to_dict(self) -> dict[str, Any]:
        figures = fields(self, "rows median percentile_95 largest exact")
        return {name: None if x == math.inf else x for name, x in figures.items()}

    def sentence(self, question: Question) -> str:
        median, largest = map(question.about, (self.median, self.largest))
        size = median if median == largest else f"{median} at the median, and by up to {largest}"
        tried = " Not every twin was tried, so some may lie further away." * (not self.exact)
        return f"The {question.compared} of a row and its furthest twin differ by {size}.{tried}"
