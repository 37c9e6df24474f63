"""The methods by which a certificate may prove a network fair."""

from typing import Any

from fairtwin._base.documents import entry
from fairtwin._checker.goals import goals
from fairtwin._checker.paths import check_paths
from fairtwin._checker.rejection import RejectedError
from fairtwin._checker.semidefinite_tree import check_semidefinite
from fairtwin._checker.splits import check_blindness, check_splits
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._query.dual import Dual
from fairtwin._query.query import Query
from fairtwin._query.region import Region
from fairtwin._query.semidefinite_proof import recorded_semidefinite
from fairtwin._query.split_tree import recorded_split_tree


def check_network(query: Query, proof: dict[str, Any]) -> None:
    if not isinstance(query.classifier, NetworkClassifier):
        raise RejectedError("Its proof is about a network, and the model is none.")
    dual, method = Dual(query), entry(proof, "method", str)
    if method == "blindness":
        check_blindness(dual)
    elif method == "splits":
        check_splits(dual, recorded_split_tree(dual, proof))
    elif method == "gaps":
        check_semidefinite(dual, recorded_semidefinite(dual, proof))
    else:
        everywhere = Region(dual.space.low, dual.space.high)
        check_paths(dual, everywhere, range(len(goals(query))), proof.get("paths"))
