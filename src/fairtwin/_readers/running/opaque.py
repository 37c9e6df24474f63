"""What is known of a model that has no exact reading, before it is run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from fairtwin._model.runner import Runtime
from fairtwin._readers.models.model import Column, Signature


@dataclass(frozen=True, eq=False)
class OpaqueModel(Signature):
    """Its ``outputs`` are a guess, until it has been run."""

    source: str
    #: The part that has no exact reading, as a noun phrase.
    obstacle: str
    #: The ways to call it that are worth a try, given its columns or else the number of inputs.
    runtimes: Callable[[Sequence[Column] | int], Iterable[Runtime]]
    #: The positions of the columns that take a category's text, or ``None`` if any may.
    texts: frozenset[int] | None = frozenset()
    #: Whether it may take the spec's features, whatever they are, as a data frame.
    takes_features: bool = False
    #: Texts that it knows, by their spelling in a table.
    vocabulary: Mapping[str, str] = field(default_factory=dict)


AnyModel: TypeAlias = Signature


def outputs_for(classes: int) -> int:
    """Two classes have one logit."""
    return classes if classes > 2 else 1
