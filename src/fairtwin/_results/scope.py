"""Which people a question is about, when a table has a say in that."""

from dataclasses import dataclass

from fairtwin._base import exact
from fairtwin._base.wording import plural
from fairtwin._query.query import Query
from fairtwin._results.figures import in_full


@dataclass(frozen=True)
class Scope:
    """The neighbourhoods of some rows."""

    rows: int
    radius: float
    changes: int
    #: How many rows of the table have none, being unreadable or too far outside the spec.
    left_out: int

    @classmethod
    def of(cls, query: Query) -> "Scope | None":
        if (near := query.near) is None:
            return None
        rows = int(near.people.counts[near.nonempty].sum())
        left_out = int(near.people.counts.sum()) - rows + len(near.people.skipped)
        return cls(rows, exact.plain(near.radius), near.changes, left_out)

    def phrase(self) -> str:
        """To follow the words "no one"."""
        where = "near" if self.radius or self.changes else "among"
        return f"{where} the {self.rows:,} rows" if self.rows > 1 else f"{where} the one row"

    def sentence(self) -> str:
        same = "is the same as one of the rows"
        if self.radius:
            unit = plural("standard deviation", self.radius)
            reach = f"{in_full(self.radius)} {unit}"
            same = f"shares a row's categories and has numbers within {reach} of that row's"
        features = "one feature" if self.changes == 1 else f"{self.changes} features"
        free = f", except in up to {features}," if self.changes else ","
        return f"This covers everyone who {same}{free} whatever their protected features."


def left_out(query: Query) -> tuple[str, ...]:
    """Name the rows of which a result says nothing."""
    if (people := query.people) is None:
        return ()
    sentences = []
    if people.skipped:
        line, reason = people.skipped[0]
        count = _rows_are(len(people.skipped))
        sentences.append(f"{count} left out as unreadable: on line {line}, {reason.rstrip('.')}.")
    if query.near is not None and (outside := ~query.near.nonempty).any():
        count, line = _rows_are(int(people.counts[outside].sum())), people.lines[outside].min()
        limits = "the spec's ranges" + " or the --where conditions" * bool(query.where)
        sentences.append(f"{count} left out as too far outside {limits}, first on line {line}.")
    return tuple(sentence.replace("?.", "?") for sentence in sentences)


def _rows_are(count: int) -> str:
    return "1 row is" if count == 1 else f"{count:,} rows are"


def skipped_sentence(count: int) -> str:
    """Return what a first line must add, so that no pass hides rows that were not looked at."""
    return f" {count:,} more {'row was' if count == 1 else 'rows were'} skipped." * bool(count)
