"""The model under repair, and how people reach its own inputs."""

import numpy as np

from fairtwin._analyses.posing import Names, build_query
from fairtwin._analyses.spec import Spec, read_spec
from fairtwin._base.arrays import Bools, Floats
from fairtwin._base.errors import InputError, quote
from fairtwin._base.files import PathLike
from fairtwin._base.frozen import frozen
from fairtwin._model.black_box import not_read
from fairtwin._model.network import Network
from fairtwin._query.query import Query
from fairtwin._readers.models.folding import input_layers
from fairtwin._readers.models.matching import bind
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.opaque import OpaqueModel
from fairtwin._readers.running.opening import open_model

_TRAIN_AGAIN = "Train it again without the protected features, and audit the result."


@frozen
class Subject:
    """Training changes the model's network, not the query's, since only that can be written."""

    model: Model
    query: Query
    #: From the domain's inputs to the model's, which differ if it clips or takes raw columns.
    adapter: Network

    def inputs(self, points: Floats) -> Floats:
        """Map points [n, features] to the model's own inputs."""
        return self.adapter.forward(self.query.domain.encode(points))

    def protected_inputs(self) -> Bools:
        """Tell which of the model's own inputs the protected features reach."""
        reached = np.repeat(self.query.is_protected, [f.width for f in self.query.domain.features])
        for layer in self.adapter.layers:
            reached = np.asarray(layer.weights[:, reached].any(axis=1))
        if self.model.columns:
            # This takes in the values of a protected column that the spec does not list.
            widths = [column.width for column in self.model.columns]
            owner = np.repeat(np.arange(len(widths)), widths)
            reached = np.isin(owner, owner[reached])
        return reached


def read_subject(model: object, spec: Spec | PathLike, protected: Names | None) -> Subject:
    content, source = read_spec(spec)
    loaded = open_model(model, inputs=content.domain.width)
    if loaded.regressor or content.regression:
        raise InputError(
            f"repair takes classifiers, and {loaded.source} is a regressor. {_TRAIN_AGAIN}"
        )
    if isinstance(loaded, OpaqueModel):
        raise not_read(loaded.source, loaded.obstacle, "repair", _TRAIN_AGAIN)
    if not isinstance(loaded, Model):
        raise InputError(
            f"repair changes a network's weights, and {loaded.source} is made of trees or bins. "
            f"{_TRAIN_AGAIN}"
        )
    if lacking := [feature.name for feature in content.domain.features if feature.missing]:
        raise InputError(
            f"{source}: {quote(lacking[0])} has missing = true, and the model that repair writes "
            "has no imputer. Repair with a spec that allows no missing value."
        )
    adapter = input_layers(loaded, bind(loaded, content.domain, source), source)
    query = build_query(loaded, spec, protected=protected)
    if query.links:
        names = " and ".join(query.domain.names[index] for index in query.links.followers)
        raise InputError(
            f"{source}: its shifts or formulas move {names} between twins, which repair cannot "
            "follow. Repair with a spec that has none, then check the result with this one."
        )
    return Subject(loaded, query, adapter)
