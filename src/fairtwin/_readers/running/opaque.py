"""What is known of a model that has no exact reading, before it is run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

from fairtwin._base.frozen import frozen
from fairtwin._model.runner import Runtime
from fairtwin._readers.models.matching import column_key
from fairtwin._readers.models.model import Column, Signature

if TYPE_CHECKING:
    from fairtwin._readers.tables.user_table import UserTable


@frozen
class OpaqueModel(Signature):
    """Its ``outputs`` are a guess, until it has been run."""

    source: str
    #: The part that has no exact reading, as a noun phrase.
    obstacle: str
    #: The ways to call it that are worth a try, given its columns or else the number of inputs.
    runtimes: Callable[[Sequence[Column] | int], Iterable[Runtime]]
    #: The positions of the columns that surely take a category's text.
    texts: frozenset[int] = frozenset()
    #: Whether it is given a table, in which any column may hold text.
    takes_tables: bool = False
    #: Whether it may take the spec's features, whatever they are, as a data frame.
    takes_features: bool = False
    #: Whether code of the user's may read a column that its steps ignore.
    may_use_ignored: bool = False
    #: The texts that it knows, in any column.
    vocabulary: tuple[str, ...] = ()
    #: The user's rows, if there are any.
    data: object = None

    def heeding(self, names: Iterable[str]) -> "OpaqueModel":
        """Return the model with those of these columns not ignored that it may use after all."""
        if not (self.may_use_ignored and self.columns):
            return self
        keys = set(map(column_key, names))
        columns = (
            replace(x, ignored=x.ignored and column_key(x.name) not in keys) for x in self.columns
        )
        return replace(self, columns=tuple(columns))

    @cached_property
    def table(self) -> "UserTable":
        from fairtwin._readers.tables.user_table import UserTable

        return UserTable(self.data)


AnyModel: TypeAlias = Signature


def outputs_for(classes: int) -> int:
    """Two classes have one logit."""
    return classes if classes > 2 else 1
