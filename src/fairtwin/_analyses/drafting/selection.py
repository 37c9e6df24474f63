"""Choosing the columns that are the model's inputs, and the one that is the label."""

from collections.abc import Sequence

from fairtwin._analyses.drafting import model_columns, roles
from fairtwin._analyses.drafting.candidates import of_width
from fairtwin._analyses.drafting.dummies import as_named, merge_groups
from fairtwin._analyses.drafting.features import width_of
from fairtwin._analyses.drafting.profiling import MOST_VALUES, Profile, profile
from fairtwin._analyses.drafting.request import Request, find_columns
from fairtwin._base.arrays import Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel
from fairtwin._readers.tables.header import Header, name_key
from fairtwin._readers.tables.table import Table


@frozen
class Selection:
    columns: Sequence[Profile]
    label: Profile | None
    #: ``(column, why)`` for those that were guessed to be no input.
    left_out: Sequence[tuple[str, str]]
    #: The line on which each row starts.
    lines: Ints
    skipped_lines: Sequence[int]
    scores: Sequence[Profile]
    #: Columns that were left out or taken for the label by a guess, which scores may prove wrong.
    spare: Sequence[Profile]
    #: Columns that the model is known not to take. Of those dropped, only the protected are read.
    unused: Sequence[Profile]


def select(table: Table, request: Request, model: AnyModel | None) -> Selection:
    """Read the table, and sort its columns by what the user, the model and their content say."""
    if isinstance(model, OpaqueModel):
        model = model.heeding(request.protected or roles.likely_protected(table.header))
    by_name = model is not None and model_columns.named(model)
    encoded = dict(request.recipe.own_encodings)
    categories = tuple(encoded)
    if model and by_name:
        categories = find_columns(table, model_columns.categories(model))
    names, verbatim = _offered(table, request, chosen=by_name), model_columns.takes_cells(model)
    columns, lines, skipped = profile(table, names, categories, verbatim=verbatim)
    label = None if request.label is None else columns.pop(request.label)
    scores = [columns.pop(name) for name in request.scores]
    dropped = [columns.pop(name) for name in request.recipe.drop if name in columns]
    left_out: list[tuple[str, str]] = []
    listed = by_name or bool(request.columns)
    if model and by_name:
        inputs = model_columns.by_name(table, columns, model)
    elif request.columns:
        inputs = [columns[name] for name in request.columns if name in columns]
    elif model and (expanded := as_named(model.input_names, columns)) and not encoded:
        inputs, listed = expanded, True
    else:
        inputs, left_out = _likely_inputs(table, columns, {*encoded, *(request.protected or ())})
    used = {name_key(column.name) for column in inputs}
    unused = [column for name, column in columns.items() if listed and name_key(name) not in used]
    if label is None:
        label = _likely_label(unused if listed else inputs, inputs, request, model)
        inputs = [column for column in inputs if column is not label]
    if model and model.columns and not by_name:
        inputs = model_columns.by_position(inputs, model)
    else:
        inputs = merge_groups(inputs, request.protected or ())
    # A model may take a column that is all blank, which only trying it will show.
    require_usable(table, inputs, empty=model is not None)
    unlikely = (columns[name] for name, _ in left_out)
    spare = [column for column in unlikely if not column.values and not column.free_text]
    guessed = label is not None and request.label is None and not listed
    spare += [label] if label and guessed and not label.free_text else []
    unused = [column for column in (*unused, *dropped) if column is not label]
    return Selection(inputs, label, left_out, lines, skipped, scores, spare, unused)


def _offered(table: Table, request: Request, *, chosen: bool) -> tuple[str, ...]:
    """With ``chosen``, the model names its columns."""
    dropped = set(request.recipe.drop) - {request.label, *request.scores}
    if both := dropped.intersection(dict(request.recipe.own_encodings)):
        raise InputError(f"{quote(min(both))} is both dropped and encoded. Remove one option.")
    # A protected column may stand in the table as dummies.
    protected = tuple(f"{name_key(name)}_" for name in request.protected or ())
    dropped = {name for name in dropped if not f"{name_key(name)}_".startswith(protected)}
    # A column with no name, such as a saved index, cannot be a feature.
    names = [name for name in dict.fromkeys(table.header) if name and name not in dropped]
    if chosen or request.columns or request.scores:
        # Columns that share a name and differ are no fault until one is needed.
        header = Header(table)
        names = [name for name in names if header.is_one(header.all_named(name))]
    if not names:
        raise InputError(f"{table.source}: no named column is left. Keep the model's inputs.")
    return find_columns(table, names)


def _likely_inputs(
    table: Table, columns: dict[str, Profile], wanted: set[str]
) -> tuple[list[Profile], list[tuple[str, str]]]:
    reasons = {
        n: "the stored index" if n in table.index else roles.why_no_input(c)
        for n, c in columns.items()
        if n not in wanted
    }
    left_out = [(name, reason) for name, reason in reasons.items() if reason]
    return [column for name, column in columns.items() if not reasons.get(name)], left_out


def _likely_label(
    spare: Sequence[Profile], inputs: Sequence[Profile], request: Request, model: AnyModel | None
) -> Profile | None:
    """Go by a column's name, or else take the last or the first if the model has no room for it."""
    protected = set(map(name_key, request.protected or ()))
    spare = [column for column in spare if name_key(column.name) not in protected]
    if model is None:
        return roles.named_label(spare, None)
    classes = None if model.regressor else max(2, model.outputs)
    if named := roles.named_label(spare, classes):
        return named
    for column in (*spare[-1:], *spare[:1]):
        count = len(column.distinct)
        plausible = count == classes if classes else count > 2 and not column.values
        plausible &= not roles.likely_protected([column.name])
        if plausible and _no_room_for(column, inputs, request, model):
            return column
    return None


def _no_room_for(
    column: Profile, inputs: Sequence[Profile], request: Request, model: AnyModel
) -> bool:
    if column not in inputs:
        return True
    if model.columns:
        return len(inputs) == len(model.columns) + 1
    rest, width = [other for other in inputs if other is not column], model.inputs
    return width_of(inputs, request.recipe) != width and bool(of_width(rest, request.recipe, width))


def require_usable(table: Table, inputs: Sequence[Profile], *, empty: bool = False) -> None:
    if not inputs:
        raise InputError(f"{table.source}: no column looks like an input. List them in --columns.")
    for column in inputs:
        if column.free_text or not (len(column.present) or column.missing or empty):
            fault = f"more than {MOST_VALUES} different texts" if column.free_text else "no values"
            raise InputError(
                f"{table.source}: the column {quote(column.name)} has {fault} that a spec can "
                "use. Leave it out with --drop, or use the rows that the model was trained on."
            )
