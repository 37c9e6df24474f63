"""How a table's columns were turned into the model's inputs."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

from fairtwin._base.errors import InputError, quote, require_choice
from fairtwin._base.frozen import frozen_value
from fairtwin._model.feature import Encoding

#: One kind for all columns, texts like ``region=one-hot``, or a mapping from columns to kinds.
Kinds: TypeAlias = str | Iterable[str] | Mapping[str, str]

ENCODINGS: dict[str, Encoding] = {
    "ordinal": "ordinal",
    "one-hot": "one-hot",
    "drop-first": "one-hot-drop-first",
}
SCALES = ("none", "standard", "min-max", "robust")
ORDERS = ("one-hot-last", "table", "one-hot-first", "numbers-first", "categories-first")


@frozen_value
class Recipe:
    #: For every column of text that has no encoding of its own.
    encoding: str = "ordinal"
    #: ``(column, encoding)``. A column of numbers that is named here is a category too.
    own_encodings: tuple[tuple[str, str], ...] = ()
    order: str = ORDERS[0]
    scale: str = "none"
    #: ``(column, scale)``, for numbers and categories alike.
    own_scales: tuple[tuple[str, str], ...] = ()
    scale_categories: bool = False
    drop: tuple[str, ...] = ()
    #: The model takes raw values, so no feature may have a scale.
    raw: bool = False

    def __post_init__(self) -> None:
        for encoding in (self.encoding, *(encoding for _, encoding in self.own_encodings)):
            require_choice("encoding", encoding, tuple(ENCODINGS))
        require_choice("order", self.order, ORDERS)
        for scale in (self.scale, *(scale for _, scale in self.own_scales)):
            require_choice("scale", scale, SCALES)
        if self.scale_categories and self.scale == "none":
            raise InputError("--scale-categories needs a scale. Add --scale standard or min-max.")

    def words(self, usual_order: str) -> list[str]:
        """Write the recipe as options of ``fairtwin init``, whose default order is given."""
        words = ["--encoding", self.encoding] * (self.encoding != "ordinal")
        for column, encoding in self.own_encodings:
            words += option("--encoding", f"{column}={encoding}")
        words += ["--order", self.order] * (self.order != usual_order)
        words += ["--scale", self.scale, *["--scale-categories"] * self.scale_categories]
        for column, scale in self.own_scales:
            words += option("--scale", f"{column}={scale}")
        return words + option("--drop", ",".join(self.drop)) * bool(self.drop)


def option(flag: str, value: str) -> list[str]:
    """Write an option so that a value that starts with a hyphen is not taken for another."""
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]


def parse_kinds(given: Kinds, option: str, default: str) -> tuple[str, dict[str, str]]:
    """Return the general encoding or scale, and each column's own."""
    if isinstance(given, Mapping):
        given = [f"{column}={kind}" for column, kind in given.items()]
    several = isinstance(given, Iterable) and not isinstance(given, str)
    chosen: dict[str, str] = {}
    for text in given if several else [given]:
        column, _, kind = (part.strip() for part in str(text).rpartition("="))
        # The spec's own word for it is accepted too.
        kind = kind.replace("one-hot-drop-first", "drop-first")
        if chosen.setdefault(column, kind) != kind:
            raise InputError(
                f"Two {option}s are given for {quote(column) if column else 'all columns'}. "
                f"Keep one, or give a column its own, like --{option} region={kind}."
            )
    return chosen.pop("", default), chosen
