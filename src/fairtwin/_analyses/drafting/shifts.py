"""Drafting shifts from the means of the groups."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._model.domain import Domain
from fairtwin._model.feature import BLANK
from fairtwin._model.shift import Shift
from fairtwin._readers.conditions import find_feature, split_names
from fairtwin._readers.shifts import require_shiftable
from fairtwin._readers.tables.header import name_key

NOTE = (
    "Each shift is a group's mean minus the largest group's mean. This assumes that the protected "
    "feature causes the whole difference, which the rows cannot show. Lower the amounts if it "
    "causes only a part."
)
# A mean is not known any better.
_DIGITS = 3


def with_shifts(
    domain: Domain, points: Floats, protected: Sequence[int], names: str | Iterable[str]
) -> Domain:
    """Shift each named feature by each protected one.

    The amounts are fitted together, so that a difference which two of those share counts once.
    """
    if not protected:
        raise InputError(
            "--shift moves a feature with a protected one. Name that with --protected."
        )
    spellings, shifts = {name_key(name): name for name in domain.names}, []
    for name in dict.fromkeys(split_names(names, domain.names, "shift")):
        name = name if name in domain.names else spellings.get(name_key(name), name)
        index, place = find_feature(domain, name, "--shift"), f"--shift {quote(name)}"
        if index in protected:
            raise InputError(f"{place}: it is protected, so it may differ anyway. Leave it out.")
        for by in protected:
            require_shiftable(domain.features[index], domain.features[by], place)
        known = points[(points[:, [index, *protected]] != BLANK).all(axis=1)]
        shifts += _fitted(domain, known, index, protected)
    return replace(domain, shifts=tuple(shifts))


def _fitted(domain: Domain, points: Floats, index: int, protected: Sequence[int]) -> list[Shift]:
    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    columns, others = [sparse.csc_array(np.ones((len(points), 1)))], []
    for by in protected:
        values, group, sizes = np.unique(points[:, by], return_inverse=True, return_counts=True)
        kept = np.flatnonzero(np.arange(len(values)) != sizes.argmax())
        columns.append(sparse.eye_array(len(values), format="csr")[group][:, kept])
        others.append(values[kept].astype(np.int64).tolist())
    own = points[:, index]
    fitted = iter(lsqr(sparse.hstack(columns), own - own.mean(), atol=1e-12, btol=1e-12)[0][1:])
    form = ".0f" if domain.features[index].kind == "integer" else f".{_DIGITS}g"
    return [
        Shift(index, by, {value: exact.decimal(format(next(fitted), form)) for value in values})
        for by, values in zip(protected, others, strict=True)
        if values
    ]
