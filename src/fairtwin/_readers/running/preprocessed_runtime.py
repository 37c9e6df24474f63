"""A network that is run on what a scikit-learn preprocessor makes of the columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from fairtwin._base.clock import Clock
from fairtwin._base.muting import muted
from fairtwin._model.runner import Answer, Columns, Form, Runtime, Wanted
from fairtwin._readers.models.model import Column, Model
from fairtwin._readers.models.runtimes.estimator_runtime import column_names, table_of
from fairtwin._readers.models.scikit_learn.transformers import dense_array
from fairtwin._readers.models.scikit_learn.wrappers import Steps
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel
from fairtwin._readers.running.opaque_estimator import opaque_estimator


class PreprocessedRuntime(Runtime):
    def __init__(self, steps: Steps, network: Runtime, form: Form | None = None) -> None:
        self._steps, self._network = steps, network
        self.name, self.batch, self.classes = network.name, network.batch, network.classes
        self.form = network.form or form

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        table = table_of(columns, column_names(self._steps[0][1]))
        with muted():
            for _, step in self._steps:
                table = step.transform(table)
        answer = self._network.run(Columns(dense_array(table).astype(np.float64)), clock, wanted)
        # A module shows what its scores are only once it has run.
        self.form = self._network.form or self.form
        return answer


class _ReadRuntime(Runtime):
    """Stands in for the framework of a model file, which is not needed to read it."""

    name, form = "fairtwin", "logits"

    def __init__(self, model: Model) -> None:
        self._model = model

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        return Answer((self._model.logits(columns.numbers),))


def runtime_after(steps: Steps, network: Model) -> Runtime:
    """The network is read, so what its scores are need not be guessed from their range."""
    form: Form | None = "logits" if network.head.scores == "logits" else None
    return PreprocessedRuntime(steps, network.runtime or _ReadRuntime(network), form)


def opaque_after(steps: Steps, network: AnyModel, source: str, obstacle: str) -> OpaqueModel:
    """Describe the pair where either part has no exact reading."""
    first = steps[0][1]

    def runtimes(_: Sequence[Column] | int) -> Iterator[Runtime]:
        if isinstance(network, Model):
            yield runtime_after(steps, network)
        elif isinstance(network, OpaqueModel):
            width = network.inputs or len(steps[-1][1].get_feature_names_out())
            yield from (PreprocessedRuntime(steps, each) for each in network.runtimes(width))

    # To the description of an estimator, it is a pipeline.
    pipeline = SimpleNamespace(
        steps=[*steps, ("network", None)], predict=None, n_features_in_=first.n_features_in_
    )
    described = opaque_estimator(pipeline, source, obstacle)
    return replace(described, runtimes=runtimes, outputs=network.outputs, labels=network.labels)
