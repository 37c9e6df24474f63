"""ONNX files, run by onnxruntime."""

import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from numpy.typing import NDArray

from fairtwin._base.clock import Clock
from fairtwin._model.input_map import Columns
from fairtwin._model.runner import (
    Answer,
    OutOfTimeError,
    RunError,
    Runtime,
    Wanted,
    failure,
)
from fairtwin._readers.models.runtimes.tensors import (
    answer_of,
    cast,
    classes_in,
    rows_of,
    tensors,
    texts,
)

_FATAL_ONLY = 4
_WATCH_SECONDS = 0.05


class OnnxRuntime(Runtime):
    name = "onnxruntime"

    def __init__(
        self, content: bytes, folder: Path, classes: tuple[str, ...] | None, *, read: bool
    ) -> None:
        """``read`` says that the graph was read exactly, so that it holds only plain operators."""
        self.model = onnx.ModelProto.FromString(content)
        self.classes, self._folder, self._read = classes, folder, read
        graph = self.model.graph
        stored = {initializer.name for initializer in graph.initializer}
        self.inputs = [entry for entry in graph.input if entry.name not in stored]
        sizes = [[max(0, x.dim_value) for x in e.type.tensor_type.shape.dim] for e in self.inputs]
        self._names = [entry.name for entry in self.inputs]
        self._axes = list(map(_batch_axis, sizes))
        pairs = list(zip(sizes, self._axes, strict=True))
        #: The shape of each input for one person. A size of 0 is open.
        self.shapes = [[x for i, x in enumerate(shape) if i != axis] for shape, axis in pairs]
        #: How many people it takes at a time, or 0 for any number.
        self._fixed = max((1 if axis is None else x[axis] for x, axis in pairs), default=0)
        self._loops = any(node.op_type == "Loop" for node in nodes_of(self.model))

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        kinds = (entry.type.tensor_type.elem_type for entry in self.inputs)
        arrays, people = list(map(_cast, tensors(columns, self.shapes), kinds)), len(columns)
        if self._fixed:
            outputs = self._in_batches(arrays, self._fixed, clock)
        else:
            try:
                return self._answer(tuple(self._run(arrays, clock)), people)
            except Exception as error:
                if people == 1 or isinstance(error, OutOfTimeError):
                    raise
            # Exporters declare any batch size for graphs that have the size 1 built into them.
            outputs, self._fixed = self._in_batches(arrays, 1, clock), 1
        return self._answer(outputs, people)

    def _answer(self, outputs: tuple[Any, ...], people: int) -> Answer:
        self.classes = self.classes or next(filter(None, map(classes_in, outputs)), None)
        return answer_of(outputs, people, self.classes)

    def _in_batches(self, arrays: list[NDArray[Any]], size: int, clock: Clock) -> tuple[Any, ...]:
        """Return each output as [people, width]. The last batch is filled up with repeats."""
        people = len(arrays[0])
        rows = np.minimum(np.arange(people + -people % size), people - 1).reshape(-1, size)
        parts = [self._run(batch, clock) for batch in zip(*(x[rows] for x in arrays), strict=True)]
        for output in parts[0]:
            rows_of(output, size)
        return tuple(np.reshape(x, (rows.size, -1))[:people] for x in zip(*parts, strict=True))

    def _run(self, arrays: Sequence[NDArray[Any]], clock: Clock) -> Any:
        feeds = {
            name: array[0, ...] if axis is None else array.swapaxes(0, axis).copy()
            for name, array, axis in zip(self._names, arrays, self._axes, strict=True)
        }
        session = self._session
        return _run_until(clock, session, feeds) if self._loops else session.run(None, feeds)

    @cached_property
    def _session(self) -> Any:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        onnxruntime.set_default_logger_severity(_FATAL_ONLY)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1 if self._read else 0
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.add_session_config_entry(
            "session.model_external_initializers_file_folder_path", str(self._folder.resolve())
        )
        model = _without_maps(self.model)
        try:
            return onnxruntime.InferenceSession(
                model.SerializeToString(), options, ["CPUExecutionProvider"], enable_fallback=False
            )
        except Exception as error:
            # It lacks the newest versions of the standard, and some operators in float64.
            if self._read:
                with contextlib.suppress(Exception):
                    return self._reference(model)
            raise RunError(
                f"onnxruntime cannot load it ({failure(error)}). Export the model again, or "
                "upgrade onnxruntime."
            ) from error

    def _reference(self, model: onnx.ModelProto) -> Any:
        from onnx.reference import ReferenceEvaluator

        onnx.load_external_data_for_model(model, str(self._folder))
        evaluator = ReferenceEvaluator(model)
        self.name = "ONNX's reference implementation"
        return evaluator


def _batch_axis(shape: list[int]) -> int | None:
    """It comes first, except in a lone person's row and in a recurrent layer's steps."""
    if len(shape) < 2 and all(shape):
        return None
    return int(len(shape) == 3 and shape[0] > 1 and not shape[1])


def nodes_of(model: onnx.ModelProto) -> Iterator[onnx.NodeProto]:
    """Yield every node, also those within functions, branches and loops."""
    waiting = [*model.graph.node, *(node for part in model.functions for node in part.node)]
    while waiting:
        yield (node := waiting.pop())
        for attribute in node.attribute:
            waiting += [x for graph in (attribute.g, *attribute.graphs) for x in graph.node]


def _without_maps(model: onnx.ModelProto) -> onnx.ModelProto:
    """Return scores as one array. A dict for each person takes longer than most models do."""
    for node in model.graph.node:
        for output in model.graph.output:
            if node.op_type == "ZipMap" and output.name in node.output:
                node.op_type, node.domain = "Identity", ""
                node.ClearField("attribute")
                output.type.CopyFrom(
                    onnx.helper.make_tensor_type_proto(onnx.TensorProto.FLOAT, None)
                )
    if not any(entry.domain in ("", "ai.onnx") for entry in model.opset_import):
        model.opset_import.add(domain="", version=9)
    return model


def _cast(values: NDArray[Any], kind: int) -> NDArray[Any]:
    if kind == onnx.TensorProto.STRING:
        return texts(values)
    return cast(values, onnx.helper.tensor_dtype_to_np_dtype(kind))


def _run_until(clock: Clock, session: Any, feeds: dict[str, NDArray[Any]]) -> Any:
    """Run in another thread, so that this one can hear Ctrl-C and watch the clock."""
    import onnxruntime

    options = onnxruntime.RunOptions()
    with ThreadPoolExecutor(1) as executor:
        running = executor.submit(session.run, None, feeds, options)
        try:
            while not wait([running], _WATCH_SECONDS).done:
                if clock.expired:
                    raise OutOfTimeError(
                        "a loop in its graph did not end in time. Check the loop's condition, "
                        "and the spec's ranges."
                    )
        finally:
            options.terminate = True
        return running.result()
