"""Joining a model and a spec, which must describe the same inputs and outputs."""

from dataclasses import replace

import numpy as np

from fairtwin._base.errors import InputError, quote
from fairtwin._model.classifier import ExactClassifier
from fairtwin._model.decision import HALF, Decision
from fairtwin._model.domain import Domain
from fairtwin._model.float32 import SavedGraph
from fairtwin._model.network import Layer, Network
from fairtwin._model.runner import Form, Runner
from fairtwin._readers.models.load import read_model
from fairtwin._readers.models.matching import match
from fairtwin._readers.models.model import Model
from fairtwin._readers.running.feeding import feed_of
from fairtwin._readers.spec_format import SpecContent


def classifier_of(model: object, content: SpecContent, source: str) -> ExactClassifier:
    """Read the model, and feed it as the spec says. ``source`` names the spec in messages."""
    loaded = read_model(model, inputs=content.domain.width)
    network, domain = match(loaded, content.domain, source)
    if network.outputs > 1 and content.threshold not in (None, HALF):
        raise InputError(
            f"{source}: 'threshold' is for models with one output, but {loaded.source} has "
            f"{network.outputs}, of which the largest wins. Remove the threshold."
        )
    decision = Decision(network.outputs, content.threshold or HALF)
    labels = content.labels or loaded.labels or tuple(map(str, range(decision.classes)))
    if len(labels) != decision.classes:
        raise InputError(
            f"{source} lists {len(labels)} labels, but {loaded.source} has "
            f"{decision.classes} classes. List one label for each class."
        )
    if loaded.labels and labels != loaded.labels and set(labels) == set(loaded.labels):
        raise InputError(
            f"{source} lists the labels in another order than {loaded.source}. "
            f"Write labels = {quote(list(loaded.labels))}."
        )
    if loaded.head.scores is None and content.threshold not in (None, HALF):
        raise InputError(
            f"{source} has a 'threshold', but {loaded.source} returns a label and no score. "
            "Remove the threshold, or make the model return its scores."
        )
    return ExactClassifier(
        domain,
        decision,
        labels,
        network,
        saved=_saved(loaded, content, source),
        runner=_runner(loaded, content, source, domain, decision),
        precision=loaded.half.kind if loaded.half else "float32",
    )


def _runner(
    model: Model, content: SpecContent, source: str, domain: Domain, decision: Decision
) -> Runner | None:
    if model.runtime is None:
        return None
    scores = model.head.scores
    form: Form = model.runtime.form or (scores if scores in ("sigmoid", "softmax") else "logits")
    feed = feed_of(model, content.domain, source)
    own_labels = content.threshold is None or scores is None
    return Runner(model.runtime, model.source, domain, feed, decision, form, own_labels)


def _saved(model: Model, content: SpecContent, source: str) -> SavedGraph | None:
    if model.tape is None or model.half:
        return None
    squashed = model.head.scores != "logits" or len(model.tape.outputs) > 1
    if not model.columns:
        return SavedGraph(model.tape, squashed, clips=model.input_ranges)

    def adapter() -> Layer:
        width = model.network.inputs
        passing = Network((Layer(np.eye(width), np.zeros(width)),))
        return match(replace(model, network=passing), content.domain, source)[0].layers[0]

    return SavedGraph(model.tape, squashed, adapter)
