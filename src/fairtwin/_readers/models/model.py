"""What every model reader returns."""

from dataclasses import dataclass
from typing import Literal

from fairtwin._base.exact import Rational
from fairtwin._model.domain import Value
from fairtwin._model.float32 import Tape
from fairtwin._model.network import Network
from fairtwin._model.runner import Runtime


@dataclass(frozen=True)
class Column:
    """A raw column that the model takes by name and preprocesses itself.

    A numeric column fills one of the network's inputs, unscaled. A column with ``values`` fills
    one input for each value, one-hot, whatever encoding the model applies after that.
    """

    name: str
    values: tuple[Value, ...] = ()
    #: The model drops this column, so it may hold anything. It fills one input, of weight zero.
    ignored: bool = False

    @property
    def width(self) -> int:
        return len(self.values) or 1


@dataclass(frozen=True)
class Head:
    """What the model returns. The network stops before it, at the logits."""

    #: ``None`` if it returns a label alone.
    scores: Literal["logits", "sigmoid", "softmax", "log-softmax"] | None = "logits"
    #: Whether one logit gives the two scores ``[1 - p, p]``.
    paired: bool = False
    #: Whether it returns the winning class.
    label: bool = False


@dataclass(frozen=True)
class HalfPrecision:
    """Floats of 16 bits, in which some part of a model computes."""

    #: "float16" or "bfloat16".
    kind: str
    #: The policy or type in the framework's words, such as "mixed_bfloat16".
    name: str


@dataclass(frozen=True, eq=False)
class Model:
    network: Network
    #: The file's path or the object's class, for messages.
    source: str
    #: The columns in the order of the network's inputs, if the model preprocesses them itself.
    #: A model that has no names for them calls them as ``unnamed`` does.
    columns: tuple[Column, ...] | None = None
    #: A name for each class, if the model has them.
    labels: tuple[str, ...] | None = None
    #: Without ``columns``: the name that the model gives each input, or "" where it has none.
    input_names: tuple[str, ...] = ()
    #: Whether the model holds its own scaler, so that a spec must not have one too.
    scales_inputs: bool = False
    #: The inputs that the model truncates to whole numbers. The network does not.
    whole_inputs: frozenset[int] = frozenset()
    #: The range to which the model clips each input. The network does not.
    input_ranges: tuple[tuple[Rational, Rational], ...] = ()
    #: The shape of each tensor that the model takes, for one person.
    input_shapes: tuple[tuple[int, ...], ...] = ()
    head: Head = Head()
    #: The operations before any folding, if all are accounted for.
    tape: Tape | None = None
    #: ``None`` if the whole model computes in float32 or better.
    half: HalfPrecision | None = None
    #: The model itself. A Keras or ``.nnet`` file has none, since no framework is needed for it.
    runtime: Runtime | None = None

    @property
    def inputs(self) -> int:
        return self.network.inputs

    @property
    def outputs(self) -> int:
        return self.network.outputs


def unnamed(position: int) -> str:
    """Name a column that has only a position, as scikit-learn does."""
    return f"x{position}"
