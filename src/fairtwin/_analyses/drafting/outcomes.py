"""The label column, as the model's classes."""

from dataclasses import dataclass

import numpy as np

from fairtwin._analyses.drafting.survey import Observed
from fairtwin._base.arrays import Floats
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel

# Without a model to ask, a column with more values than this is taken for a score.
_MOST_CLASSES = 50


@dataclass(frozen=True, eq=False)
class Outcomes:
    #: Each row's class, or NaN.
    classes: Floats
    #: The spec's ``labels``: empty where the model or the numbers 0, 1, ... name the classes.
    labels: tuple[str, ...] = ()


def outcomes_of(column: Observed, model: AnyModel | None) -> Outcomes | None:
    """Return the rows' classes, or ``None`` if the column's values cannot be the classes."""
    if column.free_text or not 0 < len(column.distinct) <= _MOST_CLASSES:
        return None
    # A black box that does not name its classes tells how many it has only when it is run.
    unknown = model is None or (isinstance(model, OpaqueModel) and not model.labels)
    count = max(2, model.outputs if model and not unknown else len(column.distinct))
    for names in (model.labels if model else None) or (), tuple(range(count)):
        classes = column.with_values(names).numbers
        if np.isnan(classes).sum() == np.isnan(column.numbers).sum():
            return Outcomes(classes)
    category = column.as_category
    if len(category.values) != count:
        return None
    return Outcomes(category.numbers, tuple(map(str, category.values)))
