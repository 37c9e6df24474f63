"""From the inputs that a spec describes to the raw columns that the real model takes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import Floats
from fairtwin._model.domain import Domain
from fairtwin._model.network import Layer, Network
from fairtwin._model.runner import Columns
from fairtwin._readers.models.matching import match
from fairtwin._readers.models.model import Column, Model


def feed_of(model: Model, domain: Domain, spec: str) -> Callable[[Floats], Columns]:
    """Return the map from the inputs of the matched domain to the model's raw columns.

    Matching is linear. So a stand-in network, whose outputs are each column's number or the
    position of its value, is matched just as the model's own network is.
    """
    if not model.columns and not model.splits:
        return lambda inputs: Columns(inputs)
    columns = model.columns or [Column("")] * model.inputs
    widths = [column.width for column in columns]
    weights = np.zeros((len(widths), model.network.inputs))
    for row, (column, end) in enumerate(zip(columns, np.cumsum(widths), strict=True)):
        weights[row, end - column.width : end] = range(len(column.values)) or 1
    stand_in = Network((Layer(weights, np.zeros(len(widths))),))
    network, _ = match(replace(model, network=stand_in), domain, spec)
    values = {i: value_array(x.values) for i, x in enumerate(columns) if x.values}
    ignored = [i for i, x in enumerate(columns) if x.ignored and not x.values]
    names = {f.name for f in domain.features if f.kind == "integer"}
    whole = frozenset(i for i, x in enumerate(columns) if x.name in names)

    def feed(inputs: Floats) -> Columns:
        numbers = network.forward(inputs)
        # The reading says that these do not matter, which only shows if they vary.
        numbers[:, ignored] = np.floor(inputs @ np.arange(1, inputs.shape[1] + 1))[:, None] % 2
        return Columns(numbers, values, whole)

    return feed


def value_array(values: Sequence[object]) -> NDArray[Any]:
    """Return a category's values as a column of a table would hold them."""
    kinds = set(map(type, values))
    plain = kinds <= {int, float} or kinds == {bool}
    return np.array(values, dtype=None if plain else object)
