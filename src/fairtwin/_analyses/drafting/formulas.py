"""Noticing columns that were plainly computed from others."""

import itertools

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import quote
from fairtwin._model.domain import Domain

_FORMS = {"{} ** 2": np.square, "log({})": np.log, "log1p({})": np.log1p, "{} / {}": np.divide}
# So many rows are compared, among the first so many numbers, to within this share of a spread.
_ROWS, _NUMBERS, _CLOSE = 200, 40, 0.02
# With fewer values, a column can match by chance.
_FEWEST_VALUES = 8


def suggestions(domain: Domain, points: Floats) -> list[str]:
    """Return a note for each such column. Of columns that give each other, the last is named."""
    points = points[:: 1 + len(points) // _ROWS]
    numbers = [i for i, feature in enumerate(domain.features) if not feature.values]
    numbers = [i for i in numbers if len(set(points[:, i].tolist())) >= _FEWEST_VALUES][:_NUMBERS]
    if len(numbers) < 2:
        return []
    columns, found = points[:, numbers], dict[frozenset[int], tuple[int, str]]()
    room = _CLOSE * np.median(np.abs(columns - np.median(columns, axis=0)), axis=0)
    with np.errstate(all="ignore"):
        for form, function in _FORMS.items():
            for sources in itertools.permutations(numbers, function.nin):
                close = np.abs(function(*points.T[list(sources)])[:, None] - columns) <= room
                for index in {numbers[k] for k in np.flatnonzero(close.all(axis=0))} - {*sources}:
                    text = form.format(*(domain.names[i].strip() for i in sources))
                    tied = frozenset((index, *sources))
                    found[tied] = max(found.get(tied, (index, text)), (index, text))
    return [
        f'{quote(domain.names[index])} looks computed. If it is, add formula = "{text}" to it, so '
        "that no twin has a value that cannot be."
        for index, text in sorted(dict(found.values()).items())
    ]
