"""Keras's activation functions, each known by its module and its name."""

import re
from collections.abc import Callable
from typing import TypeAlias

from fairtwin._base.errors import quote
from fairtwin._readers.models.graph import activations, heads, operations
from fairtwin._readers.models.graph.heads import Output
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.keras.calls import Config
from fairtwin._readers.models.refusals import unsupported

Function: TypeAlias = Callable[[Tensor], Output]
_Functions: TypeAlias = dict[str, Function]

#: Matches the packages that Keras has been published as.
KERAS = r"(keras|tf_keras|keras_core|tensorflow(\.python)?\.keras)(\.src)?"

# These mean the same in every module below.
_COMMON: _Functions = {
    "elu": activations.elu,
    "exp": operations.exponential,
    "exponential": operations.exponential,
    "leaky_relu": lambda x: activations.leaky_relu(x, 0.2),
    "log_softmax": lambda x: heads.softmax(x, log=True),
    "relu": activations.relu,
    "relu6": activations.relu6,
    "selu": activations.selu,
    "sigmoid": activations.sigmoid,
    "silu": activations.silu,
    "softmax": heads.softmax,
    "softplus": activations.softplus,
    "swish": activations.silu,
    "tanh": activations.tanh,
}
_TENSORFLOW: _Functions = _COMMON | {
    "gelu": activations.gelu,
    "softmax_v2": heads.softmax,
    "log_softmax_v2": _COMMON["log_softmax"],
}
_OPS: _Functions = _COMMON | {
    "gelu": lambda x: activations.gelu(x, "tanh"),
    "hard_sigmoid": activations.hard_sigmoid,
    "hard_tanh": lambda x: activations.clip(x, -1, 1),
}
_BACKEND: _Functions = _COMMON | {"hard_sigmoid": lambda x: activations.hard_sigmoid(x, 0.2)}
_KERAS_2: _Functions = (
    _BACKEND | _TENSORFLOW | {"hard_tanh": _OPS["hard_tanh"], "mish": activations.mish}
)
_KERAS_3: _Functions = _KERAS_2 | {"hard_sigmoid": activations.hard_sigmoid}


def function_of(activation: str | Config, version: str) -> Function | None:
    """Look up a function that is given by name or serialised. ``None`` stands for the identity."""
    if isinstance(activation, str):
        name, known = activation, _own(activation, version)
    else:
        name, module = activation["config"], str(activation.get("module"))
        modules = {
            rf"{KERAS}\.activations(\.activations)?": _own(name, version),
            rf"{KERAS}\.ops(\.nn|\.numpy)?": _OPS,
            rf"{KERAS}(\._?legacy)?\.backend": _BACKEND,
            r"tensorflow\.python\.ops\.(nn_impl|(gen_)?(nn|math)_ops)": _TENSORFLOW,
        }
        known = next((x for pattern, x in modules.items() if re.fullmatch(pattern, module)), {})
        if not known or activation.get("registered_name") not in (None, "function", name):
            raise unsupported(f"the custom activation {quote(name)}")
    if name != "linear" and name not in known:
        raise unsupported(f"the activation {quote(name)}")
    return known.get(name)


def _own(name: str, version: str) -> _Functions:
    """Keras 3 changed the slope of its hard sigmoid from 1/5 to 1/6."""
    if name == "hard_sigmoid" and not version.startswith(("1.", "2.", "3.")):
        raise unsupported(f"the hard sigmoid of Keras version {quote(version)}")
    return _KERAS_3 if version.startswith("3.") else _KERAS_2
