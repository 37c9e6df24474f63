"""The user's options, with the columns that they name found in the table."""

import shlex
from collections import Counter
from collections.abc import Callable, Iterable
from typing import TypeAlias

from fairtwin._analyses.drafting.recipe import ORDERS, Kinds, Recipe, parse_kinds
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen_value
from fairtwin._readers.conditions import split_names
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.tables.fields import missing_columns, require_out_of_index
from fairtwin._readers.tables.header import Header
from fairtwin._readers.tables.table import Table

Names: TypeAlias = str | Iterable[str]


@frozen_value
class Options:
    """As ``Spec.from_data`` takes them."""

    label: str | None
    protected: Names | None
    columns: Names | None
    drop: Names
    encoding: Kinds
    order: str | None
    scale: Kinds
    scale_categories: bool
    scores: Names | None = None
    rules: bool = False
    task: str | None = None
    shift: Names = ()
    favourable: str | int | None = None
    #: Turns the options of a recipe into a suggestion. The command line gives a whole command.
    command: Callable[[list[str]], str] = shlex.join

    def column_names(self) -> list[str]:
        """Return names that the header should hold, which tell it from the rows above it."""
        listed = (
            x for x in (self.columns, self.drop, self.scores) if isinstance(x, str | list | tuple)
        )
        names = [name for each in listed for name in split_names(each, (), "columns")]
        return list(filter(None, [*names, str(self.label or "")]))


@frozen_value
class Request:
    """Every column is named as the table's header names it."""

    recipe: Recipe
    label: str | None
    #: The model's columns in its order, if they are known.
    columns: tuple[str, ...]
    #: Features rather than columns, as a one-hot group has a name of its own.
    protected: tuple[str, ...] | None
    #: The columns of the user's own predictions.
    scores: tuple[str, ...]
    command: Callable[[list[str]], str]

    def words(self, recipe: Recipe) -> list[str]:
        """Return the options that ask for a recipe, beside the same columns."""
        return recipe.words(_usual_order(self.columns))

    def suggestion(self, recipe: Recipe) -> str:
        return self.command(self.words(recipe))


def resolve(options: Options, table: Table, model: AnyModel | None) -> Request:
    """Check the options against the table and the model."""

    def find(names: Names | None, option: str) -> tuple[str, ...]:
        listed = () if names is None else split_names(names, table.header, option)
        return find_columns(table, filter(None, listed))

    general, own = parse_kinds(options.encoding, "encoding", "ordinal")
    scale, own_scales = parse_kinds(options.scale, "scale", "none")
    columns = find(options.columns, "columns") or _named_inputs(table, model)
    recipe = Recipe(
        general,
        tuple(zip(find(own, "encoding"), own.values(), strict=True)),
        options.order or _usual_order(columns),
        scale,
        tuple(zip(find_columns(table, own_scales), own_scales.values(), strict=True)),
        bool(options.scale_categories),
        _dropped(table, options.drop),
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
        require_out_of_index(table, protected)
    scores = find(options.scores, "scores")
    if options.scores is not None and (model is None or not scores):
        raise InputError("--scores needs the model, and the name of a column of its predictions.")
    if taken := [name for name in scores if name in (label, *columns)]:
        raise InputError(f"{quote(taken[0])} holds the scores, so it is no input or label.")
    return Request(recipe, label, columns, protected, scores, options.command)


def _usual_order(columns: tuple[str, ...]) -> str:
    return "table" if columns else ORDERS[0]


def find_columns(table: Table, names: Iterable[str]) -> tuple[str, ...]:
    """Return the header's spelling of each name."""
    header = Header(table)
    found = [(name, header.find(name) if name.strip() else None) for name in names]
    if missing := [name for name, position in found if position is None]:
        raise missing_columns(table, missing, set())
    spelled = tuple(table.header[position] for _, position in found if position is not None)
    counts = Counter(spelled)
    if twice := [name for name in spelled if counts[name] > 1]:
        raise InputError(f"The column {quote(twice[0])} is named twice. Name it once.")
    return spelled


def _dropped(table: Table, names: Names | None) -> tuple[str, ...]:
    """Several columns of one name are all dropped, so they need not be told apart."""
    listed = list(filter(None, split_names(() if names is None else names, table.header, "drop")))
    found = [Header(table).all_named(name) for name in listed]
    if missing := [name for name, positions in zip(listed, found, strict=True) if not positions]:
        raise missing_columns(table, missing, set())
    return tuple(dict.fromkeys(table.header[p] for positions in found for p in positions))


def _named_inputs(table: Table, model: AnyModel | None) -> tuple[str, ...]:
    """Return the columns that the model names as its inputs, if the table has them all."""
    names = () if model is None else model.input_names
    header = Header(table)
    if all(name and header.find(name) is not None for name in names):
        return find_columns(table, names)
    return ()


def _require_unprepared(model: AnyModel, recipe: Recipe, options: Options) -> None:
    if recipe.raw and {recipe.scale, *dict(recipe.own_scales).values()} != {"none"}:
        raise InputError(f"{model.source} takes raw values and scales them itself. Remove --scale.")
    if model.columns and (recipe.encoding != "ordinal" or recipe.own_encodings or options.order):
        raise InputError(
            f"{model.source} takes raw columns and encodes them itself. "
            "Remove --encoding and --order."
        )
