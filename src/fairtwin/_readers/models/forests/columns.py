"""The raw columns of a model that prepares its trees' inputs itself, while its steps are read."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._model.feature import Value, canonical
from fairtwin._model.forest.composition import Source, Step, lookup, replacing
from fairtwin._readers.models.forests.model import ForestModel, Input, inexact

# Steps work on floats, so each text gets a number of its own, far from any real one.
_FIRST_TEXT = 2.0**1000


def arithmetic(operation: np.ufunc, number: Any, kind: Any = np.float64) -> Step:
    """Return the step that adds, subtracts, multiplies or divides by a number, in these floats."""
    constant = kind(number)
    if not np.isfinite(constant) or (constant == 0 and operation in (np.multiply, np.divide)):
        raise inexact(f"scaling by {constant}")
    return Step(lambda x: operation(x.astype(kind), constant))


class RawColumns:
    def __init__(self, names: Sequence[str]) -> None:
        self.inputs = [Input(name) for name in names]
        self._texts: dict[Value, float] = {}
        #: The steps after which a column still counts as raw.
        self.harmless: set[Step] = set()

    def number(self, value: Value) -> float:
        """Return the float that stands for a value within the steps."""
        if isinstance(value, str) or value is None:
            return self._texts.setdefault(value, _FIRST_TEXT * (1 + len(self._texts)))
        if not isinstance(value, int | float) or (float(value) != value and value == value):
            raise inexact("a category whose values are neither texts nor plain numbers")
        return float(value)

    def filled(self, source: Source, marker: Value, value: Value) -> Source:
        """Put a value in place of one that marks a missing value."""
        self.harmless.add(step := replacing(self.number(marker), self.number(value)))
        return source.then(step)

    def encoded(
        self, source: Source, values: Sequence[Value], results: Floats, default: float = math.nan
    ) -> Source:
        """Map each known value to its result. A raw column that comes here is a category."""
        numbers = tuple(map(self.number, values))
        if self.is_raw(source) and not self.inputs[source.feature].values:
            self._set(source, values=tuple(map(canonical, values)), numbers=numbers)
        return source.then(lookup(numbers, results, default))

    def is_raw(self, source: Source) -> bool:
        return self.harmless.issuperset(source.steps)

    def refuse_missing(self, sources: Sequence[Source]) -> None:
        """Note that the model fails if one of these is NaN."""
        for source in sources:
            if np.isnan(source(np.array([np.nan]))).all():
                self._set(source, takes_missing=False)

    def before(self, model: ForestModel, sources: Sequence[Source]) -> ForestModel:
        """Return the whole model, given what each input of its last step receives."""
        if len(sources) != len(model.inputs):
            raise inexact("a step whose columns do not match the next one's")
        taken = []
        for source, own in zip(sources, model.inputs, strict=True):
            if not own.takes_missing:
                self.refuse_missing([source])
            hashed = own.hashes is not None
            if (hashed and source.steps) or (own.whole and not self.is_raw(source)):
                raise inexact("changing a category before the trees look it up")
            if hashed or own.whole or own.native:
                self._set(source, hashes=own.hashes, whole=own.whole, native=own.native)
            if own.joined is not None and not source.steps:
                self._set(source, joined=own.joined)
            taken.append(self.encoded(source, own.values, own.codes) if own.values else source)
        used = {
            source.feature
            for source, own in zip(taken, model.inputs, strict=True)
            if not own.ignored
        }
        inputs = tuple(replace(x, ignored=i not in used) for i, x in enumerate(self.inputs))
        return replace(model, inputs=inputs, sources=model.behind(taken))

    def _set(self, source: Source, **fields: Any) -> None:
        self.inputs[source.feature] = replace(self.inputs[source.feature], **fields)
