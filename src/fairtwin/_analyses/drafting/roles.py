"""Guessing, from names and content, which columns are the label, protected, or no input at all."""

import re
from collections.abc import Sequence

import numpy as np

from fairtwin._analyses.drafting.profiling import Profile
from fairtwin._readers.tables.header import name_key

# Likeliest first.
_PROTECTED = (
    *("sex", "gender", "female", "male", "race", "ethnicity", "ethnic", "religion", "disability"),
    *("disabled", "age", "senior", "nationality", "native", "foreign", "marital", "married"),
    *("pregnant", "veteran"),
)
_LABELS = (
    *("label", "target", "y", "outcome", "output", "class", "approved", "churn", "churned"),
    *("exited", "attrition", "survived", "loan_status", "two_year_recid", "is_successful"),
)
_IDENTIFIERS = frozenset(("id", "uuid", "guid", "index", "idx", "ein", "ssn"))
# With fewer rows, any column may be all different or count upwards by chance.
_ENOUGH_ROWS = 20


def _words(name: str) -> list[str]:
    return name_key(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).split("_")


def likely_protected(names: Sequence[str]) -> list[str]:
    """Return the names that suggest a protected feature, the likeliest first."""
    found = (name for word in _PROTECTED for name in names if word in _words(name))
    return list(dict.fromkeys(found))


def named_label(columns: Sequence[Profile], classes: int | None) -> Profile | None:
    """Return a column that is named as labels are, with no more values than there are classes."""
    named = (c for word in _LABELS for c in columns if "_".join(_words(c.name)) == word)
    return next((c for c in named if classes is None or len(c.distinct) <= classes), None)


def why_no_input(column: Profile) -> str | None:
    """Say why a model is unlikely to take this column, if it is."""
    rows, distinct, words = len(column.present), len(column.distinct), _words(column.name)
    if column.free_text or (column.values and distinct > max(_ENOUGH_ROWS, rows / 4)):
        return "text that seldom repeats"
    if not rows:
        return "empty"
    if column.values and distinct == rows >= _ENOUGH_ROWS:
        return "text that never repeats"
    counting = rows >= _ENOUGH_ROWS and (np.diff(column.present) == 1).all()
    if words[0] == "unnamed" or counting:
        return "a row number"
    # A "price_index" is no identifier, and a "region_id" repeats.
    named = words[-1] == "id" or (len(words) == 1 and words[0] in _IDENTIFIERS)
    return "an identifier" if named and column.whole and distinct > rows / 2 else None
