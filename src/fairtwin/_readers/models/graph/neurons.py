"""The neurons made so far, and the tensors that are affine in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fairtwin._base.arrays import Ints
from fairtwin._base.errors import quote
from fairtwin._base.frozen import frozen
from fairtwin._model import tape
from fairtwin._model.feature import Value
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.affine import Affine, rationals
from fairtwin._readers.models.lookups import Comparison, Expression, Range, Tracer
from fairtwin._readers.models.model import Fill, HalfPrecision
from fairtwin._readers.models.refusals import damaged, unsupported


@dataclass
class Input:
    """One raw value that the model takes, and what the model has been seen to do with it."""

    name: str
    text: bool = False
    whole: bool = False
    #: For each value that an encoder knows, the neuron that is 1 when the input has that value.
    indicators: dict[Value, int] = field(default_factory=dict)
    #: The values that an imputer replaces.
    replaced: set[Value] = field(default_factory=set)
    #: What each imputer makes of a missing value: a raw value, or ``None`` if it is like none.
    fills: set[Fill | None] = field(default_factory=set)
    #: The neuron that is 1 when the value is missing, if the model is told so.
    flag: int | None = None
    #: For each set of ranges that a table tells apart, the neuron that is 1 within each range.
    splits: dict[tuple[Range, ...], Ints] = field(default_factory=dict)
    #: For each of those sets, how the model finds the range.
    comparisons: dict[tuple[Range, ...], list[Comparison]] = field(default_factory=dict)


class Group(NamedTuple):
    """``neurons = activation(argument)``."""

    neurons: Ints
    activation: int
    argument: Affine


class Graph:
    def __init__(self) -> None:
        #: By neuron, in the order in which the model takes them.
        self.inputs: dict[int, Input] = {}
        #: The shape of each tensor of inputs, without the batch.
        self.input_shapes: list[tuple[int, ...]] = []
        self.groups: list[Group] = []
        #: The operations as the model has them. Place 0 holds the neurons of depth 0.
        self.steps: list[tape.Step] = []
        self.tracer = Tracer(self.steps)
        #: For each neuron, the earliest layer that can hold it. Inputs have depth 0.
        self.depths: list[int] = []
        #: Whether a step that is a scaler by name has been met.
        self.has_scaler = False
        #: Whether a step has been met that is only ever given a table's raw columns.
        self.takes_raw = False
        #: Sets of indicators, of each of which exactly one is 1.
        self.choices: list[Ints] = []
        #: The number of rows that an exporter fixed. One person stands for all of them.
        self.batch = 1
        #: The coarsest half precision that has been met, if any.
        self.half: HalfPrecision | None = None
        self.work = limits.Allowance(limits.MOST_FOLDED, "numbers to fold")

    def input(
        self, shape: Sequence[int], names: Sequence[str] = (), *, text: bool = False
    ) -> "Tensor":
        """Add raw inputs. ``shape`` is that of a batch of one person."""
        if not all(type(size) is int and size > 0 for size in shape):
            raise damaged(f"an input has the shape {quote(shape)}")
        count = math.prod(shape)
        limits.require_at_most(len(self.inputs) + count, limits.WIDEST, "inputs")
        neurons = self._allocate(count, depth=0)
        for neuron, name in zip(neurons.tolist(), names or [""] * count, strict=True):
            self.inputs[neuron] = Input(name, text)
        self.input_shapes.append(tuple(shape[1:] or shape))
        place = self.record(tape.Step(tape.Take(neurons), (0,), count, tape.INTEGERS))
        return Tensor(self, Affine.of(neurons), tuple(shape), place=place)

    def record(self, step: tape.Step) -> int:
        """Put a step on the tape, and return its place."""
        self.steps.append(step)
        return len(self.steps)

    def computes_in(self, name: str) -> None:
        """Note a type or policy of floats, as the framework calls it."""
        for kind in ("bfloat16", "float16"):
            if name.endswith(kind):
                if self.half is None or self.half.kind != "bfloat16":
                    self.half = HalfPrecision(kind, name)
                return

    def apply(self, activation: int, argument: Affine) -> Affine:
        """Add a neuron for each row."""
        neurons = self._allocate(len(argument), self.depth(argument) + 1)
        self.groups.append(Group(neurons, activation, argument))
        return Affine.of(neurons)

    def depth(self, form: Affine) -> int:
        return max((self.depths[source] for source in form.sources.tolist()), default=0)

    def argument(self, neurons: Ints, activation: int) -> Affine | None:
        """Return what the neurons apply ``activation`` to, if that is how they were made."""
        for group in self.groups:
            rows = neurons - group.neurons[0]
            if len(rows) and rows.min() >= 0 and rows.max() < len(group.neurons):
                return group.argument.take(rows) if group.activation == activation else None
        return None

    def raw(self, form: Affine) -> list[Input]:
        """Return the input that each row is."""
        rows = [form.take(np.array([row])) for row in range(len(form))]
        for row in rows:
            unchanged = row.weights.ravel().tolist() == [1] and not row.bias.any()
            if not unchanged or int(row.sources[0]) not in self.inputs:
                raise unsupported("encoding anything but a raw column")
        return [self.inputs[int(row.sources[0])] for row in rows]

    def one_hot(self, column: Input, values: Sequence[Value]) -> Affine:
        """Make the input a category with these values, and return their indicators."""
        if not values or len(set(values)) != len(values):
            raise damaged("an encoder lists no category, or one twice")
        if not column.indicators:
            limits.require_at_most(len(values), limits.WIDEST, "values in a category")
            neurons = self._allocate(len(values), depth=0)
            column.indicators = dict(zip(values, neurons.tolist(), strict=True))
            self.choices.append(neurons)
        if set(values) != set(column.indicators):
            raise unsupported(
                f"encoding different values of the column {quote(column.name)} in two places",
                "Fit the encoders on the same data.",
            )
        return Affine.of(np.array([column.indicators[value] for value in values]))

    def split(
        self, column: Input, ranges: tuple[Range, ...], comparisons: Sequence[Comparison]
    ) -> Ints:
        """Return an indicator for each range. The input must lie in one of them."""
        column.comparisons.setdefault(ranges, []).extend(comparisons)
        if ranges not in column.splits:
            limits.require_at_most(len(ranges), limits.WIDEST, "values in a category")
            column.splits[ranges] = self._allocate(len(ranges), depth=0)
            self.choices.append(column.splits[ranges])
        return column.splits[ranges]

    def impute(self, form: Affine, fills: Sequence[Any] | None = None) -> None:
        """Note that an imputer puts ``fills`` here where the inputs behind them are missing."""
        unclear = []
        for row, fill in enumerate([None] * len(form) if fills is None else fills):
            own = form.take(np.array([row]))
            column = self._scaled_input(own)
            if column is None or fill is None:
                unclear.append(row)
            elif isinstance(fill, str):
                column.fills.add(fill if own.weights.item() == 1 and not own.bias.any() else None)
            else:
                parts = np.array([fill], np.float64), own.weights, own.bias
                number, weight, bias = (rationals(part).item() for part in parts)
                column.fills.add((number - bias) / weight)
        for column in self._behind(form.take(np.array(unclear))) if unclear else ():
            column.fills.add(None)

    def flags(self, form: Affine) -> Affine:
        """Return, for each row that ``impute`` has a raw value for, what is 1 if it is missing."""
        rows = []
        for row in range(len(form)):
            rows.append(Affine.constant(np.zeros(1)))
            for column in self._behind(form.take(np.array([row]))):
                if column.flag is None:
                    column.flag = int(self._allocate(1, depth=0)[0])
                rows[-1] = Affine.of(np.array([column.flag]))
        return Affine.joined(rows)

    def _scaled_input(self, row: Affine) -> Input | None:
        """Return the input of which one value is a multiple, give or take a constant."""
        single = len(row.sources) == 1 and row.weights.item() != 0
        return self.inputs.get(int(row.sources[0])) if single else None

    def _behind(self, form: Affine) -> list[Input]:
        sources = set(form.sources.tolist())
        for neurons, _, argument in reversed(self.groups):
            used = np.flatnonzero(np.isin(neurons, list(sources)))
            sources.update(argument.take(used).sources.tolist() if len(used) else ())
        return [
            column
            for neuron, column in self.inputs.items()
            if not sources.isdisjoint([neuron, *column.indicators.values()])
        ]

    def _allocate(self, count: int, depth: int) -> Ints:
        self.work.spend(count)
        self.depths += [depth] * count
        return np.arange(len(self.depths) - count, len(self.depths))


@frozen
class Tensor:
    """An array of values for one person. ``form`` has a row for each, in row-major order."""

    graph: Graph
    form: Affine
    shape: tuple[int, ...]
    #: The activation that these values came from, unless a dense layer has mixed them since.
    ending: str | None = None
    #: Where the tape has these values. Without it, nothing is claimed about their rounding.
    place: int | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.form) == math.prod(self.shape):
            raise damaged("a layer has no values, or the wrong number")
        limits.require_at_most(self.size, limits.WIDEST, "values in one layer")

    @property
    def size(self) -> int:
        return len(self.form)

    @property
    def digits(self) -> int:
        """The significant binary digits of the values' type, as the tape counts them."""
        return tape.FLOAT32 if self.place is None else self.graph.steps[self.place - 1].digits

    def expression(self, row: int) -> Expression:
        """Return how the model computes one of the values."""
        return self.graph.tracer.expression(self.place, row)

    def holding(self, form: Affine, shape: tuple[int, ...] | None = None) -> "Tensor":
        """Return the tensor with other values, and count the work that they took."""
        self.graph.work.spend(len(form) if form.weights is self.form.weights else form.weights.size)
        return Tensor(self.graph, form, self.shape if shape is None else shape, self.ending)

    def ending_in(self, activation: str | None) -> "Tensor":
        return replace(self, ending=activation)

    def made_by(
        self, operation: tape.Operation, *operands: "Tensor", digits: int | None = None
    ) -> "Tensor":
        """Return the tensor, with the operation that the model makes it by on the tape.

        Unless ``digits`` is given, the result has the finest of the operands' types.
        """
        places = tuple(x.place for x in operands if x.place is not None)
        if len(places) < len(operands):
            return replace(self, place=None)
        if digits is None:
            digits = max((x.digits for x in operands), default=tape.INTEGERS)
        step = tape.Step(operation, places, self.size, digits)
        return replace(self, place=self.graph.record(step))

    def looked_up(
        self, form: Affine, shape: tuple[int, ...] | None = None, digits: int = tape.INTEGERS
    ) -> "Tensor":
        """Return the stored codes of categories. Each row may use one column's indicators only."""
        lookup = tape.Lookup(form.sources, form.weights, form.bias)
        return self.holding(form, shape).made_by(lookup, digits=digits)
