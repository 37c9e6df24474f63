"""What an ONNX graph that has no exact reading takes and returns."""

import math
from collections.abc import Iterator
from pathlib import Path

import onnx

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models.model import Column, unnamed
from fairtwin._readers.models.onnx.constants import side_path
from fairtwin._readers.models.onnx.reader import says_regressor
from fairtwin._readers.models.refusals import damaged
from fairtwin._readers.models.runtimes.onnx_runtime import OnnxRuntime, nodes_of
from fairtwin._readers.models.runtimes.tensors import widths_of
from fairtwin._readers.running.opaque import OpaqueModel, outputs_for

# Other domains hold operators that load further files, or code.
_STANDARD = ("", "ai.onnx", "ai.onnx.ml")
_MOVING = ("Cast", "Flatten", "Gather", "Identity", "Reshape", "Slice", "Squeeze", "Unsqueeze")
_CLASSES = ("classlabels_strings", "classlabels_int64s", "classlabels_ints")


def opaque_onnx(content: bytes, source: str, obstacle: str) -> OpaqueModel:
    runtime = OnnxRuntime(content, Path(source).parent, None, read=False)
    nodes = list(nodes_of(runtime.model))
    _require_standard(runtime.model, nodes)
    for tensor in _stored(runtime.model, nodes):
        for name in (entry.value for entry in tensor.external_data if entry.key == "location"):
            side_path(Path(source).parent, name)
    if not runtime.shapes:
        raise damaged("it has no input")
    attributes = [attribute for node in nodes for attribute in node.attribute]
    listed = next((x for x in attributes if x.name in _CLASSES and (x.strings or x.ints)), None)
    if listed is not None:
        runtime.classes = (*(x.decode() for x in listed.strings), *map(str, listed.ints))
    runtime.ending = _ending(runtime.model.graph)
    widths = widths_of(runtime.shapes)
    owners = [
        entry for entry, width in zip(runtime.inputs, widths, strict=True) for _ in range(width)
    ]
    kinds = [entry.type.tensor_type.elem_type for entry in owners]
    texts = frozenset(i for i, kind in enumerate(kinds) if kind == onnx.TensorProto.STRING)
    names = [entry.name for entry in owners] if len(widths) == len(owners) > 1 else []
    names = names or list(map(unnamed, range(len(owners) if texts else 0)))
    words = (word.decode(errors="replace") for x in attributes for word in x.strings)
    return OpaqueModel(
        source,
        obstacle,
        lambda _: [runtime],
        inputs=len(owners),
        outputs=outputs_for(len(runtime.classes or ()) or _declared_width(runtime.model.graph)),
        columns=tuple(map(Column, names)) or None,
        labels=runtime.classes,
        texts=texts,
        regressor=runtime.ending.endswith("regressor") or says_regressor(runtime.model),
        vocabulary=tuple(dict.fromkeys(words)),
    )


def keeps_the_standard(content: bytes) -> bool:
    """Tell whether ONNX's own checker accepts the file, with its types and shapes."""
    try:
        onnx.checker.check_model(content, full_check=True)
    except (ValueError, onnx.checker.ValidationError, onnx.shape_inference.InferenceError):
        return False
    return True


def _require_standard(model: onnx.ModelProto, nodes: list[onnx.NodeProto]) -> None:
    own = {(function.domain, function.name) for function in model.functions}
    for node in nodes:
        if node.domain not in _STANDARD and (node.domain, node.op_type) not in own:
            raise InputError(
                f"the operator {quote(f'{node.domain}.{node.op_type}')} is not part of the ONNX "
                "standard. Export the model without it, or pass a function that runs it."
            )


def _stored(model: onnx.ModelProto, nodes: list[onnx.NodeProto]) -> Iterator[onnx.TensorProto]:
    attributes = [attribute for node in nodes for attribute in node.attribute]
    graphs = [model.graph, *(graph for x in attributes for graph in (x.g, *x.graphs))]
    sparse = [part for x in attributes for part in (x.sparse_tensor, *x.sparse_tensors)]
    for part in (*sparse, *(x for graph in graphs for x in graph.sparse_initializer)):
        yield from (part.values, part.indices)
    yield from (tensor for graph in graphs for tensor in graph.initializer)
    yield from (tensor for x in attributes for tensor in (x.t, *x.tensors))


def _ending(graph: onnx.GraphProto) -> str:
    """Name the operation that gives the first output. A product and its bias are a dense layer."""
    makers = {name: node for node in graph.node for name in node.output}
    node = makers.pop(graph.output[0].name, None) if graph.output else None
    while node and node.op_type in _MOVING and node.input:
        node = makers.pop(node.input[0], None)
    if node is None:
        return ""
    terms = [makers[x] for x in node.input if x in makers and node.op_type == "Add"]
    return (
        "dense"
        if {"Gemm", "MatMul"} & {x.op_type for x in (node, *terms)}
        else node.op_type.lower()
    )


def _declared_width(graph: onnx.GraphProto) -> int:
    shapes = (output.type.tensor_type.shape.dim[1:] for output in graph.output)
    return max((math.prod(size.dim_value for size in shape) for shape in shapes), default=1)
