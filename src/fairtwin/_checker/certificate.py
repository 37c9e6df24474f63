"""Writing a certificate, and checking one. docs/reference/certificates.md gives the format."""

from collections.abc import Callable
from typing import Any

from fairtwin._base import exact
from fairtwin._base.documents import DamagedError, entry, write_document
from fairtwin._base.files import PathLike
from fairtwin._checker.enumeration import check_enumeration
from fairtwin._checker.forest.check import check_forest, check_no_splits
from fairtwin._checker.networks import check_network
from fairtwin._checker.rejection import RejectedError
from fairtwin._query import gate, record
from fairtwin._query.float32 import float32_margin, least_float32_margin
from fairtwin._query.proof import Proof
from fairtwin._query.query import Query
from fairtwin._query.withheld import WITHHELD, is_withheld


def _check_withheld(query: Query, _: object) -> None:
    if not is_withheld(query):
        raise RejectedError("It says that twins are the same input to the model, but they are not.")


#: Each raises ``RejectedError`` unless a proof by its method shows that there is no witness.
_METHODS: dict[str, Callable[[Query, dict[str, Any]], None]] = {
    **dict.fromkeys(("blindness", "splits", "gaps", "paths"), check_network),
    "enumeration": check_enumeration,
    WITHHELD: _check_withheld,
    "forest": check_forest,
    "no splits": check_no_splits,
}


def write_certificate(
    path: PathLike, query: Query, proof: Proof | None, witness: gate.Confirmed | None
) -> None:
    """Write the question and its evidence. Beside a proof, the witness is of a smaller limit."""
    verdict = "unfair" if proof is None else "fair"
    content: dict[str, Any] = {"verdict": verdict, **record.question_record(query)}
    if witness is not None:
        content["witness"] = record.witness_record(witness)
    if proof is not None:
        content["float32_margin"] = float32_margin(query, query.limit)
        content["proof"] = proof.record()
    write_document(path, "certificate", content)


def check_certificate(query: Query, document: dict[str, Any]) -> gate.Confirmed | None:
    """Raise ``RejectedError`` unless the verdict follows. Return the witness, if there is one.

    The hashes only explain a mix-up. The evidence is checked against the query itself.
    """
    expected = record.question_record(query)
    for part in ("model", "spec"):
        if document.get(f"{part}_sha256") != expected[f"{part}_sha256"]:
            raise RejectedError(f"It was made for another {part}.")
    try:
        if document.get("verdict") == "fair":
            proof, claimed = entry(document, "proof", dict), document.get("float32_margin")
            # Stored proofs of blindness may repeat their margin here, which stands for no figure.
            if proof.get("method") != "blindness" or claimed != float(query.limit):
                _check_float32(query, claimed)
            if (check := _METHODS.get(entry(proof, "method", str))) is None:
                raise DamagedError("the proof's method is unknown")
            check(query, proof)
            if "witness" not in document:
                return None
            query = query.at(exact.ZERO)
        elif document.get("verdict") != "unfair":
            raise DamagedError("the verdict is neither 'fair' nor 'unfair'")
        twins = record.recorded_twins(query, document.get("witness"))
        witness = gate.confirm(query, *twins) if query.are_twins(*twins) else None
    except DamagedError as error:
        raise RejectedError(f"It is damaged: {error}.") from None
    if witness is None:
        raise RejectedError("Its pair are not valid twins, or are no witness.")
    return witness


def _check_float32(query: Query, claimed: object) -> None:
    if claimed is None:
        return
    if isinstance(claimed, bool) or not isinstance(claimed, int | float):
        raise DamagedError("its float32 margin is no number")
    least = least_float32_margin(query, query.limit)
    if least is None or not claimed >= least:
        raise RejectedError(
            "Its float32 margin does not follow from the operations of this model as it is saved."
        )
