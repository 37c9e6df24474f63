"""Wording the refusal when no spec reproduces the scores, with what may be the cause."""

from collections.abc import Iterator

import numpy as np

from fairtwin._analyses.drafting.advice import listed
from fairtwin._analyses.drafting.rare import rare_values
from fairtwin._analyses.drafting.recovery.search import Found
from fairtwin._analyses.drafting.selection import Selection
from fairtwin._analyses.drafting.survey import Observed
from fairtwin._analyses.scores import Agreement, Scores
from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._readers.running.opaque import AnyModel

# A column is named if its bins explain this share of the errors' variance, beyond chance.
_TELLING = 0.15
_BINS, _MOST_NAMED = 12, 3


def no_match(
    selection: Selection, scores: Scores, model: AnyModel, found: Found | None
) -> InputError:
    problem = (
        f"{scores.source}: no spec was found under which {model.source} gives {scores.quoted}."
    )
    if found is None:
        lines = [f"{problem} The columns cannot fill its {model.inputs} inputs in any row."]
    else:
        order = listed(quote(entry.column.name) for entry in found.layout)
        lines = [f"{problem} The nearest takes {order}. With it, {found.agreement.mismatch()}"]
        telling = sorted(_telling(selection, found.agreement), reverse=True)[:_MOST_NAMED]
        if telling:
            lines.append(f"The errors follow {listed(quote(name) for _, name in telling)}.")
    if rare := [value for value in rare_values(selection.columns) if value.like]:
        described = listed(value.describe(selection.lines) for value in rare)
        lines.append(f"These rare values may be slips: {described}.")
    lines.append(
        "Nothing was written. Check that this model gave these scores for these rows. If training "
        "derived columns (logarithms, ratios, bands, merged values), add them to the table. Or "
        "give what you know of the recipe, such as --columns."
    )
    return InputError("\n  ".join(lines))


def _telling(selection: Selection, agreement: Agreement) -> Iterator[tuple[float, str]]:
    """Yield the columns by whose values the errors rise and fall, with the share explained."""
    rows = np.searchsorted(selection.lines, agreement.scores.lines)
    errors = np.nan_to_num(agreement.predicted - agreement.scores.given)[:, -1]
    for column in selection.columns if errors.var() else ():
        _, bins, counts = np.unique(_binned(column)[rows], return_inverse=True, return_counts=True)
        means = np.bincount(bins, errors - errors.mean()) / counts
        share = float(counts @ means**2 / errors.var() - len(counts)) / len(rows)
        if share >= _TELLING:
            yield share, column.name


def _binned(column: Observed) -> Floats:
    if column.values or len(column.distinct) <= _BINS:
        return column.numbers
    edges = np.quantile(column.present, np.arange(1, _BINS) / _BINS)
    return np.searchsorted(edges, column.numbers).astype(np.float64)
