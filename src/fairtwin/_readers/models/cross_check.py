"""Comparing what was read from a live model with what the model itself computes."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._readers.models.graph.heads import Output, Ranking
from fairtwin._readers.models.graph.lowering import lower
from fairtwin._readers.models.graph.neurons import Graph
from fairtwin._readers.models.refusals import describe

#: Runs the model on raw rows [n, columns], and returns each of its outputs.
Run: TypeAlias = Callable[[np.ndarray[Any, Any]], Sequence[ArrayLike]]

# The inputs' scale is unknown, and a sigmoid hides errors at any scale that saturates it.
_SCALES = np.repeat([0.01, 0.3, 1, 5, 100, 10_000], 4)
# Generous for float32, and far below the effect of a misread layer.
_INPUT_ERROR = 2.0**-20
_OUTPUT_ERROR = 1e-4


def cross_check(outputs: Sequence[Output], run: Run) -> None:
    """Refuse the model unless it gives these outputs on a few made-up people."""
    first = outputs[0]
    rows, inputs = _probes((first.logits if isinstance(first, Ranking) else first).graph)
    try:
        results = [np.asarray(x, dtype=np.float64).reshape(len(rows), -1) for x in run(rows)]
    except Exception as error:
        raise InputError(
            f"it fails on a batch of test inputs ({describe(error)}), so its reading cannot be "
            "confirmed. Make it accept any batch of rows, or pass it as a saved file."
        ) from error
    if len(results) != len(outputs) or not all(
        _agrees(output, inputs, result) for output, result in zip(outputs, results, strict=True)
    ):
        raise InputError(
            "it does not compute what its layers describe, so no verdict would hold for it. "
            "Remove custom code, randomness and half precision from its forward pass."
        )


def _probes(graph: Graph) -> tuple[np.ndarray[Any, Any], Floats]:
    """Return raw rows, of dtype ``object``, and the network's inputs for them."""
    rng = np.random.default_rng(0)
    rows, inputs = np.empty((len(_SCALES), len(graph.inputs)), dtype=object), []
    for position, column in enumerate(graph.inputs.values()):
        if column.indicators:
            codes = rng.permutation(len(rows)) % len(column.indicators)
            rows[:, position] = np.array(list(column.indicators), dtype=object)[codes]
            inputs.append(codes[:, None] == np.arange(len(column.indicators)))
        else:
            values = (_SCALES * rng.normal(size=len(rows))).astype(np.float32)
            rows[:, position] = values = np.rint(values) if column.whole else values
            inputs.append(values[:, None])
    return rows, np.concatenate(inputs, axis=1).astype(np.float64)


def _agrees(output: Output, inputs: Floats, result: Floats) -> bool:
    network = lower(output.logits if isinstance(output, Ranking) else output)
    values, error = network.enclose(inputs, _INPUT_ERROR * (1 + np.abs(inputs)))
    slack = 2 * error.max(axis=1, keepdims=True)
    if isinstance(output, Ranking):
        if network.outputs == 1:
            values = np.concatenate([np.zeros_like(values), values], axis=1)
        values = values - values.max(axis=1, keepdims=True)
        if output.kind == "label":
            chosen = result == np.arange(values.shape[1])
            return bool((chosen & (values >= -slack - _OUTPUT_ERROR)).any(axis=1).all())
        values -= np.log(np.exp(values).sum(axis=1, keepdims=True))
        values = np.exp(values) if output.kind == "softmax" else values
    allowed = slack + _OUTPUT_ERROR * (1 + np.abs(values))
    return values.shape == result.shape and bool((np.abs(values - result) <= allowed).all())
