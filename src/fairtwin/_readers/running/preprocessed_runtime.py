"""A network that is run on what a scikit-learn preprocessor makes of the columns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from fairtwin._base.clock import Clock
from fairtwin._base.muting import muted
from fairtwin._model.input_map import Columns
from fairtwin._model.runner import Answer, Form, Runtime, Wanted
from fairtwin._readers.models.model import Column, Model, Signature
from fairtwin._readers.models.runtimes.estimator_runtime import (
    EstimatorRuntime,
    column_names,
    table_of,
)
from fairtwin._readers.models.scikit_learn.transformers import dense_array
from fairtwin._readers.models.scikit_learn.wrappers import Steps
from fairtwin._readers.running.opaque import OpaqueModel
from fairtwin._readers.running.opaque_estimator import opaque_estimator


class PreprocessedRuntime(Runtime):
    takes_tables = True

    def __init__(
        self, steps: Steps, names: Sequence[str], network: Runtime, form: Form | None = None
    ) -> None:
        self._steps, self._names, self._network = steps, names, network
        self.name, self.batch, self.classes = network.name, network.batch, network.classes
        self.form = network.form or form

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        network, table = self._network, table_of(columns, self._names)
        with muted():
            for _, step in self._steps:
                table = step.transform(table)
        network.classes = network.classes or self.classes
        if isinstance(network, EstimatorRuntime):
            # To XGBoost, an entry that a sparse matrix leaves out is missing, and not 0.
            answer = network.run_on(table.copy, len(columns), wanted)
        else:
            answer = network.run(Columns(dense_array(table).astype(np.float64)), clock, wanted)
        # These may show only once it has run.
        self.ending, self.classes = network.ending, network.classes
        return answer


class _ReadRuntime(Runtime):
    """Stands in for the framework of a model file, which is not needed to read it."""

    name = "fairtwin"

    def __init__(self, model: Model) -> None:
        self._model = model
        self._squashed = model.head.scores == "sigmoid" and model.outputs == 1
        if model.head.scores != "prediction":
            self.form = "sigmoid" if self._squashed else "logits"

    def run(self, columns: Columns, clock: Clock, wanted: Wanted) -> Answer:
        raw = self._model.logits(columns.numbers)
        if self._squashed:
            return Answer((np.exp(-np.logaddexp(0, -raw)),))
        return Answer((self._model.head.link.scores(raw),))


def runtime_after(steps: Steps, network: Signature, names: Sequence[str] = ()) -> Runtime:
    """The network is read, so what its scores are need not be guessed from their range."""
    form: Form | None = "logits" if network.head.scores == "logits" else None
    inner = _ReadRuntime(network) if isinstance(network, Model) else None
    runtime = network.runtime or inner
    assert runtime is not None
    return PreprocessedRuntime(steps, names or column_names(steps[0][1]), runtime, form)


def opaque_after(steps: Steps, network: Signature, source: str, obstacle: str) -> OpaqueModel:
    """Describe the pair where either part has no exact reading."""
    # To the description of an estimator, it is a pipeline.
    width = getattr(steps[0][1], "n_features_in_", None)
    pipeline = SimpleNamespace(
        steps=[*steps, ("network", None)], predict=None, n_features_in_=width
    )
    described = opaque_estimator(pipeline, source, obstacle)

    def runtimes(taken: Sequence[Column] | int) -> Iterator[Runtime]:
        names = column_names(steps[0][1])
        if described.takes_features and not isinstance(taken, int):
            names = tuple(column.name for column in taken)
        if not isinstance(network, OpaqueModel):
            yield runtime_after(steps, network, names)
            return
        # An estimator is handed the steps' output itself, so the name of its column is not used.
        inputs = [Column("")] if network.takes_tables else network.inputs or _width(steps[-1][1])
        yield from (PreprocessedRuntime(steps, names, x) for x in network.runtimes(inputs))

    own = {name: getattr(network, name) for name in ("outputs", "labels", "regressor", "threshold")}
    head = replace(described.head, objection=network.head.objection)
    return replace(described, runtimes=runtimes, head=head, **own)


def _width(step: Any) -> int:
    """Return how many columns a step gives, or 0 if it does not say."""
    try:
        return len(step.get_feature_names_out())
    except (AttributeError, ValueError):
        return 0
