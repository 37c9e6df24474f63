"""Allowing missing values where the table has blanks and the model takes them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fairtwin._analyses.drafting.features import Input, Layout
from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._model.agreement import require_agreement
from fairtwin._model.domain import Domain
from fairtwin._model.feature import marks_missing
from fairtwin._readers.classifier import plain_classifier
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.opaque import AnyModel
from fairtwin._readers.running.probes import valid_probes

# Enough people that each feature is missing in some dozens of them.
_PROBES = 256


def with_blanks(domain: Domain, layout: Layout, model: AnyModel | None) -> Domain:
    """Return the layout's domain with ``missing = true`` wherever the model is seen to work so."""
    lacking = [
        index
        for index, (entry, feature) in enumerate(zip(layout, domain.features, strict=True))
        if entry.column.blanks and not any(map(marks_missing, feature.values))
    ]
    domain = _allowing(domain, [index for index in lacking if not domain.features[index].input])
    # Any network takes one-hot inputs that are all 0, which does not show that it should.
    bare = isinstance(model, Model) and not model.columns
    wanted = [i for i in lacking if domain.features[i].input and not (bare and layout[i].dummies)]
    if model is None or not wanted:
        return domain
    if not _takes(model, _allowing(domain, wanted)):
        wanted = [index for index in wanted if _takes(model, _allowing(domain, [index]))]
    return _allowing(domain, wanted)


def points_with_blanks(domain: Domain, layout: Layout) -> Floats:
    """Return all the rows that are points of the domain which ``with_blanks`` gave."""
    blanks = (np.nan if x.blank is None else float(x.blank) for x in domain.features)
    points = np.column_stack(list(map(_filled, layout, blanks)))
    return np.asarray(points[~np.isnan(points).any(axis=1)])


def _filled(entry: Input, blank: float) -> Floats:
    given = ~np.isnan(entry.column.numbers)
    numbers = np.full(len(given), blank)
    numbers[given] = entry.numbers(np.flatnonzero(given))
    return numbers


def _allowing(domain: Domain, chosen: Collection[int]) -> Domain:
    features = (x.or_missing() if i in chosen else x for i, x in enumerate(domain.features))
    return replace(domain, features=tuple(features))


def _takes(model: AnyModel, domain: Domain) -> bool:
    try:
        classifier = plain_classifier(model, domain, "the recipe")
        require_agreement(classifier, valid_probes(classifier.domain, _PROBES))
    except InputError:
        return False
    return True
