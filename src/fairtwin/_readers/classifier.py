"""Joining a model and a spec, which must describe the same inputs and outputs."""

from fairtwin._base.errors import InputError
from fairtwin._base.files import PathLike
from fairtwin._model.classifier import Classifier
from fairtwin._model.decision import HALF, Decision
from fairtwin._readers.models.load import read_model
from fairtwin._readers.spec import Spec, read_spec


def read_classifier(model: object, spec: Spec | PathLike) -> tuple[Classifier, tuple[int, ...]]:
    """Return the classifier, and the positions of the features that the spec protects."""
    loaded = read_model(model)
    content, source = read_spec(spec)
    network, domain = loaded.network, content.domain
    if domain.width != network.inputs:
        raise InputError(
            f"{source} describes {domain.width} inputs, but {loaded.source} takes "
            f"{network.inputs}. List every input in the model's order; a one-hot category "
            "fills one input for each value."
        )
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
    return Classifier(network, domain, decision, labels), content.protected
