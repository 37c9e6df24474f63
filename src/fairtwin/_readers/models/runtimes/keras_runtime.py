"""Keras models in memory."""

import contextlib
import sys
from typing import Any

from numpy.typing import NDArray

from fairtwin._base.clock import Clock
from fairtwin._base.muting import muted
from fairtwin._model.input_map import Columns
from fairtwin._model.runner import Answer, Runtime, Wanted
from fairtwin._readers.models.runtimes.tensors import answer_of, cast, tensors, texts


class KerasRuntime(Runtime):
    name = "Keras"

    def __init__(self, model: Any) -> None:
        self._model = model
        #: Empty for a subclassed model, which does not say what it takes.
        self.inputs = list(getattr(model, "inputs", None) or ())
        self.batch = next((x.shape[0] for x in self.inputs if x.shape[0]), None)

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        shapes = [tuple(x.shape[1:]) for x in self.inputs] or [columns.numbers.shape[1:]]
        kinds = [getattr(x.dtype, "name", x.dtype) for x in self.inputs] or ["float32"]
        arrays = list(map(_cast, tensors(columns, shapes), kinds))
        # Calling the layers, unlike predict, leaves no compiled function behind on the model.
        with muted(), self._without_gradients():
            result = self._model(self._structured(arrays), training=False)
        if isinstance(result, dict):
            result = dict(sorted(result.items()))
        return answer_of(tuple(result) if isinstance(result, list) else result, len(columns))

    def _structured(self, arrays: list[NDArray[Any]]) -> Any:
        given = getattr(self._model, "input", None)
        if isinstance(given, dict):
            return dict(zip(sorted(given), arrays, strict=True))
        return arrays if len(arrays) > 1 else arrays[0]

    def _without_gradients(self) -> Any:
        on_torch = hasattr(self._model, "named_parameters")
        return sys.modules["torch"].no_grad() if on_torch else contextlib.nullcontext()


def _cast(values: NDArray[Any], kind: str) -> NDArray[Any]:
    if kind == "string":
        return texts(values).astype(str)
    return cast(values, "float32" if kind == "bfloat16" else kind)
