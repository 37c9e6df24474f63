"""Questions and witnesses as they stand in certificates and checkpoints."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fairtwin._base import exact
from fairtwin._base.arrays import Ints
from fairtwin._base.documents import DamagedError, entry, pack, unpack
from fairtwin._base.exact import Rational
from fairtwin._model.classifier import ExactClassifier
from fairtwin._model.domain import Person
from fairtwin._model.link import LOGISTIC
from fairtwin._query.gate import Confirmed
from fairtwin._query.query import Query

_FRACTION = re.compile(r"-?[0-9]{1,4000}(/[1-9][0-9]{0,4000})?")


def question_record(query: Query) -> dict[str, Any]:
    """Return the options, and hashes of what the model and the narrowed spec mean."""
    names, classifier = query.domain.names, query.classifier
    # The one proof that a black box can have does not depend on what it computes.
    model = classifier.fingerprint() if isinstance(classifier, ExactClassifier) else None
    record: dict[str, Any] = {
        "question": {
            "protected": list(query.protected_names),
            "where": list(query.where),
            "tolerance": {names[i]: exact.decimal_text(x) for i, x in query.tolerances.items()},
            **query.asked.record(),
        },
        "model_sha256": model,
        "spec_sha256": hashlib.sha256("\n".join(_spec_lines(query)).encode()).hexdigest(),
    }
    if (near := query.near) is not None:
        record["question"] |= {"radius": exact.decimal_text(near.radius), "changes": near.changes}
        record["table_sha256"] = near.people.fingerprint()
    return record


def _spec_lines(query: Query) -> Iterator[str]:
    """Comments, layout and the names of labels do not change a question, so they are left out."""
    decision = query.classifier.decision
    yield f"threshold {decision.threshold}"
    if (link := decision.link) != LOGISTIC or decision.regression:
        yield f"link {link.kind} {link.scale} {link.offset} regression {decision.regression}"
    for f in query.domain.features:
        yield f"feature {f.name!a} {f.kind} {f.encoding} {f.low} {f.high} {f.allowed}"
        yield " ".join(ascii(str(value)) for value in f.values)
        yield " ".join(f"{mean} {std}" for mean, std in f.scale) if f.input else "no input"
        if f.missing:
            yield "never missing" if f.required else "missing"
    for constraint in query.domain.constraints:
        sign = ">" if constraint.strict else ">="
        yield " ".join(map(str, ("constraint", *constraint.weights, sign, constraint.bound)))
    for rule in query.domain.rules:
        sides = ([side.feature, *(x for i in side.intervals for x in i)] for side in rule.sides)
        yield "rule " + " -> ".join(" ".join(map(str, side)) for side in sides)
    for index, codes in query.domain.alike:
        yield " ".join(map(str, ("alike", index, *codes)))
    for shift in query.domain.shifts:
        amounts = (f"{value}:{amount}" for value, amount in shift.amounts.items())
        yield " ".join((f"shift {shift.feature} {shift.by}", *amounts))
    for formula in sorted(query.domain.formulas, key=lambda x: x.feature):
        steps = (f"{kind.name}:{Rational(argument)}" for kind, argument in formula.steps)
        yield " ".join((f"formula {formula.feature}", *steps))


def witness_record(witness: Confirmed) -> dict[str, list[str]]:
    return {"a": list(map(str, witness.a)), "b": list(map(str, witness.b))}


def recorded_twins(query: Query, record: object) -> tuple[Person, Person]:
    """Return the two people of a witness record. They have yet to pass the gate."""
    a, b = (entry(record, twin, list) for twin in "ab")
    exact_texts = all(isinstance(x, str) and _FRACTION.fullmatch(x) for x in a + b)
    if not exact_texts or not len(a) == len(b) == len(query.domain.features):
        raise DamagedError("the witness does not give one fraction for each feature")
    return tuple(map(Rational, a)), tuple(map(Rational, b))


def numbers_record(numbers: Ints) -> dict[str, object]:
    """Store rising whole numbers by their steps, which compress well."""
    return {"count": len(numbers), "steps": pack(np.diff(numbers, prepend=-1).astype(np.int64))}


def recorded_numbers(record: object, limit: int) -> Ints:
    """Read back rising numbers from 0 to under ``limit``."""
    steps = unpack(record, "steps", np.int64, int(entry(record, "count", int)))
    if not (steps > 0).all() or sum(steps.tolist()) > limit:
        raise DamagedError("a root is out of order or out of range")
    return np.asarray(steps.cumsum() - 1)
