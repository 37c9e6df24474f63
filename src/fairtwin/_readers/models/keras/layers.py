"""What each Keras layer computes at inference."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.errors import quote
from fairtwin._readers.models.graph import activations, arithmetic, heads, operations
from fairtwin._readers.models.graph.affine import rationals, square_root
from fairtwin._readers.models.graph.heads import Output, hidden
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.graph.operations import Operand
from fairtwin._readers.models.refusals import damaged, quantised, unsupported

Config: TypeAlias = Mapping[str, Any]

_EPSILON = 1e-7
_PACKAGES = ("keras", "tf_keras", "tensorflow")
_FLOAT_POLICIES = ("float32", "float64", "float16", "bfloat16", "mixed_float16", "mixed_bfloat16")
# Settings that any layer may have, and that only matter for building or training it.
_COMMON = {"name", "trainable", "dtype", "batch_input_shape", "input_dtype", "input_dim", "init"}
_TRAINING_SUFFIXES = ("_initializer", "_regularizer", "_constraint", "_init", "momentum")


class Call(NamedTuple):
    """One use of a layer."""

    inputs: Sequence[Operand]
    config: Config
    weights: Sequence[NDArray[Any]]
    #: The version of Keras that wrote the config.
    version: str

    @property
    def operand(self) -> Operand:
        (only,) = self.inputs
        return only

    @property
    def x(self) -> Tensor:
        return hidden(self.operand)

    def arrays(self, *shapes: tuple[int, ...]) -> Sequence[NDArray[Any]]:
        """Return the weights, which must have these shapes."""
        found = tuple(array.shape for array in self.weights)
        if found != shapes:
            raise damaged(f"its weights have the shapes {quote(found)}, not {quote(shapes)}")
        return self.weights


class Kind(NamedTuple):
    compute: Callable[[Call], Operand]
    #: The settings that ``compute`` obeys or that make no difference, with spaces between.
    settings: str = ""
    weighted: bool = False


def class_of(entry: Config) -> str:
    """Return the class of a serialised layer or model, which must be one of Keras's own."""
    name, module = entry["class_name"], entry.get("module") or "keras"
    if module.partition(".")[0] not in _PACKAGES or entry.get("registered_name") not in (
        None,
        name,
    ):
        raise unsupported(f"the custom class {quote(name)}")
    return str(name)


def kind_of(entry: Config) -> Kind:
    """Look up a layer, and refuse it if any of its settings is unknown."""
    name, config = class_of(entry), entry["config"]
    if name == "TFOpLambda":
        name = _TF_OPERATORS.get(config["function"], config["function"])
        config = {}
    if name not in _KINDS:
        raise unsupported(f"the layer type {quote(name)}")
    if config.get("quantization_config") or policy_of(config) not in _FLOAT_POLICIES:
        raise quantised()
    known = _COMMON.union(_KINDS[name].settings.split())
    for key, value in config.items():
        unset = value is None or value is False
        if not (unset or key in known or key.endswith(_TRAINING_SUFFIXES)):
            raise unsupported(f"the setting {quote(key)} of {name}")
    return _KINDS[name]


def policy_of(config: Config) -> str:
    """Name the floats in which a layer computes."""
    policy = config.get("dtype") or "float32"
    return str(policy["config"].get("name", "quantised") if isinstance(policy, dict) else policy)


def _dense(call: Call) -> Operand:
    config, x = call.config, call.x
    units = config.get("units", config.get("output_dim"))
    biased = config.get("use_bias", config.get("bias", True))
    weights = call.arrays((x.shape[-1], units), *[(units,)] * bool(biased))
    if any(array.dtype.kind != "f" for array in weights):
        raise quantised()
    return _activate(call._replace(inputs=[arithmetic.dense(x, *weights)]))


def _activate(call: Call) -> Operand:
    activation = call.config.get("activation") or "linear"
    if isinstance(activation, dict) and activation["class_name"] != "function":
        # A layer, as in Dense(8, activation=LeakyReLU()).
        kind = kind_of(activation)
        if kind.weighted:
            raise unsupported(f"{quote(activation['class_name'])} as another layer's activation")
        return kind.compute(Call(call.inputs, activation["config"], (), call.version))
    if isinstance(activation, dict):
        activation = _function_name(activation)
    if activation == "linear":
        return call.operand
    if activation == "hard_sigmoid":
        return activations.hard_sigmoid(call.x, _hard_slope(call.version))
    if activation not in _ACTIVATIONS:
        raise unsupported(f"the activation {quote(activation)}")
    return _ACTIVATIONS[activation](call.x)


def _function_name(entry: Config) -> str:
    if str(entry.get("module")).partition(".")[0] not in _PACKAGES:
        raise unsupported(f"the custom activation {quote(entry['config'])}")
    return str(entry["config"])


def _hard_slope(version: str) -> float | None:
    """Keras 3 changed the slope of its hard sigmoid from 1/5 to 1/6."""
    if not version.startswith(("1.", "2.", "3.")):
        raise unsupported(f"the hard sigmoid of Keras version {quote(version)}")
    return None if version.startswith("3.") else 0.2


def _relu(call: Call) -> Tensor:
    config = call.config
    if config.get("threshold"):
        raise unsupported("a ReLU with a threshold")
    slope, top = config.get("negative_slope", 0), config.get("max_value")
    if top is None:
        return activations.leaky_relu(call.x, slope)
    capped = activations.clip(call.x, 0, _literal(top))
    if not _literal(slope):
        return capped
    below = activations.relu(arithmetic.scale(call.x, -1))
    return arithmetic.subtract(capped, arithmetic.scale(below, slope))


def _leaky_relu(call: Call) -> Tensor:
    config = call.config
    return activations.leaky_relu(call.x, config.get("negative_slope", config.get("alpha")))


def _prelu(call: Call) -> Tensor:
    shared = call.config.get("shared_axes") or ()
    shape = tuple(1 if axis in shared else size for axis, size in enumerate(call.x.shape))
    return activations.leaky_relu(call.x, *call.arrays(shape[1:]))


def _batch_normalization(call: Call) -> Tensor:
    config, x = call.config, call.x
    if call.version.startswith(("1.0", "1.1")):
        raise unsupported("BatchNormalization from before Keras 1.2")
    if config.get("mode"):
        raise unsupported("BatchNormalization with 'mode' set")
    _require_feature_axis(config["axis"], x)
    scaled, centred = bool(config.get("scale", True)), bool(config.get("center", True))
    # Renormalisation keeps further statistics, which only training uses.
    count = scaled + centred + 2
    kept = call._replace(weights=call.weights[:count]) if config.get("renorm") else call
    weights = kept.arrays(*[(x.size,)] * count)
    gamma, beta = weights[0] if scaled else 1, weights[scaled] if centred else 0
    return arithmetic.batch_norm(x, gamma, beta, weights[-2], weights[-1], config["epsilon"])


def _normalization(call: Call) -> Tensor:
    config, x = call.config, call.x
    if config["axis"] not in (None, []):
        _require_feature_axis(config["axis"], x)
    if config.get("mean") is None:
        mean, variance, _count = call.weights
    else:
        mean, variance = _literal(config["mean"]), _literal(config["variance"])
    if any(np.size(array) not in (1, x.size) for array in (mean, variance)):
        raise damaged("its statistics do not fit its input")
    spread = np.maximum(square_root(rationals(variance).ravel()), rationals(_EPSILON))
    if config.get("invert"):
        return arithmetic.add(arithmetic.scale(x, spread), np.ravel(mean))
    return arithmetic.divide(arithmetic.subtract(x, np.ravel(mean)), spread)


def _rescaling(call: Call) -> Tensor:
    factor, offset = _literal(call.config["scale"]), _literal(call.config["offset"])
    return arithmetic.add(arithmetic.scale(call.x, factor), offset)


def _require_feature_axis(axis: object, x: Tensor) -> None:
    if len(x.shape) != 2 or axis not in (1, -1, [1], [-1]):
        raise unsupported("normalising over anything but the features")


def _literal(value: Any) -> Any:
    """Unwrap an array that Keras wrote into the config."""
    if isinstance(value, dict) and value["class_name"] in ("__numpy__", "__tensor__"):
        return value["config"]["value"]
    if isinstance(value, dict) and value["class_name"] == "__tuple__":
        return value["config"]["value"] if "config" in value else value["items"]
    return value


def _reshape(call: Call) -> Operand:
    if call.config.get("data_format") == "channels_first":
        raise unsupported("flattening with channels first")
    shape = (1, *_literal(call.config.get("target_shape", [-1])))
    return operations.rearrange(call.operand, lambda rows: rows.reshape(shape))


def _concatenate(call: Call) -> Operand:
    axis = call.config["axis"]
    if axis in (0, -len(hidden(call.inputs[0]).shape)):
        raise unsupported("concatenating along the batch")
    return operations.concatenate(call.inputs, axis)


def _merge(combine: Callable[[Operand, Operand], Operand]) -> Callable[[Call], Operand]:
    def merge(call: Call) -> Operand:
        # keras.ops.average has the class name of the layer, but averages within one tensor.
        if len(call.inputs) < 2:
            raise unsupported("merging a single tensor")
        # Keras lines up tensors of different ranks in its own way, not as NumPy does.
        if len({len(x.shape) for x in call.inputs if not operations.is_constant(x)}) != 1:
            raise unsupported("merging tensors of different ranks")
        return functools.reduce(combine, call.inputs)

    return merge


def _average(call: Call) -> Operand:
    return operations.divide(_merge(operations.add)(call), len(call.inputs))


def _softmax(call: Call) -> Output:
    return heads.softmax(call.x, *np.ravel(call.config.get("axis", -1)).tolist())


def _unchanged(call: Call) -> Operand:
    return call.operand


_ACTIVATIONS: dict[str, Callable[[Tensor], Output]] = {
    "elu": activations.elu,
    "gelu": activations.gelu,
    "hard_tanh": lambda x: activations.clip(x, -1, 1),
    "leaky_relu": lambda x: activations.leaky_relu(x, 0.2),
    "log_softmax": lambda x: heads.softmax(x, log=True),
    "mish": activations.mish,
    "relu": activations.relu,
    "relu6": activations.relu6,
    "selu": activations.selu,
    "sigmoid": activations.sigmoid,
    "silu": activations.silu,
    "softmax": heads.softmax,
    "softmax_v2": heads.softmax,
    "softplus": activations.softplus,
    "swish": activations.silu,
    "tanh": activations.tanh,
}

_DROPOUT = Kind(_unchanged, "rate p seed noise_shape stddev sigma")
_KINDS = {
    "Dense": Kind(_dense, "units output_dim activation use_bias bias", weighted=True),
    "BatchNormalization": Kind(
        _batch_normalization,
        "axis mode epsilon center scale synchronized renorm renorm_clipping",
        weighted=True,
    ),
    "Normalization": Kind(_normalization, "axis mean variance invert", weighted=True),
    "Rescaling": Kind(_rescaling, "scale offset"),
    "Activation": Kind(_activate, "activation"),
    "ReLU": Kind(_relu, "max_value negative_slope threshold"),
    "LeakyReLU": Kind(_leaky_relu, "alpha negative_slope"),
    "PReLU": Kind(_prelu, "shared_axes", weighted=True),
    "ELU": Kind(lambda call: activations.elu(call.x, call.config["alpha"]), "alpha"),
    "Softmax": Kind(_softmax, "axis"),
    "Flatten": Kind(_reshape, "data_format"),
    "Reshape": Kind(_reshape, "target_shape"),
    "Concatenate": Kind(_concatenate, "axis"),
    "Add": Kind(_merge(operations.add)),
    "Subtract": Kind(_merge(operations.subtract)),
    "Multiply": Kind(_merge(operations.multiply)),
    "TrueDivide": Kind(_merge(operations.divide)),
    "Average": Kind(_average),
    "Relu": Kind(lambda call: activations.relu(call.x)),
    "Sigmoid": Kind(lambda call: activations.sigmoid(call.x)),
    "Tanh": Kind(lambda call: activations.tanh(call.x)),
    "Identity": Kind(_unchanged),
    "ActivityRegularization": Kind(_unchanged, "l1 l2"),
    "Dropout": _DROPOUT,
    "AlphaDropout": _DROPOUT,
    "GaussianDropout": _DROPOUT,
    "GaussianNoise": _DROPOUT,
}
# How Keras 2 records ``a + b`` and the like between layers.
_TF_OPERATORS = {
    "__operators__.add": "Add",
    "math.add": "Add",
    "math.subtract": "Subtract",
    "math.multiply": "Multiply",
    "math.truediv": "TrueDivide",
}
