"""What every model reader returns."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen, frozen_value
from fairtwin._model.decision import HALF, Decision
from fairtwin._model.feature import Value
from fairtwin._model.float32 import Tape
from fairtwin._model.link import IDENTITY, Link
from fairtwin._model.network import Network
from fairtwin._model.runner import Runtime
from fairtwin._readers.models.lookups import Split
from fairtwin._readers.models.refusals import UnsupportedError

#: What an imputer puts in place of a missing value.
Fill: TypeAlias = Rational | str


@frozen_value
class Column:
    """A raw column that the model takes by name and preprocesses itself.

    A numeric column fills one of the network's inputs, unscaled. A column with ``values`` fills
    one input for each value, one-hot, whatever encoding the model applies after that.
    """

    name: str
    values: tuple[Value, ...] = ()
    #: The model drops this column, so it may hold anything. It fills one input, of weight zero.
    ignored: bool = False
    #: The model takes a category here, and does not store its values.
    unlisted: bool = False

    @property
    def width(self) -> int:
        return len(self.values) or 1


@frozen_value
class Head:
    """What the model returns. The network stops before it, at the logits or the raw output."""

    #: ``None`` if it returns a label alone.
    scores: Literal["logits", "sigmoid", "softmax", "log-softmax", "prediction"] | None = "logits"
    #: Whether one logit gives the two scores ``[1 - p, p]``.
    paired: bool = False
    #: Whether it returns the winning class.
    label: bool = False
    #: Whether the scores count as logits only because nothing says what they are.
    assumed: bool = field(default=False, compare=False)
    #: Whether the scores are only distances from the boundary, as a support vector machine's are.
    distances: bool = field(default=False, compare=False)
    #: What gives a regressor's prediction.
    link: Link = IDENTITY
    #: For a prediction, the refusal to take it for a classifier's score.
    objection: InputError | None = field(default=None, compare=False)


@frozen_value
class HalfPrecision:
    """Floats of 16 bits, in which some part of a model computes."""

    #: "float16" or "bfloat16".
    kind: str
    #: The policy or type in the framework's words, such as "mixed_bfloat16".
    name: str


class _Named:
    #: The file's path or the object's class, for messages. Each kind of model makes it a field.
    source: str


@frozen
class Signature(_Named):
    """What a model of any kind takes and returns."""

    _: KW_ONLY
    #: How many inputs it takes, or 0 if it does not say.
    inputs: int = 0
    #: How many logits it gives. Two classes have one.
    outputs: int = 1
    #: The columns in the order of the inputs, if the model preprocesses them itself.
    #: A model that has no names for them calls them as ``unnamed`` does.
    columns: tuple[Column, ...] | None = None
    #: A name for each class, if the model has them.
    labels: tuple[str, ...] | None = None
    #: Without ``columns``: the name that the model gives each input, or "" where it has none.
    input_names: tuple[str, ...] = ()
    #: Whether the model holds its own scaler, so that a spec must not have one too.
    scales_inputs: bool = False
    #: The inputs that the model truncates to whole numbers. Its reading does not.
    whole_inputs: frozenset[int] = frozenset()
    #: After the model's inputs, a network takes one more for each range: 1 within it, else 0.
    splits: tuple[Split, ...] = ()
    #: The inputs at which an imputer lets the model take a missing value.
    imputed: frozenset[int] = frozenset()
    head: Head = Head()
    #: Whether the model says that it predicts a number, and not a class.
    regressor: bool = False
    #: The probability above which the label is 1, if the model sets that itself.
    threshold: Rational | None = None
    #: The model itself. A Keras or ``.nnet`` file has none, since no framework is needed for it.
    runtime: Runtime | None = None
    #: Describes it as a black box, for when the reading does not hold on some spec.
    fallback: "Callable[[UnsupportedError], Signature] | None" = None

    @property
    def subject(self) -> str:
        """The source, to open a message."""
        return self.source.replace("the ", "The ", self.source.startswith("the "))

    @property
    def decision(self) -> Decision:
        """How the model decides by itself."""
        if self.regressor:
            return Decision(1, None, self.head.link, regression=True)
        return Decision(self.outputs, self.threshold or HALF)

    @cached_property
    def starts(self) -> list[int]:
        """The first input of each column."""
        widths = [column.width for column in self.columns or ()] or [1] * self.inputs
        return list(itertools.accumulate(widths, initial=0))[:-1]


@frozen
class Model(Signature):
    """A model that was read as a network."""

    network: Network
    source: str
    #: The range to which the model clips each input. The network does not.
    input_ranges: tuple[tuple[Rational, Rational], ...] = ()
    #: The shape of each tensor that the model takes, for one person.
    input_shapes: tuple[tuple[int, ...], ...] = ()
    #: The operations before any folding, if all are accounted for.
    tape: Tape | None = None
    #: ``None`` if the whole model computes in float32 or better.
    half: HalfPrecision | None = None
    #: For the inputs of ``imputed`` that are read exactly: the raw value that a blank amounts to.
    fills: Mapping[int, Fill] = field(default_factory=dict)
    #: The inputs of which the model is also told whether they are missing.
    flagged: tuple[int, ...] = ()
    #: The network with one more input for each of those, at the end. ``network`` has them all 0.
    with_flags: Network | None = None

    def __post_init__(self) -> None:
        looked_up = sum(len(split.ranges) for split in self.splits)
        vars(self).update(inputs=self.network.inputs - looked_up, outputs=self.network.outputs)

    def logits(self, inputs: Floats) -> Floats:
        """Map the model's inputs [n, inputs] to its logits [n, outputs]."""
        parts = [inputs]
        for split in self.splits:
            rows = split.rows(inputs[:, split.position], inputs[:, split.position])
            parts.append(1.0 * (rows[:, None] == np.arange(len(split.ranges))))
        return self.network.forward(np.hstack(parts))


def unnamed(position: int) -> str:
    """Name a column that has only a position, as scikit-learn does."""
    return f"x{position}"
