"""Binding a model of trees to a spec, which gives a forest over the spec's features."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._base.frozen import frozen
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature, Value, is_missing
from fairtwin._model.forest.composition import Source, Step, compose, lookup
from fairtwin._model.forest.trees import Forest
from fairtwin._model.input_map import InputMap
from fairtwin._model.link import IDENTITY, Link
from fairtwin._readers.models.blanks import require_blanks_taken
from fairtwin._readers.models.forests.cityhash import category_hash
from fairtwin._readers.models.forests.model import ForestModel, Input
from fairtwin._readers.models.matching import bind, column_key, encoded_names
from fairtwin._readers.models.model import Column, Head, Signature, unnamed


@frozen
class ForestSignature(Signature):
    """A model that was read as a forest."""

    reading: ForestModel
    source: str

    @property
    def decision(self) -> Decision:
        averages = self.reading.link == "identity"
        return replace(super().decision, link=IDENTITY) if averages else super().decision

    def with_columns(self, columns: Sequence[Column] | None) -> "ForestSignature":
        """Return it with these columns, or to be fed by position."""
        widths = [column.width for column in columns or ()] or [1] * len(self.reading.inputs)
        starts = list(zip(np.cumsum([0, *widths]).tolist(), self.reading.inputs, strict=False))
        return replace(
            self,
            inputs=sum(widths),
            columns=None if columns is None else tuple(columns),
            whole_inputs=frozenset(start for start, x in starts if x.whole),
            imputed=frozenset(start for start, x in starts if x.takes_missing),
        )


def signature_of(
    reading: ForestModel, source: str, *, prepares: bool = False, piped: bool = False
) -> ForestSignature:
    """``prepares`` says that steps come before the trees, so that the model takes raw values.

    A ``piped`` model takes its columns by name, whatever its steps do.
    """
    inputs = reading.inputs
    head = Head("sigmoid" if reading.link == "logistic" else "softmax")
    if reading.regression and reading.link != "softmax":
        head = Head("prediction", link=Link(reading.link, *reading.units))
    names = tuple(x.name for x in inputs) if any(x.name for x in inputs) else ()
    raw = bool((prepares or piped) and names) or any(x.values or x.unlisted for x in inputs)
    columns = [
        Column(x.name or unnamed(i), x.values, x.ignored, x.unlisted) for i, x in enumerate(inputs)
    ]
    return ForestSignature(
        reading,
        source,
        outputs=reading.forest.outputs,
        labels=reading.labels,
        input_names=() if raw else names,
        scales_inputs=prepares,
        head=head,
        regressor=reading.regression,
        threshold=reading.threshold,
    ).with_columns(columns if raw else None)


def bind_forest(
    model: ForestSignature, domain: Domain, spec: str
) -> tuple[ForestSignature, InputMap, Forest]:
    """Return the model with its columns as the spec has them, their map, and the forest."""
    if not model.columns and _in_another_order(model, domain):
        model = model.with_columns(list(map(Column, model.input_names)))
    if model.columns:
        model = model.with_columns(list(_columns(model, domain, spec)))
    inputs = bind(model, domain, spec)
    require_blanks_taken(model, inputs)
    _require_owners(model, domain, spec)
    features = inputs.domain.features
    counts = {index: len(x.values) for index, x in enumerate(features) if x.values}
    # The map says what each column receives for each code.
    codes = np.arange(float(max(counts.values(), default=1)))
    received = inputs.columns(np.minimum.outer(codes, inputs.domain.high)).numbers
    sources = []
    for column, (source, own) in enumerate(zip(inputs.sources, model.reading.inputs, strict=True)):
        if source is None:
            sources.append(Source(0))
            continue
        feature, steps = features[source.feature], []
        if feature.values:
            steps.append(lookup(codes, received[:, column], np.nan))
            numbers = _numbers(model, domain, own, feature, inputs.values.get(column))
            if numbers is not None:
                steps.append(lookup(np.arange(float(len(numbers))), numbers, np.nan))
            elif inputs.encoded and feature.encoding == "ordinal" and not feature.scale:
                _require_positions(model, column, feature, spec)
        elif feature.scale:
            steps.append(_scaling(*map(float, feature.scale[0])))
        sources.append(Source(source.feature, tuple(steps)))
    forest = compose(model.reading.forest, model.reading.behind(sources), len(features), counts)
    return model, inputs, forest


def _in_another_order(model: ForestSignature, domain: Domain) -> bool:
    """Tell whether the spec names just the model's inputs, but not in the model's order."""
    ours = [column_key(name) for feature in domain.features for name in encoded_names(feature)]
    theirs = list(map(column_key, model.input_names))
    return ours != theirs and sorted(ours) == sorted(theirs)


def _scaling(mean: float, std: float) -> Step:
    return Step(lambda x: (x - mean) / std)


def _columns(model: ForestSignature, domain: Domain, spec: str) -> Iterator[Column]:
    """An unlisted column takes its feature's values, and known numbers may be a range."""
    columns = model.columns or ()
    features = {column_key(feature.name): feature for feature in domain.features}
    if len(columns) in (len(domain.features), len(domain.received)):
        listed = domain.features if len(columns) == len(domain.features) else domain.received
        features = {unnamed(i): x for i, x in enumerate(listed)} | features
    for column, own in zip(columns, model.reading.inputs, strict=True):
        feature = features.get(column_key(column.name))
        if own.unlisted and not (feature and feature.values):
            raise InputError(
                f"{spec}: {model.source} takes {quote(column.name)} as a category. List a feature "
                'of that name, with type = "category" and its values.'
            )
        if feature and own.hashes is not None:
            # CatBoost takes no blank. It may know the text that ``astype(str)`` makes of one.
            worded = category_hash("nan") in own.hashes
            kept = (x for x in feature.values if worded or not is_missing(x))
            yield replace(column, values=tuple(_as_trained(x, own.hashes) for x in kept))
        elif feature and own.joined is not None:
            values = tuple(x for x in feature.values if not is_missing(x))
            if not "".join(map(str, values)).encode().startswith(own.joined):
                raise InputError(
                    f"{spec}: list all values of {quote(feature.name)} in the order of training. "
                    f"Joined, they start with {quote(own.joined.decode(errors='ignore'))}."
                )
            yield replace(column, values=values)
        elif feature and not feature.values and own.numbers == own.values:
            yield replace(column, values=())
        else:
            yield column


def _as_trained(value: Value, known: frozenset[int]) -> Value:
    """A table loses the space after a comma, and a spec may write a number for a text."""
    spellings: list[Value] = [value, f" {value}", f"{value} "]
    if isinstance(value, int | float) and float(value).is_integer():
        spellings += [int(value), str(float(value))]
    found = next((x for x in spellings if category_hash(str(x)) in known), value)
    return str(found) if isinstance(found, float) else found


def _numbers(
    model: ForestSignature,
    domain: Domain,
    own: Input,
    feature: Feature,
    values: Sequence[Value] | None,
) -> Floats | None:
    """Return what stands for each position that a category's column receives, if not itself."""
    if own.hashes is not None and values:
        hashes = [category_hash(str(value)) for value in values]
        # With its values misspelt, the model would seem blind to the feature.
        if own.hashes and own.hashes.isdisjoint(hashes):
            raise InputError(
                f"{model.source} knows none of the values of {quote(feature.name)}, such as "
                f"{quote(values[0])}. Spell them in the spec exactly as in training."
            )
        return np.array(hashes, dtype=np.float64)
    if values:
        return own.codes if own.values else np.arange(sum(not is_missing(x) for x in values) * 1.0)
    lists = [x for x in model.reading.code_lists if _is_list_of(feature, x)]
    if not lists:
        return None
    known = [x for x in feature.values if not is_missing(x)]
    orders = {tuple(map(each.index, known)) for each in lists}
    if sum(_is_list_of(x, known) for x in domain.features) > len(lists):
        # One of these features has no list, and goes by the spec's order.
        orders.add(tuple(range(len(known))))
    if len(orders) > 1:
        raise InputError(
            f"{model.source} does not say which of its lists of categories is that of "
            f"{quote(feature.name)}. Load the model, and pass it with a data frame."
        )
    return np.array(orders.pop(), dtype=np.float64)


def _require_positions(model: ForestSignature, column: int, feature: Feature, spec: str) -> None:
    """Trees that learnt 1 and 2, and are given the positions 0 and 1, would seem blind."""
    numbers = [x for x in feature.values if isinstance(x, int | float) and x == x]
    if len(numbers) < len(feature.values) - feature.missing:
        return
    own, positions = np.array(numbers, np.float64), np.arange(float(len(numbers)))
    if _told_apart(model.reading, column, own) > _told_apart(model.reading, column, positions):
        raise InputError(
            f"{spec}: the category {quote(feature.name)} is passed as 0, 1 and so on, but the "
            f'trees of {model.source} split between its own numbers. Write type = "integer", '
            f"with values = {quote(sorted(numbers))} and no encoding."
        )


def _told_apart(reading: ForestModel, column: int, numbers: Floats) -> int:
    """Count the groups into which the splits divide these numbers in one column."""
    splits, sides = reading.forest.splits, [np.zeros((1, len(numbers)), np.bool_)]
    for index, source in enumerate(reading.sources):
        if source.feature == column:
            cells = reading.forest.cells[index].locate(source(numbers))
            sides.append(splits.go_left(np.flatnonzero(splits.feature == index)[:, None], cells))
    return len({own.tobytes() for own in np.vstack(sides).T})


def _is_list_of(feature: Feature, values: Sequence[Value]) -> bool:
    """Only the very same values count: a plain column of 0 and 1 has those of many lists."""
    known = {x for x in feature.values if not is_missing(x)}
    return known == set(values) and feature.width == 1 and not feature.scale


def _require_owners(model: ForestSignature, domain: Domain, spec: str) -> None:
    """A column that held such a list in training took its codes, and never its numbers."""
    for values in model.reading.code_lists:
        if not any(_is_list_of(feature, values) for feature in domain.features):
            raise InputError(
                f"{spec}: {model.source} has a category with the values {quote(list(values))}, "
                'and does not name it. Give that feature those values, type = "category" and '
                'encoding = "ordinal".'
            )
