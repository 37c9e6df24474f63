"""The formulas in terms of the paired variables, by which branch and bound narrows its boxes."""

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Floats
from fairtwin._base.frozen import frozen
from fairtwin._model.formula import Formula
from fairtwin._query.space import Space


@frozen
class PairedFormula:
    """One twin's formula."""

    formula: Formula
    #: The variable that holds its value.
    variable: int
    #: [sources, variables]: the weights in each source's value.
    forms: Floats

    @property
    def rounding(self) -> Floats:
        """[sources]: bounds the error of a form's sum in floats, for each unit of its size."""
        terms = np.count_nonzero(self.forms, axis=1)
        plain = (terms == 1) & (self.forms.sum(axis=1) == 1)
        return np.where(plain, 0, 4 * (terms + 2) * exact.UNIT)


def paired_formulas(space: Space) -> list[PairedFormula]:
    """Return those of plain numbers, each after those of its sources. The others stay free."""
    domain, found = space.domain, {}
    for formula in domain.formulas:
        if domain.optional[[formula.feature, *formula.sources]].any():
            continue
        for twin in space.values:
            own = np.flatnonzero(twin.row(formula.feature))
            if len(own) == 1 and np.isnan(space.option[own[0]]):
                forms = exact.floats(np.array([twin.row(index) for index in formula.sources]))
                found[int(own[0])] = PairedFormula(formula, int(own[0]), forms)
    return list(found.values())
