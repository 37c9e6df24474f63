"""Any network as a new ONNX file, with the inputs and the head of the model it came from."""

import itertools
import re

import numpy as np
import onnx
from onnx import TensorProto, ValueInfoProto
from onnx.helper import make_tensor_value_info

from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.model import Model
from fairtwin._writers.onnx_builder import Builder
from fairtwin._writers.onnx_inputs import declare_inputs, feed

_OPERATORS = {
    Activation.RELU: "Relu",
    Activation.TANH: "Tanh",
    Activation.ELU: "Elu",
    Activation.GELU: "Gelu",
    Activation.SOFTPLUS: "Softplus",
    Activation.MISH: "Mish",
}


def build_onnx(model: Model, original: bytes | None, network: Network) -> bytes:
    """``original`` is the model's file, if that is ONNX too."""
    builder, inputs = Builder(), declare_inputs(model, original)
    x, used = feed(builder, model, inputs)
    first, *rest = network.layers
    for layer in (Layer(first.weights[:, used], first.bias, first.activations), *rest):
        x = _layer(builder, layer, x)
    outputs = _head(builder, model, x)
    named = [] if original is None else onnx.ModelProto.FromString(original).graph.output
    if len(named) == len(outputs) == 1 and named[0].name != outputs[0].name:
        outputs[0].name = builder.node("Identity", outputs[0].name, output=named[0].name)
    return builder.content(inputs, outputs)


def _layer(builder: Builder, layer: Layer, x: str) -> str:
    parts = []
    for kind, run in itertools.groupby(range(layer.size), layer.activations.item):
        neurons = list(run)
        weights, bias = map(builder.constant, (layer.weights[neurons].T, layer.bias[neurons]))
        parts.append(_activated(builder, Activation(kind), builder.node("Gemm", x, weights, bias)))
    return builder.joined(parts)


def _activated(builder: Builder, kind: Activation, z: str) -> str:
    if kind is Activation.IDENTITY:
        return z
    if kind is Activation.SILU:
        return builder.node("Mul", z, builder.node("Sigmoid", z))
    if kind is Activation.GELU_TANH:
        return builder.node("Gelu", z, approximate="tanh")
    return builder.node(_OPERATORS[kind], z)


def _head(builder: Builder, model: Model, logits: str) -> list[ValueInfoProto]:
    head, width = model.head, model.network.outputs
    own_label = _above(builder, logits, float(model.threshold)) if model.threshold else None
    if width == 1 and (head.paired or head.label):
        logits, width = builder.joined([builder.node("Neg", logits), logits]), 2
    outputs = []
    if head.label:
        index = own_label or builder.node("ArgMax", logits, axis=1)
        outputs.append(_label(builder, index, model.labels))
    if head.scores is not None:
        operator, name = {
            "logits": ("Identity", "logits"),
            "sigmoid": ("Sigmoid", "probabilities"),
            "softmax": ("Softmax", "probabilities"),
            "log-softmax": ("LogSoftmax", "log_probabilities"),
        }[head.scores]
        builder.node(operator, logits, output=name)
        outputs.append(make_tensor_value_info(name, TensorProto.FLOAT, ["N", width]))
    return outputs


def _above(builder: Builder, logit: str, threshold: float) -> str:
    chosen = builder.node("Greater", builder.node("Sigmoid", logit), builder.constant(threshold))
    return builder.node("Cast", chosen, to=TensorProto.INT64)


def _label(builder: Builder, label: str, names: tuple[str, ...] | None) -> ValueInfoProto:
    kind = TensorProto.INT64
    if names:
        if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names):
            classes = builder.constant(list(map(int, names)), np.int64)
        else:
            classes, kind = builder.constant(names, object), TensorProto.STRING
        label = builder.node("ai.onnx.ml.ArrayFeatureExtractor", classes, label)
    builder.node("Reshape", label, builder.constant([-1], np.int64), output="label")
    return make_tensor_value_info("label", kind, ["N"])
