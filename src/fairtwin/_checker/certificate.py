"""Writing a certificate, and checking one. docs/reference/certificates.md gives the format."""

from dataclasses import replace
from typing import Any

from fairtwin._base import exact
from fairtwin._base.documents import DamagedError, entry, write_document
from fairtwin._base.files import PathLike
from fairtwin._checker.goals import label_pairs
from fairtwin._checker.paths import check_paths
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.semidefinite_tree import check_semidefinite
from fairtwin._checker.splits import check_blindness, check_splits
from fairtwin._query import gate, record
from fairtwin._query.dual import Dual
from fairtwin._query.float32 import float32_margin, least_float32_margin
from fairtwin._query.proof import PathTree, Proof, SplitTree
from fairtwin._query.query import Query
from fairtwin._query.region import Region
from fairtwin._query.semidefinite_proof import (
    SemidefiniteTree,
    recorded_semidefinite,
    semidefinite_record,
)


def write_certificate(
    path: PathLike, query: Query, proof: Proof | None, witness: gate.Confirmed | None
) -> None:
    """Write the question and its evidence. Beside a proof, the witness is of a smaller margin."""
    verdict = "unfair" if proof is None else "fair"
    content: dict[str, Any] = {"verdict": verdict, **record.question_record(query)}
    if witness is not None:
        content["witness"] = record.witness_record(witness)
    if proof is not None:
        content["float32_margin"] = float32_margin(query, query.margin)
        content["proof"] = _proof_record(proof)
    write_document(path, "certificate", content)


def _proof_record(proof: Proof) -> dict[str, object]:
    if isinstance(proof, SplitTree):
        regions = [record.region_record(*region) for region in proof.regions]
        roots = {} if proof.roots is None else {"roots": record.numbers_record(proof.roots)}
        return {"method": "splits", **record.steps_record(proof.steps), "regions": regions, **roots}
    if isinstance(proof, SemidefiniteTree):
        return {"method": "gaps", **semidefinite_record(proof)}
    if isinstance(proof, PathTree):
        return {"method": "paths", "paths": proof.paths}
    return {"method": "blindness"}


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
            if proof.get("method") != "blindness" or claimed != float(query.margin):
                _check_float32(query, claimed)
            _check_proof(Dual(query), proof)
            if "witness" not in document:
                return None
            query = replace(query, margin=exact.ZERO)
        elif document.get("verdict") != "unfair":
            raise DamagedError("the verdict is neither 'fair' nor 'unfair'")
        witness = gate.confirm(query, *record.recorded_twins(query, document.get("witness")))
    except DamagedError as error:
        raise RejectedError(f"It is damaged: {error}.") from None
    if witness is None:
        raise RejectedError("Its pair are not valid twins with different labels.")
    return witness


def _check_float32(query: Query, claimed: object) -> None:
    if claimed is None:
        return
    if isinstance(claimed, bool) or not isinstance(claimed, int | float):
        raise DamagedError("its float32 margin is no number")
    least = least_float32_margin(query, query.margin)
    if least is None or not claimed >= least:
        raise RejectedError(
            "Its float32 margin does not follow from the operations of this model as it is saved."
        )


def _check_proof(dual: Dual, proof: dict[str, Any]) -> None:
    method = proof.get("method")
    if method == "blindness":
        check_blindness(dual)
    elif method == "splits":
        regions = (record.recorded_region(dual, x) for x in entry(proof, "regions", list))
        roots = record.recorded_numbers(proof["roots"], 2**62) if "roots" in proof else None
        check_splits(dual, SplitTree(record.recorded_steps(dual, proof), tuple(regions), roots))
    elif method == "gaps":
        check_semidefinite(dual, recorded_semidefinite(dual, proof))
    elif method == "paths":
        everywhere = Region(dual.space.low, dual.space.high)
        check_paths(dual, everywhere, range(len(label_pairs(dual.query))), proof.get("paths"))
    else:
        raise DamagedError("the proof's method is unknown")
