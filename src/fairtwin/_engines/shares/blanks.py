"""The individuals who lack a number, or whose twin may: a network's tiles do not hold them.

They are judged one by one if they are few. Otherwise their weight stays between the bounds.
"""

import math
from dataclasses import replace

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Bools, Floats, Ints
from fairtwin._base.exact import Rational
from fairtwin._engines.shares.oracle import Finding, Oracle
from fairtwin._model.feature import BLANK
from fairtwin._query.query import Query

# Judging takes at most this many multiplications, which is a second or so.
_MOST_WORK = 4e9
# What one evaluation costs beyond its weights.
_OVERHEAD = 4000


def without_blanks(query: Query) -> Query:
    """Return the query about those who lack no number."""
    if not (domain := query.domain).optional.any():
        return query
    features = tuple(replace(x, required=x.optional or x.required) for x in domain.features)
    classifier = replace(query.classifier, domain=replace(domain, features=features))
    return replace(query, classifier=classifier)


def tiled(query: Query, individuals: Floats) -> Bools:
    """Tell which individuals [n, features] lack no number, and have no twin who does."""
    return np.asarray(
        ~((individuals == BLANK) | (query.domain.optional & query.is_protected)).any(axis=1)
    )


def growth(query: Query) -> Rational:
    """Return how many times as many individuals there are with blanks as without."""
    features = (query.domain.features[i] for i in np.flatnonzero(~query.is_protected))
    counts = (x.count for x in features if x.optional and x.count)
    return math.prod((Rational(count, count - 1) for count in counts), start=exact.ONE)


def judge_blanks(query: Query, oracle: Oracle) -> Ints:
    """Count each ``Finding`` among the individuals who are not ``tiled``, if they are few."""
    found, domain = np.zeros(len(Finding), np.int64), query.domain
    counted = [i for i in np.flatnonzero(~query.is_protected) if domain.whole[i]]
    everyone = math.prod(domain.features[i].count or 1 for i in counted)
    if everyone * oracle.variants * (query.classifier.cost + _OVERHEAD) > _MOST_WORK:
        return found
    points = np.tile(domain.low, (everyone, 1))
    numbers = np.arange(everyone)
    for index in counted:
        values = np.array(domain.features[index].options, np.float64)
        numbers, digit = np.divmod(numbers, len(values))
        points[:, index] = values[digit]
    kinds = oracle.examine(points[~tiled(query, points)]).kinds
    return found + np.bincount(kinds, minlength=len(Finding))
