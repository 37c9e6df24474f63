"""The user's options, with the columns that they name found in the table."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from fairtwin._analyses.drafting.recipe import ORDERS, Encodings, Recipe, parse_encodings
from fairtwin._base.errors import InputError, quote
from fairtwin._readers.conditions import split_names
from fairtwin._readers.models.model import Model
from fairtwin._readers.tables.fields import missing_columns
from fairtwin._readers.tables.header import Header
from fairtwin._readers.tables.table import Table

Names: TypeAlias = str | Iterable[str]


@dataclass(frozen=True)
class Options:
    """As ``Spec.from_data`` takes them."""

    label: str | None
    protected: Names | None
    columns: Names | None
    drop: Names
    encoding: Encodings
    order: str | None
    scale: str
    scale_categories: bool


@dataclass(frozen=True)
class Request:
    """Every column is named as the table's header names it."""

    recipe: Recipe
    label: str | None
    #: The model's columns in its order, if they are known.
    columns: tuple[str, ...]
    #: Features rather than columns, as a one-hot group has a name of its own.
    protected: tuple[str, ...] | None


def resolve(options: Options, table: Table, model: Model | None) -> Request:
    """Check the options against the table and the model."""

    def find(names: Names | None, option: str) -> tuple[str, ...]:
        listed = () if names is None else split_names(names, table.header, option)
        return find_columns(table, filter(None, listed))

    general, own = parse_encodings(options.encoding)
    columns = find(options.columns, "columns") or _named_inputs(table, model)
    recipe = Recipe(
        general,
        tuple(zip(find(own, "encoding"), own.values(), strict=True)),
        options.order or ("table" if columns else ORDERS[0]),
        options.scale,
        bool(options.scale_categories),
        find(options.drop, "drop"),
        raw=model is not None and bool(model.columns or model.scales_inputs),
    )
    if model is not None:
        _require_unprepared(model, recipe, options)
    label = None if options.label is None else find_columns(table, [str(options.label)])[0]
    if label is not None and label in columns:
        raise InputError(f"{quote(label)} is an input, so it cannot be the label. Name another.")
    protected = None
    if options.protected is not None:
        protected = tuple(split_names(options.protected, table.header, "protected"))
    return Request(recipe, label, columns, protected)


def find_columns(table: Table, names: Iterable[str]) -> tuple[str, ...]:
    """Return the header's spelling of each name."""
    header = Header(table)
    found = [(name, header.find(name) if name.strip() else None) for name in names]
    if missing := [name for name, position in found if position is None]:
        raise missing_columns(table, missing, set())
    spelled = tuple(table.header[position] for _, position in found if position is not None)
    if twice := [name for name in spelled if spelled.count(name) > 1]:
        raise InputError(f"The column {quote(twice[0])} is named twice. Name it once.")
    return spelled


def _named_inputs(table: Table, model: Model | None) -> tuple[str, ...]:
    """Return the columns that the model names as its inputs, if the table has them all."""
    names = () if model is None else model.input_names
    header = Header(table)
    if all(name and header.find(name) is not None for name in names):
        return find_columns(table, names)
    return ()


def _require_unprepared(model: Model, recipe: Recipe, options: Options) -> None:
    if recipe.raw and recipe.scale != "none":
        raise InputError(f"{model.source} takes raw values and scales them itself. Remove --scale.")
    if model.columns and (recipe.encoding != "ordinal" or recipe.own_encodings or options.order):
        raise InputError(
            f"{model.source} takes raw columns and encodes them itself. "
            "Remove --encoding and --order."
        )
