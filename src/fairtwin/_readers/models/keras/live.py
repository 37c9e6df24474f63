"""Keras models in memory, read through the same config that a file would hold."""

import json
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.arrays import native
from fairtwin._base.errors import InputError
from fairtwin._base.muting import muted
from fairtwin._readers.models import limits
from fairtwin._readers.models.keras.architecture import name_of, trace
from fairtwin._readers.models.keras.calls import Config
from fairtwin._readers.models.keras.losses import trained_model
from fairtwin._readers.models.keras.stores import in_created_order
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import UnsupportedError, describe


class _LiveWeights:
    def __init__(self, model: Any) -> None:
        self._model = model

    def of(self, layer: Config, siblings: Sequence[Config]) -> Sequence[NDArray[Any]]:
        live = self._model.get_layer(name_of(layer))
        arrays, names = live.get_weights(), [weight.name for weight in live.weights]
        return [native(np.asarray(arrays[index])) for index in in_created_order(layer, names)]

    def vocabulary(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        return list(map(str, self._model.get_layer(name_of(layer)).get_vocabulary()))

    def within(self, model: Config, siblings: Sequence[Config]) -> "_LiveWeights":
        return _LiveWeights(self._model.get_layer(name_of(model)))


def read_live_keras(model: Any, source: str) -> Model:
    if not hasattr(model, "to_json") or not model.built:
        raise InputError("it is not a built model. Pass a whole Keras model, after training it.")
    limits.require_at_most(model.count_params(), limits.MOST_PARAMETERS, "parameters")
    with muted():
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
        return trained_model(outputs, loss, source)


def _version(model: Any) -> str:
    """Keras 3 has an ``ops`` module. Some builds of Keras 2 do not state their version."""
    package = sys.modules[type(model).__module__.partition(".")[0]]
    return "3." if hasattr(package, "ops") else "2."
