"""What each Keras layer computes at inference."""

import re

import numpy as np

from fairtwin._base.errors import quote
from fairtwin._readers.models.graph import activations, arithmetic, operations
from fairtwin._readers.models.graph.affine import rationals, square_root
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.graph.operations import Operand
from fairtwin._readers.models.keras import ops
from fairtwin._readers.models.keras.calls import Call, Config, Kind, literal
from fairtwin._readers.models.keras.functions import KERAS, function_of
from fairtwin._readers.models.keras.lookups import LOOKUPS
from fairtwin._readers.models.refusals import damaged, quantised, unsupported

_EPSILON = 1e-7
_FLOAT_POLICIES = (*ops.FLOATS, "mixed_float16", "mixed_bfloat16")
# Keras has one function, the ReLU of keras.activations, that is saved just as its layer is.
_LAYER_MODULES = rf"{KERAS}((\._?legacy)?\.layers|\.models|\.engine|\.activations)(\.\w+)*|{KERAS}"
_OP_MODULES = rf"{KERAS}\.ops(\.(numpy|nn|core))?"
# Settings that any layer may have, and that only matter for building or training it.
_COMMON = {"name", "trainable", "dtype", "batch_input_shape", "input_dtype", "input_dim", "init"}
_TRAINING_SUFFIXES = ("_initializer", "_regularizer", "_constraint", "_init", "momentum")
# Switches that are known to do nothing while they are off.
_SWITCHES = ("autocast", "invert", "mask_zero", "sparse", "ragged")
# Layers convert only floats to their own type. These convert nothing, and those integers too.
_TAKING_CODES = LOOKUPS.keys() - {"Discretization"}
_SCALING = ("Dense", "BatchNormalization", "Normalization", "Rescaling")


def class_of(entry: Config) -> str:
    """Return the class of a serialised layer or model, which must be one of Keras's own.

    An ``.h5`` file records no modules. A module of ``None`` is the user's own script.
    """
    name, module = entry["class_name"], str(entry.get("module", "keras"))
    own = re.fullmatch(f"{_LAYER_MODULES}|{_OP_MODULES}", module)
    if not own or entry.get("registered_name") not in (None, name):
        raise unsupported(f"the custom class {quote(name)}")
    return str(name)


def kind_of(entry: Config) -> Kind:
    """Look up a layer, and refuse it if any of its settings is unknown."""
    name, config = class_of(entry), entry["config"]
    if name in ("TFOpLambda", "SlicingOpLambda"):
        name = config["function"]
        kind, config = ops.OPS.get(ops.TF_OPERATORS.get(name, "")), {}
    elif re.fullmatch(_OP_MODULES, str(entry.get("module"))) or "newshape" in config:
        kind = ops.OPS.get(name)
    else:
        kind = _KINDS.get(name) or (None if "module" in entry else ops.OPS.get(name))
    if kind is None:
        raise unsupported(f"the layer type {quote(name)}")
    integers = ops.INTEGERS if name in (*LOOKUPS, "Cast") and not kind.weighted else ()
    texts = ("string",) if name == "StringLookup" else ()
    if config.get("quantization_config") or policy_of(config) not in (
        *_FLOAT_POLICIES,
        *integers,
        *texts,
    ):
        raise quantised()
    known = _COMMON.union(kind.settings.split())
    for key, value in config.items():
        unset = value is None or (value is False and key in _SWITCHES)
        if not (unset or key in known or key.endswith(_TRAINING_SUFFIXES)):
            raise unsupported(f"the setting {quote(key)} of {name}")
    return kind


def policy_of(config: Config) -> str:
    """Name the floats in which a layer computes."""
    policy = config.get("dtype") or "float32"
    return str(policy["config"].get("name", "quantised") if isinstance(policy, dict) else policy)


def converted(entry: Config, inputs: list[Operand]) -> list[Operand]:
    """Return a layer's inputs in the floats of its policy, where Keras converts them first."""
    name, policy = class_of(entry), policy_of(entry["config"])
    is_layer = name in _KINDS and not re.fullmatch(_OP_MODULES, str(entry.get("module")))
    if not is_layer or policy not in _FLOAT_POLICIES or name in _TAKING_CODES:
        return inputs
    return [
        arithmetic.cast(x, policy)
        if isinstance(x, Tensor) and (x.digits or name in _SCALING)
        else x
        for x in inputs
    ]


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
    function = function_of(activation, call.version)
    return function(call.x) if function else call.operand


def _relu(call: Call) -> Tensor:
    config = call.config
    if config.get("threshold"):
        raise unsupported("a ReLU with a threshold")
    slope, top = config.get("negative_slope", 0), config.get("max_value")
    if top is None:
        return activations.leaky_relu(call.x, slope)
    capped = activations.clip(call.x, 0, literal(top))
    if not literal(slope):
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
    _require_feature_axis(literal(config["axis"]), x)
    scaled, centred = bool(config.get("scale", True)), bool(config.get("center", True))
    # Renormalisation keeps further statistics, which only training uses.
    count = scaled + centred + 2
    kept = call._replace(weights=call.weights[:count]) if config.get("renorm") else call
    weights = kept.arrays(*[(x.size,)] * count)
    gamma, beta = weights[0] if scaled else 1, weights[scaled] if centred else 0
    return arithmetic.batch_norm(x, gamma, beta, weights[-2], weights[-1], config["epsilon"])


def _normalization(call: Call) -> Tensor:
    config, x = call.config, call.x
    if literal(config["axis"]) not in (None, []):
        _require_feature_axis(literal(config["axis"]), x)
    if config.get("mean") is None:
        mean, variance, _count = call.weights
    else:
        mean, variance = literal(config["mean"]), literal(config["variance"])
    if any(np.size(array) not in (1, x.size) for array in (mean, variance)):
        raise damaged("its statistics do not fit its input")
    spread = np.maximum(square_root(rationals(variance).ravel()), rationals(_EPSILON))
    if config.get("invert"):
        return arithmetic.add(arithmetic.scale(x, spread), np.ravel(mean))
    return arithmetic.divide(arithmetic.subtract(x, np.ravel(mean)), spread)


def _rescaling(call: Call) -> Operand:
    factor, offset = literal(call.config["scale"]), literal(call.config["offset"])
    return operations.add(operations.multiply(call.operand, factor), offset)


def _require_feature_axis(axis: object, x: Tensor) -> None:
    if len(x.shape) != 2 or axis not in (1, -1, [1], [-1]):
        raise unsupported("normalising over anything but the features")


def _reshape(call: Call) -> Operand:
    if call.config.get("data_format") == "channels_first":
        raise unsupported("flattening with channels first")
    shape = (1, *literal(call.config.get("target_shape", [-1])))
    return operations.rearrange(call.operand, lambda rows: rows.reshape(shape))


def _average(call: Call) -> Operand:
    return operations.divide(ops.merge(operations.add)(call), len(call.inputs))


def _unchanged(call: Call) -> Operand:
    return call.operand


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
    "Softmax": Kind(ops.softmax, "axis"),
    "Flatten": Kind(_reshape, "data_format"),
    "Reshape": Kind(_reshape, "target_shape"),
    "Concatenate": Kind(ops.concatenate, "axis"),
    "TFDConcat": Kind(ops.concatenate, "axis"),
    **{name: ops.OPS[name] for name in ("Add", "Subtract", "Multiply")},
    "Average": Kind(_average),
    "TFDIdentity": Kind(_unchanged),
    "Identity": Kind(_unchanged),
    "ActivityRegularization": Kind(_unchanged, "l1 l2"),
    "Dropout": _DROPOUT,
    "AlphaDropout": _DROPOUT,
    "GaussianDropout": _DROPOUT,
    "GaussianNoise": _DROPOUT,
    **LOOKUPS,
}
