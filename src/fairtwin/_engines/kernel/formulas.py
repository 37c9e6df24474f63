"""Formulas in the kernel's layout."""

import numpy as np

from fairtwin._base.arrays import Floats, Ints
from fairtwin._engines.kernel.network import PackedNetwork, padded
from fairtwin._model.formula import Operation
from fairtwin._query.formulas import paired_formulas
from fairtwin._query.space import Space

_STORE = len(Operation)


def packed_formulas(space: Space, network: PackedNetwork) -> tuple[Ints, Floats, Floats, Ints]:
    """Return the ``first_steps``, ``steps``, ``sources`` and ``source_axes`` of ``Goals``."""
    formulas, domain, starts = paired_formulas(space), space.domain, network.axis_start
    firsts, steps, forms = [0], list[tuple[float, ...]](), np.zeros((0, space.size))
    axes = np.full((len(formulas), len(starts)), -1, np.int64)
    for paired, own in zip(formulas, axes, strict=True):
        for kind, argument in paired.formula.steps:
            if kind == Operation.FEATURE:
                k = paired.formula.sources.index(i := int(argument))
                source = domain.whole[i], domain.low[i], domain.high[i], paired.rounding[k]
                steps.append((kind, len(forms) + k, *source))
            else:
                steps.append((kind, argument, 0, 0, 0, 0))
        i = paired.formula.feature
        steps.append((_STORE, paired.variable, domain.whole[i], domain.low[i], domain.high[i], 0))
        firsts.append(len(steps))
        forms = np.vstack([forms, paired.forms])
        used = np.flatnonzero(np.logical_or.reduceat(paired.forms.any(axis=0), starts[:-1]))
        own[: len(used)] = used
    return np.array(firsts, np.int64), np.array(steps, np.float64), padded(forms), axes
