"""One use of a Keras layer, and what is known of each kind of layer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fairtwin._base.errors import quote
from fairtwin._readers.models.graph.heads import hidden
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.graph.operations import Operand
from fairtwin._readers.models.refusals import damaged, unsupported

Config: TypeAlias = Mapping[str, Any]


class Call(NamedTuple):
    inputs: Sequence[Operand]
    config: Config
    weights: Sequence[NDArray[Any]]
    #: The version of Keras that wrote the config.
    version: str
    #: Fetches the words that a lookup layer learnt, which its config does not hold.
    vocabulary: Callable[[], list[str]] = list

    @property
    def operand(self) -> Operand:
        if len(self.inputs) != 1:
            raise unsupported("calling it with these arguments")
        return self.inputs[0]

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
    #: Returns the layer's output, or a list of several.
    compute: Callable[[Call], Operand]
    #: The settings that ``compute`` obeys or that make no difference, with spaces between.
    settings: str = ""
    weighted: bool = False


def literal(value: Any) -> Any:
    """Unwrap an array, a tuple or an index that Keras wrote into the config."""
    if isinstance(value, list):
        return list(map(literal, value))
    if not isinstance(value, dict):
        return value
    kind, config = value.get("class_name"), value.get("config", value)
    if kind in ("__numpy__", "__tensor__"):
        return np.array(config["value"])
    if kind == "__tuple__":
        return literal(config["value"] if "value" in config else value["items"])
    if kind == "__ellipsis__":
        return ...
    if kind in ("__slice__", None) and set(config) == {"start", "stop", "step"}:
        return slice(config["start"], config["stop"], config["step"])
    raise unsupported(f"a constant of the type {quote(kind)}")


def feature_axis(axis: int, rank: int) -> int:
    """Return an axis of a tensor of this rank, which may not be the batch."""
    if axis in (0, -rank, None):
        raise unsupported("working along the batch")
    return axis
