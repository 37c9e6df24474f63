"""From a user's model, spec and options to a query that is not vacuous."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from fairtwin._analyses.questions import (
    Limit,
    Measure,
    asked_with,
    maximised,
    recorded,
)
from fairtwin._analyses.rows import near_rows, with_rows
from fairtwin._analyses.spec import Spec, read_spec
from fairtwin._base.documents import DamagedError, entry
from fairtwin._base.errors import InputError, quote
from fairtwin._base.exact import Rational
from fairtwin._base.files import PathLike
from fairtwin._model.agreement import require_agreement
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._model.domain import Domain
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.links import Links
from fairtwin._query.property import Property
from fairtwin._query.query import Query
from fairtwin._readers import conditions
from fairtwin._readers.classifier import classifier_of
from fairtwin._readers.running.probes import probes

Names: TypeAlias = str | Iterable[str]
Tolerance: TypeAlias = Mapping[str, float] | str | Iterable[str]


def read_classifier(
    model: object, spec: Spec | PathLike, data: object = None
) -> tuple[Classifier, tuple[int, ...]]:
    """Return the classifier, and the positions of the features that the spec protects."""
    content, source = read_spec(spec)
    return classifier_of(model, content, source, data), content.protected


def build_query(
    model: object,
    spec: Spec | PathLike,
    *,
    protected: Names | None = None,
    where: Names = (),
    tolerance: Tolerance | None = None,
    margin: Limit = 0,
    gap: Limit = None,
    ratio: Limit = None,
    maximising: bool = False,
    of: Measure | None = None,
    data: object = None,
    radius: float | str | None = None,
    changes: int | None = None,
    table: object = None,
) -> Query:
    """Read the model and the spec, and pose a question that has twins to ask about.

    ``table`` holds rows that the caller reads by itself, and that show how the model is fed.
    """
    # Only here, so that verifying a certificate loads no engine and no solver.
    from fairtwin._analyses.logits import require_logits
    from fairtwin._engines.feasibility import require_twins

    classifier, chosen = read_classifier(model, spec, table if data is None else data)
    if isinstance(classifier, ExactClassifier) and not isinstance(classifier, NetworkClassifier):
        from fairtwin._engines.kernel.forest_rows import scored_in_kernel

        classifier = scored_in_kernel(classifier)
    if protected is None:
        protected = [classifier.domain.names[index] for index in chosen]
    asked = maximised(classifier, of) if maximising else asked_with(classifier, margin, gap, ratio)
    query = with_rows(_pose(classifier, protected, where, tolerance, asked), data, radius, changes)
    require_twins(query)
    require_logits(classifier, query.protected)
    if query.domain.rules or query.domain.formulas:
        from fairtwin._analyses.left_out import with_rule_caveats

        return with_rule_caveats(query)
    return query


def recorded_query(classifier: Classifier, document: object) -> Query:
    """Pose the document's question to this classifier."""
    question = entry(document, "question", dict)
    protected, where = (entry(question, key, list) for key in ("protected", "where"))
    if not all(isinstance(text, str) for text in protected + where):
        raise DamagedError("the question holds something other than text")
    tolerance = entry(question, "tolerance", dict)
    return _pose(classifier, protected, where, tolerance, recorded(classifier, question))


def with_recorded_rows(
    query: Query, document: dict[str, Any], data: object, path: PathLike
) -> Query:
    """Give a recorded query its rows, which must be those that the document names."""
    question = document["question"]
    if "radius" not in question:
        return with_rows(query, data, None, None)
    if data is None:
        raise InputError(f"{path}: this certificate is about real rows. Name them with --data.")
    query = with_rows(query, data, None, None)
    if query.people is None or query.people.fingerprint() != document.get("table_sha256"):
        name = data if isinstance(data, str | os.PathLike) else "this one"
        raise InputError(
            f"{path}: it was made for another table than {name}. Name that one with --data."
        )
    try:
        return near_rows(query, entry(question, "radius", str), entry(question, "changes", int))
    except InputError:
        raise DamagedError("its radius or its changes do not fit these rows") from None


def _without_formulas(domain: Domain, protected: tuple[int, ...]) -> tuple[int, ...]:
    """A feature with a formula differs between twins just as far as its sources do."""
    chosen = tuple(index for index in protected if not domain.derived[index])
    for index in sorted({*protected} - {*chosen, *Links(domain, chosen, {}).followers}):
        raise InputError(
            f"{quote(domain.names[index])} has a formula, so it cannot differ between twins while "
            "its sources are the same. Protect one of those."
        )
    return chosen


def _pose(
    classifier: Classifier,
    protected: Names,
    where: Names,
    tolerance: Tolerance | None,
    asked: Property,
) -> Query:
    domain = classifier.domain
    chosen = _without_formulas(domain, conditions.parse_protected(domain, protected, "protected"))
    if not chosen:
        raise InputError("No feature is protected. Name one in the spec, or with --protected.")
    where = (where,) if isinstance(where, str) else tuple(where or ())
    for condition in where:
        domain = conditions.restrict(domain, condition)
    for feature in (domain.features[index] for index in chosen):
        if feature.count == 1:
            raise InputError(
                f"The protected feature {quote(feature.name)} is left with one value, "
                f"{conditions.describe_values(feature)}, so no twins differ in it. Allow it two "
                "values or more in the spec and in --where, or do not protect it."
            )
    tolerances = {}
    given = tolerance if tolerance is not None and hasattr(tolerance, "items") else tolerance or ()
    for index, amount in conditions.parse_tolerances(domain, given).items():
        if domain.derived[index]:
            raise InputError(
                f"{quote(domain.names[index])} has a formula, which fixes it in each twin. Give "
                "the tolerance to one of its sources."
            )
        if index in chosen:
            raise InputError(
                f"{quote(domain.names[index])} is protected, so it may already differ by any "
                "amount. Remove its tolerance, or narrow it with --where."
            )
        reach = Rational(math.floor(amount)) if domain.whole[index] else amount
        if reach > 0 and domain.features[index].count != 1:
            tolerances[index] = reach
    classifier = replace(classifier, domain=domain)
    if isinstance(classifier, ExactClassifier) and classifier.runner is not None:
        require_agreement(classifier, probes(classifier, chosen))
    return Query(classifier, chosen, tolerances, asked, where)
