"""Protected columns that the model does not take, which become features with ``input = false``.

Any model is fair to such a feature. So it is only drafted where the model's own names, its scores
or the user say that it is no input, and where no input is the same thing under another name.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairtwin._analyses.drafting.dummies import merge_groups
from fairtwin._analyses.drafting.features import Input, Layout
from fairtwin._analyses.drafting.profiling import Profile, complete_rows
from fairtwin._analyses.drafting.roles import likely_protected
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._model.domain import Domain
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.tables.header import name_key

# One column follows from another only if, were they unrelated, this many rows would show otherwise.
_EVIDENCE = 10


def withheld_columns(
    selection: Selection, protected: Sequence[str] | None, model: AnyModel | None
) -> Layout:
    """Return the ``protected`` columns that are no input or, if none are named, a likely one."""
    taken = {name_key(column.name) for column in selection.columns}
    unused = {
        name_key(column.name): column
        for column in merge_groups(selection.unused, protected or ())
        if name_key(column.name) not in taken and not column.free_text and len(column.present)
    }
    if protected is None:
        found = _guessed(selection.columns, list(unused.values()), model) if model else []
    else:
        found = [unused[key] for key in dict.fromkeys(map(name_key, protected)) if key in unused]
    named = set(map(name_key, protected or ()))
    shared = [column for column in selection.columns if name_key(column.name) not in named]
    for column in found:
        if other := _in_another_form(column, shared):
            raise InputError(
                f"{quote(column.name)} is no input of the model, but {quote(other.name)} is, and "
                f"in every row one follows from the other. Protect {quote(other.name)} instead."
            )
    return [Input.of(x, x.encoding or ("one-hot" if x.values else None), raw=True) for x in found]


def joined(inputs: Layout, withheld: Layout, model: AnyModel | None) -> tuple[Layout, Domain]:
    """Put the withheld columns last, but one that a pipeline drops in its own place."""
    entries = list(inputs)
    given = _columns(model)
    for entry in withheld:
        own = name_key(entry.column.name)
        later = given[given.index(own) :] if own in given else []
        after = (i for i, x in enumerate(entries) if name_key(x.column.name) in later)
        entries.insert(next(after, len(entries)), entry)
    features = (replace(entry.feature(), input=entry not in withheld) for entry in entries)
    return entries, Domain(tuple(features))


def notes(withheld: Layout) -> list[str]:
    return [
        f"{quote(entry.column.name)} has input = false, since the model does not take it. Twins "
        "who differ in nothing else are always treated alike. --shift lets numbers move with it."
        for entry in withheld
    ]


def _columns(model: AnyModel | None) -> list[str]:
    return [name_key(column.name) for column in (model.columns if model else None) or ()]


def _guessed(
    inputs: Sequence[Profile], unused: Sequence[Profile], model: AnyModel | None
) -> list[Profile]:
    """What the model is given comes first, even if it then drops that."""
    free = {x.name: x for x in unused if len(x.distinct) > 1 and likely_protected([x.name])}
    free = {name: x for name, x in free.items() if not _in_another_form(x, inputs)}
    given = [x.name for x in inputs if len(x.distinct) > 1]
    given += [name for name in free if name_key(name) in _columns(model)]
    likely = likely_protected(given) or likely_protected(list(free))
    return [free[name] for name in likely[:1] if name in free]


def _in_another_form(column: Profile, inputs: Sequence[Profile]) -> Profile | None:
    """Return an input that is a recoding of the column, or a coarser or a finer form of it."""
    for other in inputs:
        rows = complete_rows([column, other])
        a, b = column.numbers[rows], other.numbers[rows]
        if _determines(a, b) or _determines(b, a) or _monotonic(a, b):
            return other
    return None


def _determines(key: Floats, value: Floats) -> bool:
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    shares = np.unique(value, return_counts=True)[1] / max(1, len(value))
    expected = (len(key) - len(first)) * (1 - shares @ shares)
    return bool(expected >= _EVIDENCE and (value == value[first][group]).all())


def _monotonic(a: Floats, b: Floats) -> bool:
    """Numbers that seldom repeat may still be scaled, or put into bands."""
    varied = all(
        len(x) - np.unique(x, return_counts=True)[1].max(initial=0) >= _EVIDENCE for x in (a, b)
    )
    ordered = b[np.argsort(a, kind="stable")]
    seldom = len(np.unique(a)) > len(a) / 2
    return varied and seldom and any((side * np.diff(ordered) >= 0).all() for side in (1, -1))
