"""Is this proof valid for this model and spec?"""

from fairtwin._analyses.one_class import one_class
from fairtwin._analyses.posing import Names, read_classifier, recorded_query, with_recorded_rows
from fairtwin._analyses.scores import require_scores
from fairtwin._analyses.spec import Spec
from fairtwin._base import exact
from fairtwin._base.clock import Clock
from fairtwin._base.documents import DamagedError, read_document
from fairtwin._base.errors import InputError
from fairtwin._base.files import PathLike
from fairtwin._checker.certificate import check_certificate
from fairtwin._checker.rejection import RejectedError
from fairtwin._model.black_box import BlackBox, not_read
from fairtwin._query.float32 import float32_margin
from fairtwin._query.gate import strength_of
from fairtwin._query.withheld import WITHHELD
from fairtwin._results.describing import describe_witness
from fairtwin._results.question import Question
from fairtwin._results.verify import VerifyResult


def verify(
    certificate: PathLike,
    model: object,
    spec: Spec | PathLike,
    *,
    data: object = None,
    scores: Names | None = None,
) -> VerifyResult:
    """Check a certificate from ``check`` or ``worst``, with no engine and no solver.

    The question comes from the certificate, so read it in the result. A question about rows needs
    them as ``data``. Raises ``InputError`` for other rows, or a file that is no certificate at all.
    """
    document = read_document(certificate, "certificate")
    classifier, _ = read_classifier(model, spec, data)
    # That proof alone holds for whatever the model computes.
    if isinstance(classifier, BlackBox) and document.get("proof") != {"method": WITHHELD}:
        remedy = "Name the model that the certificate was made for."
        raise not_read(classifier.runner.source, classifier.obstacle, "verify", remedy)
    require_scores(classifier, data, scores)
    clock = Clock()
    try:
        query = recorded_query(classifier, document)
    except (DamagedError, InputError) as error:
        reason = f"Its question cannot be put to this spec: {error}"
        return VerifyResult(False, None, reason, None, clock.elapsed, None)
    try:
        query = with_recorded_rows(query, document, data, certificate)
    except DamagedError as error:
        return VerifyResult(False, None, f"It is damaged: {error}.", None, clock.elapsed, None)
    question = Question.of(query)
    try:
        confirmed = check_certificate(query, document)
    except RejectedError as error:
        return VerifyResult(False, None, str(error), None, clock.elapsed, question)
    claimed = query if document["verdict"] == "unfair" else query.at(exact.ZERO)
    witness = None if confirmed is None else describe_witness(claimed, confirmed)
    if document["verdict"] == "unfair":
        reason = "Both twins were replayed exactly."
        return VerifyResult(True, "unfair", reason, witness, clock.elapsed, question)
    scope = "the whole domain" if query.near is None else "every row's neighbourhood"
    reason = f"Every step of the proof was derived again, and it covers {scope}."
    in_float32 = float32_margin(query, query.limit)
    lower = (
        None if confirmed is None else query.asked.shown(strength_of(query, confirmed), up=False)
    )
    alike = None if witness else one_class(query)
    return VerifyResult(
        True, "fair", reason, witness, clock.elapsed, question, in_float32, lower, alike
    )
