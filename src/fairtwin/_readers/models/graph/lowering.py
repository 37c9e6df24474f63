"""From a graph of neurons to a chain of layers."""

import itertools
from collections.abc import Sequence

import numpy as np

from fairtwin._base.arrays import Ints
from fairtwin._base.errors import InputError, quote
from fairtwin._model.activations import Activation
from fairtwin._model.float32 import Scores, Tape
from fairtwin._model.link import IDENTITY
from fairtwin._model.network import Layer, Network
from fairtwin._model.tape import ERF
from fairtwin._readers.models import limits
from fairtwin._readers.models.graph.activations import before_sigmoid
from fairtwin._readers.models.graph.affine import Affine, stack
from fairtwin._readers.models.graph.heads import (
    Output,
    Terminal,
    head_of,
    logits_of,
    objection_to,
    recognised,
    scores_of,
    threshold_of,
)
from fairtwin._readers.models.graph.neurons import Graph, Group, Input, Tensor
from fairtwin._readers.models.graph.predictions import prediction_of
from fairtwin._readers.models.lookups import Split
from fairtwin._readers.models.model import Column, Fill, Head, Model, unnamed
from fairtwin._readers.models.refusals import unsupported


def build_model(
    outputs: Sequence[Output], source: str, *, raw: bool = False, declared: bool = False
) -> Model:
    """Return the model with these outputs.

    With ``raw``, its inputs are a table's columns. ``declared`` is for a model that says what an
    output with no activation is, as by its loss. Otherwise that is only assumed to be a logit.
    """
    outputs = outputs if declared else list(map(recognised, outputs))
    scores: tuple[Scores, ...] | None
    if _is_prediction(outputs):
        logits, link = prediction_of(outputs[0])
        head = Head("prediction", link=link, objection=objection_to(outputs[0]))
        # A link's rounding grows with its value, and is not bounded.
        place = logits.place if link == IDENTITY else None
        scores = None if place is None else (Scores(place, sigmoids=False),)
    else:
        logits = logits_of(outputs)
        head, scores = head_of(outputs, logits, declared=declared), scores_of(outputs, logits)
    graph, network = logits.graph, lower(logits)
    inputs = list(graph.inputs.values())
    labels = next((x.labels for x in outputs if isinstance(x, Terminal) and x.labels), None)
    encodes = any(column.indicators for column in inputs)
    by_column = encodes or ((raw or graph.takes_raw) and all(column.name for column in inputs))
    starts = itertools.accumulate((len(x.indicators) or 1 for x in inputs), initial=0)
    slots = dict(zip(starts, inputs, strict=False))
    return Model(
        network,
        source,
        columns=_columns(logits) if by_column else None,
        labels=labels,
        input_names=() if by_column else tuple(column.name for column in inputs),
        scales_inputs=graph.has_scaler,
        whole_inputs=frozenset(i for i, x in slots.items() if x.whole and not x.indicators),
        input_shapes=tuple(graph.input_shapes),
        head=head,
        regressor=head.link.kind in ("exp", "softplus"),
        tape=None if scores is None else _tape(graph, scores),
        half=graph.half,
        threshold=threshold_of(outputs),
        splits=tuple(
            Split(position, ranges, neuron, tuple(comparisons))
            for position, (neuron, column) in zip(slots, graph.inputs.items(), strict=True)
            for ranges, comparisons in column.comparisons.items()
        ),
        imputed=frozenset(index for index, column in slots.items() if column.fills),
        fills={i: fill for i, column in slots.items() if (fill := _fill(column)) is not None},
        flagged=tuple(i for i, column in slots.items() if column.flag is not None),
        with_flags=lower(logits, flags=True) if _flags(graph) else None,
    )


def _is_prediction(outputs: Sequence[Output]) -> bool:
    """Tell whether the model returns one number that is no logit and no plain probability."""
    first, *others = outputs
    if isinstance(first, Terminal):
        return not others and first.link is not None
    return not others and first.size == 1 and bool(first.ending) and not before_sigmoid(first)


def _fill(column: Input) -> Fill | None:
    """Return the value that a missing one amounts to, if the network gets that value as it is."""
    changed = column.splits or (column.whole and not column.indicators)
    return next(iter(column.fills)) if len(column.fills) == 1 and not changed else None


def _flags(graph: Graph) -> list[int]:
    return [column.flag for column in graph.inputs.values() if column.flag is not None]


def _tape(graph: Graph, scores: tuple[Scores, ...]) -> Tape:
    return Tape(tuple(graph.steps), len(graph.depths), _input_neurons(graph), scores)


def lower(output: Tensor, *, flags: bool = False) -> Network:
    """Lay the neurons out in layers. One that skips a layer crosses it as an identity neuron.

    The flags of missing values are the last inputs, or else are 0.
    """
    graph = output.graph
    last = graph.depth(output.form)
    depths = np.array(graph.depths)
    groups, needed_until = _needed(output)
    _require_encoded(graph, needed_until)
    size = limits.Allowance(limits.MOST_PARAMETERS, "parameters")
    layers, previous, form = [], _input_neurons(graph), output.form
    if (known := _flags(graph)) and flags:
        previous = np.append(previous, known)
    elif known:
        needed_until[known], form = -1, form.without(known)
        groups = [group._replace(argument=group.argument.without(known)) for group in groups]
    for depth in range(1, last + 2):
        if depth > last:
            parts = [Group(np.arange(output.size), Activation.IDENTITY, form)]
        else:
            parts = [group for group in groups if depths[group.neurons[0]] == depth]
            carried = np.flatnonzero((depths < depth) & (needed_until >= depth))
            if len(carried):
                parts.append(Group(carried, Activation.IDENTITY, Affine.of(carried)))
        neurons = np.concatenate([part.neurons for part in parts])
        size.spend(len(neurons) * (len(previous) + 1))
        layers.append(_layer(parts, previous))
        previous = neurons
    return Network(tuple(layers))


def _needed(output: Tensor) -> tuple[list[Group], Ints]:
    """Return the neurons that the output uses, and the last layer that must hold each, or -1."""
    graph = output.graph
    until = np.full(len(graph.depths), -1)
    until[output.form.sources] = graph.depth(output.form)
    groups = []
    for neurons, activation, argument in reversed(graph.groups):
        rows = np.flatnonzero(until[neurons] >= 0)
        if len(rows):
            used = argument.take(rows)
            until[used.sources] = np.maximum(until[used.sources], graph.depths[neurons[0]] - 1)
            groups.append(Group(neurons[rows], activation, used))
    return groups[::-1], until


def _layer(parts: Sequence[Group], previous: Ints) -> Layer:
    if any(part.activation == ERF for part in parts):
        raise unsupported("the error function, outside a GELU,")
    layer = Layer(
        stack([part.argument.over(previous) for part in parts]),
        stack([part.argument.bias for part in parts]),
        np.concatenate([np.full(len(part.neurons), int(part.activation)) for part in parts]),
    )
    require_finite(layer)
    return layer


def require_finite(layer: Layer) -> None:
    if not (np.isfinite(layer.weights).all() and np.isfinite(layer.bias).all()):
        raise InputError(
            "the weights overflow once the model's scaling is folded into them. "
            "Check its scales and variances."
        )


def _input_neurons(graph: Graph) -> Ints:
    filled = (column.indicators.values() or [neuron] for neuron, column in graph.inputs.items())
    splits = (neurons for column in graph.inputs.values() for neurons in column.splits.values())
    return np.array([neuron for part in (*filled, *splits) for neuron in part], dtype=np.int64)


def _require_encoded(graph: Graph, needed_until: Ints) -> None:
    for neuron, column in graph.inputs.items():
        if (column.text or column.indicators) and needed_until[neuron] >= 0:
            raise unsupported(f"using the category {quote(column.name)} as a number")
        if column.indicators and column.splits:
            raise unsupported(f"using the category {quote(column.name)} as a number")
        if not column.replaced.isdisjoint(column.indicators):
            raise unsupported(f"imputing one of the known values of {quote(column.name)}")


def _columns(logits: Tensor) -> tuple[Column, ...]:
    _, needed_until = _needed(logits)

    def used(neuron: int | None) -> bool:
        return neuron is not None and bool(needed_until[neuron] >= 0)

    return tuple(
        Column(
            column.name or unnamed(position),
            tuple(column.indicators),
            ignored=not (column.indicators or column.splits or used(neuron) or used(column.flag)),
        )
        for position, (neuron, column) in enumerate(logits.graph.inputs.items())
    )
