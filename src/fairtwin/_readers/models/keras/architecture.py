"""Following a Keras config from its inputs to its outputs, in the layouts of Keras 1 to 3."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from numpy.typing import NDArray

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.heads import Output, hidden
from fairtwin._readers.models.graph.neurons import Graph, Tensor
from fairtwin._readers.models.graph.operations import Operand, cast, shape_of, whole
from fairtwin._readers.models.keras.calls import Call, Config, literal
from fairtwin._readers.models.keras.layers import class_of, converted, kind_of, policy_of
from fairtwin._readers.models.keras.ops import FLOATS, INTEGERS
from fairtwin._readers.models.refusals import at, damaged, unsupported

_MODELS = ("Sequential", "Functional", "Model")


class Weights(Protocol):
    """The stored weights of one model."""

    def of(self, layer: Config, siblings: Sequence[Config]) -> Sequence[NDArray[Any]]:
        """Return the arrays of one of the model's layers, in the order that Keras creates them."""

    def vocabulary(self, layer: Config, siblings: Sequence[Config]) -> list[str]:
        """Return the words that a lookup layer learnt, in the order of their codes."""

    def within(self, model: Config, siblings: Sequence[Config]) -> "Weights":
        """Return the weights of a model that is one of the layers."""


class _Reference(NamedTuple):
    """One output of one use of a layer."""

    layer: str
    use: int
    output: int


#: What one use of a layer takes: references, and constants.
_Arguments: TypeAlias = list[_Reference | Operand]


def name_of(entry: Config) -> str:
    return str(entry.get("name") or entry["config"]["name"])


def trace(model: Config, weights: Weights, version: str) -> list[Output]:
    """Return the outputs of a serialised model."""
    if model["class_name"] not in _MODELS:
        raise unsupported(
            f"the custom class {quote(model['class_name'])}",
            "Build the model with Sequential or the functional API, or export it to ONNX.",
        )
    return _Tracer(version).model(model, weights, None, 0)


class _Tracer:
    def __init__(self, version: str) -> None:
        self._version = version
        self._graph = Graph()
        self._steps = limits.Allowance(limits.MOST_STEPS, "layers")

    def model(
        self, entry: Config, weights: Weights, inputs: list[Operand] | None, depth: int
    ) -> list[Operand]:
        """Apply a model to ``inputs``, or to new inputs of the graph if it is the outermost."""
        limits.require_at_most(depth, limits.DEEPEST_NESTING, "levels of nested models")
        config = entry["config"]
        layers = config if isinstance(config, list) else config["layers"]
        limits.require_at_most(len(layers), limits.MOST_STEPS, "layers")
        if class_of(entry) != "Sequential":
            return self._functional(config, weights, inputs, depth)
        values = inputs or [self._input(_input_shape(entry, weights), layers[0])]
        for layer in layers:
            if layer["class_name"] != "InputLayer":
                values = self._layer(layer, layers, weights, values, depth)
            elif layer is not layers[0]:
                raise damaged("an input layer is not the first")
            else:
                values = [_typed(layer, values[0]), *values[1:]]
        return values

    def _functional(
        self, config: Config, weights: Weights, inputs: list[Operand] | None, depth: int
    ) -> list[Operand]:
        layers = {name_of(layer): layer for layer in config["layers"]}
        if len(layers) != len(config["layers"]):
            raise damaged("two layers have one name")
        results: dict[tuple[str, int], list[Operand]] = {}
        starts = [reference.layer for reference in _references(config["input_layers"])]
        if inputs is None:
            inputs = [
                self._input(_declared_shape(layers[name]), layers[name], name) for name in starts
            ]
        for name, value in zip(starts, inputs, strict=True):
            results[name, 0] = [_typed(layers[name], value)]

        def key(reference: _Reference) -> tuple[str, int]:
            # Versions differ on whether a nested model's first use has the number 0 or 1.
            nested = layers[reference.layer]["class_name"] in _MODELS
            return reference.layer, 0 if nested and reference.use == 1 else reference.use

        def value_of(argument: _Reference | Operand) -> Operand:
            if not isinstance(argument, _Reference):
                return argument
            return results[key(argument)][argument.output]

        waiting = [use for layer in layers.values() for use in _uses(layer)]
        limits.require_at_most(len(waiting), limits.MOST_STEPS, "layers")
        while waiting:
            # A shared layer is listed once, so its later uses may come before what they need.
            blocked = []
            for layer, use, arguments in waiting:
                if any(isinstance(x, _Reference) and key(x) not in results for x in arguments):
                    blocked.append((layer, use, arguments))
                    continue
                values = list(map(value_of, arguments))
                outputs = self._layer(layer, config["layers"], weights, values, depth)
                results[name_of(layer), use] = outputs
            if len(blocked) == len(waiting):
                raise damaged("its layers form a loop, or are not connected")
            waiting = blocked
        return list(map(value_of, _references(config["output_layers"])))

    def _layer(
        self,
        layer: Config,
        siblings: Sequence[Config],
        weights: Weights,
        inputs: list[Operand],
        depth: int,
    ) -> list[Operand]:
        self._steps.spend()
        name = name_of(layer) if isinstance(layer["config"], dict) else layer["name"]
        with at(f"layer {quote(name)}"):
            if layer["class_name"] in _MODELS:
                return self.model(layer, weights.within(layer, siblings), inputs, depth + 1)
            kind = kind_of(layer)
            self._graph.computes_in(policy_of(layer["config"]))
            arrays = weights.of(layer, siblings) if kind.weighted else ()
            words = functools.partial(weights.vocabulary, layer, siblings)
            given = converted(layer, inputs)
            result = kind.compute(Call(given, layer["config"], arrays, self._version, words))
            outputs = result if isinstance(result, list) else [result]
            if any(shape_of(output)[:1] != (1,) for output in outputs):
                raise unsupported("working along the batch")
            return outputs

    def _input(self, shape: Sequence[Any] | None, layer: Config, name: str = "") -> Tensor:
        if shape is None or None in shape[1:]:
            raise InputError(
                "the model does not say how many inputs it takes. "
                "Start it with keras.Input(shape=(n,)), and save it again."
            )
        single = all(size == 1 for size in shape[1:])
        self._graph.batch = shape[0] or self._graph.batch
        text = isinstance(layer["config"], dict) and _type_of(layer) == "string"
        return self._graph.input([1, *shape[1:]], [name] if single else (), text=text)


def _declared_shape(entry: Config) -> Any:
    config = entry["config"] if isinstance(entry["config"], dict) else {}
    shape = (
        config.get("batch_shape")
        or config.get("batch_input_shape")
        or config.get("build_input_shape")
        or (entry.get("build_config") or {}).get("input_shape")
    )
    return shape["items"] if isinstance(shape, dict) else shape


def _input_shape(model: Config, weights: Weights) -> Any:
    """Find the shape of a Sequential model's input, wherever its version of Keras put it."""
    layers = model["config"] if isinstance(model["config"], list) else model["config"]["layers"]
    first = layers[0]
    shape = _declared_shape(first) or _declared_shape(model)
    if shape is not None and None not in shape[1:]:
        return shape
    if first["class_name"] == "Dense":
        return [None, len(weights.of(first, layers)[0])]
    if first["class_name"] in _MODELS:
        return _input_shape(first, weights.within(first, layers))
    return None


def _type_of(layer: Config) -> str:
    return str(layer["config"].get("dtype") or layer["config"].get("input_dtype") or "float32")


def _typed(layer: Config, value: Operand) -> Operand:
    """Pass a value through an input layer. One of integers truncates it."""
    if class_of(layer) != "InputLayer":
        raise damaged("an input is not an input layer")
    dtype, value = _type_of(layer), hidden(value)
    if dtype not in (*FLOATS, *INTEGERS, "string"):
        raise unsupported(f"the input {quote(name_of(layer))}, of type {quote(dtype)},")
    if dtype in INTEGERS:
        return whole(value)
    return cast(value, dtype) if dtype in FLOATS else value


def _uses(layer: Config) -> Iterator[tuple[Config, int, _Arguments]]:
    nodes = layer["inbound_nodes"]
    with at(f"layer {quote(name_of(layer))}"):
        if layer["class_name"] in _MODELS and len(nodes) > 1:
            raise unsupported("using one nested model twice")
        if layer["class_name"] not in _MODELS and nodes:
            kind_of(layer)
        arguments = [_arguments(_in_order(node, layer)) for node in nodes]
    return ((layer, use, taken) for use, taken in enumerate(arguments))


def _in_order(node: Any, layer: Config) -> Any:
    """A model that lists its inputs takes a dict by their names, and not by its sorted keys."""
    given = node["args"][0] if isinstance(node, dict) and node.get("args") else node
    if not isinstance(given, dict) or "class_name" in given or "args" in given:
        return node
    starts = layer["config"].get("input_layers")
    if isinstance(starts, dict) and "class_name" not in starts and set(starts) == set(given):
        return node
    if not isinstance(starts, list) or set(given) != {x.layer for x in _references(starts)}:
        raise unsupported("calling it with a dict of other keys than its inputs")
    listed = [given[start.layer] for start in _references(starts)]
    return listed if given is node else {**node, "args": [listed]}


def _arguments(node: Any) -> _Arguments:
    if isinstance(node, dict) and "args" in node:
        _require_inference(node["kwargs"])
        parts = ([*_leaves(x)] if any(map(_is_tensor, _leaves(x))) else [x] for x in node["args"])
        return [_reference(x) if _is_tensor(x) else literal(x) for part in parts for x in part]
    arguments: _Arguments = []
    for leaf in _leaves(node):
        options = dict(*leaf[3:])
        arguments.append(literal(leaf[2]) if leaf[0] == "_CONSTANT_VALUE" else _reference(leaf))
        if (second := options.pop("y", options.pop("slice_spec", None))) is not None:
            linked = isinstance(second, list) and isinstance(second[0], str)
            arguments.append(_reference(second) if linked else literal(second))
        _require_inference(options)
    return arguments


def _is_tensor(leaf: Any) -> bool:
    return isinstance(leaf, dict) and leaf.get("class_name") == "__keras_tensor__"


def _require_inference(options: Config) -> None:
    for option, value in options.items():
        masks = value if option == "mask" and isinstance(value, list) else [value]
        if option != "name" and any(item is not None and item is not False for item in masks):
            raise unsupported(f"calling a layer with {quote(option)} set")


def _references(structure: Any) -> list[_Reference]:
    return list(map(_reference, _leaves(structure)))


def _reference(leaf: Any) -> _Reference:
    name, use, output = leaf["config"]["keras_history"] if isinstance(leaf, dict) else leaf[:3]
    if type(use) is not int or type(output) is not int or output < 0:
        raise damaged("a connection between layers is not numbered")
    return _Reference(name, use, output)


def _leaves(structure: Any) -> Iterator[Any]:
    """Flatten lists, tuples and dicts of connections as Keras does: dicts by sorted key."""
    if isinstance(structure, dict) and structure.get("class_name") == "__tuple__":
        yield from _leaves(structure.get("items") or structure["config"]["value"])
    elif isinstance(structure, dict) and "class_name" not in structure:
        yield from _leaves([structure[key] for key in sorted(structure)])
    elif isinstance(structure, list) and not (structure and isinstance(structure[0], str)):
        for item in structure:
            yield from _leaves(item)
    else:
        yield structure
