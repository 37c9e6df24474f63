"""How a table's columns were turned into the model's inputs."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._model.domain import Encoding

Encodings: TypeAlias = str | Iterable[str] | Mapping[str, str]

ENCODINGS: dict[str, Encoding] = {
    "ordinal": "ordinal",
    "one-hot": "one-hot",
    "drop-first": "one-hot-drop-first",
}
SCALES = ("none", "standard", "min-max")
ORDERS = ("one-hot-last", "table", "one-hot-first", "numbers-first", "categories-first")


@dataclass(frozen=True)
class Recipe:
    #: For every column of text that has no encoding of its own.
    encoding: str = "ordinal"
    #: ``(column, encoding)``. A column of numbers that is named here is a category too.
    own_encodings: tuple[tuple[str, str], ...] = ()
    order: str = ORDERS[0]
    scale: str = "none"
    scale_categories: bool = False
    drop: tuple[str, ...] = ()
    #: The model takes raw values, so no feature may have a scale.
    raw: bool = False

    def __post_init__(self) -> None:
        for encoding in (self.encoding, *(encoding for _, encoding in self.own_encodings)):
            _require_choice("encoding", encoding, tuple(ENCODINGS))
        _require_choice("order", self.order, ORDERS)
        _require_choice("scale", self.scale, SCALES)
        if self.scale_categories and self.scale == "none":
            raise InputError("--scale-categories needs a scale. Add --scale standard or min-max.")

    def options(self) -> str:
        """Write the recipe as options of ``fairtwin init``."""
        words = ["--encoding", self.encoding] * (self.encoding != "ordinal")
        for column, encoding in self.own_encodings:
            words += ["--encoding", f"{column}={encoding}"]
        words += ["--order", self.order] * (self.order != ORDERS[0])
        words += ["--scale", self.scale, *["--scale-categories"] * self.scale_categories]
        words += ["--drop", ",".join(self.drop)] * bool(self.drop)
        return shlex.join(words)


def parse_encodings(given: Encodings) -> tuple[str, dict[str, str]]:
    """Return the general encoding and each column's own, from texts like ``region=one-hot``."""
    if isinstance(given, Mapping):
        given = [f"{column}={encoding}" for column, encoding in given.items()]
    several = isinstance(given, Iterable) and not isinstance(given, str)
    chosen: dict[str, str] = {}
    for text in given if several else [given]:
        column, _, encoding = (part.strip() for part in str(text).rpartition("="))
        # The spec's own word for it is accepted too.
        encoding = encoding.replace("one-hot-drop-first", "drop-first")
        if chosen.setdefault(column, encoding) != encoding:
            raise InputError(
                f"Two encodings are given for {quote(column) if column else 'all columns'}. "
                "Keep one, or give a column its own, like --encoding region=one-hot."
            )
    return chosen.pop("", "ordinal"), chosen


def _require_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"There is no {option} {quote(value)}. {suggest(value, choices)}")
