"""Keras models in memory, read through the same config that a file would hold."""

import functools
import json
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.errors import InputError
from fairtwin._readers.models import limits
from fairtwin._readers.models.cross_check import cross_check
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.keras.architecture import name_of, trace
from fairtwin._readers.models.keras.layers import Config
from fairtwin._readers.models.keras.losses import require_classifier
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import UnsupportedError, describe


class _LiveWeights:
    def __init__(self, model: Any) -> None:
        self._model = model

    def of(self, layer: Config, siblings: Sequence[Config]) -> Sequence[NDArray[Any]]:
        return list(map(np.asarray, self._model.get_layer(name_of(layer)).get_weights()))

    def within(self, model: Config, siblings: Sequence[Config]) -> "_LiveWeights":
        return _LiveWeights(self._model.get_layer(name_of(model)))


def read_live_keras(model: Any, source: str) -> Model:
    if not hasattr(model, "to_json") or not model.built:
        raise InputError("it is not a built model. Pass a whole Keras model, after training it.")
    limits.require_at_most(model.count_params(), limits.MOST_PARAMETERS, "parameters")
    with warnings.catch_warnings(action="ignore"):
        try:
            config = json.loads(model.to_json())
        except Exception as error:
            raise UnsupportedError(
                f"Keras cannot describe its layers ({describe(error)}). "
                "Build it from Keras's own layers, or export it to ONNX.",
                "layers that Keras cannot describe",
            ) from error
        outputs = trace(config, _LiveWeights(model), _version(model))
        loss = model.get_compile_config().get("loss") if getattr(model, "loss", None) else None
        require_classifier(outputs, loss)
        result = build_model(outputs, source)
        cross_check(outputs, functools.partial(_run, model))
    return result


def _version(model: Any) -> str:
    """Keras 3 has a ``tree`` module. Some builds of Keras 2 do not state their version."""
    package = sys.modules[type(model).__module__.partition(".")[0]]
    return "3." if hasattr(package, "tree") else "2."


def _run(model: Any, rows: NDArray[Any]) -> list[Any]:
    batches, start = [], 0
    for tensor in model.inputs:
        shape = tuple(tensor.shape[1:])
        end = start + int(np.prod(shape))
        batches.append(rows[:, start:end].astype(np.float32).reshape(-1, *shape))
        start = end
    # Calling the layers, unlike predict, leaves no compiled function behind on the model.
    return list(map(_to_numpy, _flat(model(_structured(model, batches), training=False))))


def _structured(model: Any, batches: list[NDArray[Any]]) -> Any:
    given = getattr(model, "input", None)
    if isinstance(given, dict):
        return dict(zip(sorted(given), batches, strict=True))
    return batches if len(batches) > 1 else batches[0]


def _flat(outputs: Any) -> list[Any]:
    if isinstance(outputs, dict):
        return [outputs[key] for key in sorted(outputs)]
    return list(outputs) if isinstance(outputs, list | tuple) else [outputs]


def _to_numpy(tensor: Any) -> Any:
    return tensor.detach().cpu().numpy() if hasattr(tensor, "detach") else np.asarray(tensor)
