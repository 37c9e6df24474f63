"""What every reader of trees returns."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.exact import Rational
from fairtwin._base.frozen import frozen, frozen_value
from fairtwin._model.feature import Value
from fairtwin._model.forest.composition import Source, Step
from fairtwin._model.forest.trees import Forest
from fairtwin._readers.models.refusals import UnsupportedError, damaged, unsupported

#: How raw outputs become scores. A classifier with the identity averages probabilities.
LinkName: TypeAlias = Literal["identity", "logistic", "softmax", "exp", "softplus"]


@frozen_value
class Input:
    """One column that a model takes. It holds a number, unless it has ``values`` or is unlisted."""

    name: str = ""
    #: The categories that the model knows.
    values: tuple[Value, ...] = ()
    #: What stands for each of them in the model's ``sources``. By default, its position.
    numbers: tuple[float, ...] = ()
    #: Whether the library takes it as a category of pandas.
    native: bool = False
    #: If CatBoost's hash of its text stands for a category: the hashes that the model knows.
    hashes: frozenset[int] | None = None
    #: If a category's position in the spec stands for it: how the names start, joined in order.
    joined: bytes | None = None
    #: Whether the model scores a row in which this column is missing.
    takes_missing: bool = True
    #: Whether the reading holds only for whole numbers.
    whole: bool = False
    #: Whether a step drops it.
    ignored: bool = False

    @property
    def unlisted(self) -> bool:
        """Whether it is a category whose values only the spec can name."""
        return self.hashes is not None or self.joined is not None

    @property
    def codes(self) -> Floats:
        return np.array(self.numbers or range(len(self.values)), dtype=np.float64)


@frozen
class ForestModel:
    inputs: tuple[Input, ...]
    #: How the library computes each input of the trees from ``inputs``, with its casts.
    sources: tuple[Source, ...]
    forest: Forest
    link: LinkName
    regression: bool = False
    #: The scale and the offset that are applied after a regressor's link.
    units: tuple[Rational, Rational] = Rational(1), Rational(0)
    #: A name for each class, if the model has them.
    labels: tuple[str, ...] | None = None
    #: The probability above which the label is 1, if the model sets that itself.
    threshold: Rational | None = None
    #: What the library takes the entries for that a sparse matrix leaves out.
    absent: float = 0.0
    #: Lists of categories in the order of their codes, for columns that the file does not name.
    code_lists: tuple[tuple[Value, ...], ...] = ()
    #: Sentences on what the reading assumes.
    caveats: tuple[str, ...] = ()

    def behind(self, sources: Sequence[Source]) -> tuple[Source, ...]:
        """Return the sources of the trees' inputs, given those of the model's."""
        return tuple(sources[own.feature].then(*own.steps) for own in self.sources)


def each_through(count: int, *steps: Step) -> tuple[Source, ...]:
    """Return the sources of trees that take each input in order, after the same steps."""
    return tuple(Source(index, steps) for index in range(count))


def categories_of(stored: Iterable[Any]) -> tuple[Value, ...]:
    """Return the categories that a file lists."""
    values = tuple(stored)
    plain = all(isinstance(value, str | int | float) for value in values)
    if not plain or len(set(values)) < len(values):
        raise damaged("a list of categories has a repeated or unknown value")
    return values


def inexact(what: str) -> UnsupportedError:
    """Return the refusal for a valid part of a model that is not a sum of constants on cells."""
    return unsupported(what, "Train the model without it to get proofs.")
