"""Keeping a black box, whose speed is not known, to the time limit."""

from dataclasses import replace

from fairtwin._base.clock import Clock
from fairtwin._model.black_box import BlackBox
from fairtwin._query.query import Query


def within(query: Query, clock: Clock) -> Query:
    """Return the query with a black box that raises ``OutOfTimeError`` once the clock expires."""
    if not isinstance(query.classifier, BlackBox):
        return query
    return replace(query, classifier=replace(query.classifier, clock=clock))
