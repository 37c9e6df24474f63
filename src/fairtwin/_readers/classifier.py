"""Joining a model and a spec, which must describe the same inputs and outputs."""

from dataclasses import replace

import numpy as np

from fairtwin._base.errors import InputError, quote
from fairtwin._model.classifier import ExactClassifier
from fairtwin._model.decision import HALF, Decision
from fairtwin._model.float32 import SavedGraph
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.load import read_model
from fairtwin._readers.models.matching import match
from fairtwin._readers.models.model import Model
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
    return ExactClassifier(domain, decision, labels, network, _saved(loaded, content, source))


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
