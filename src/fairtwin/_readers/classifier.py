"""Joining a model and a spec, which must describe the same inputs and outputs."""

from dataclasses import replace

import numpy as np

from fairtwin._base.errors import InputError, quote
from fairtwin._model.black_box import BlackBox
from fairtwin._model.classifier import Classifier, ExactClassifier
from fairtwin._model.decision import HALF, Decision
from fairtwin._model.domain import Domain
from fairtwin._model.float32 import SavedGraph
from fairtwin._model.network import Layer, Network
from fairtwin._model.runner import Form, Runner
from fairtwin._readers.models.caveats import caveats_of, lenient_features
from fairtwin._readers.models.matching import features_by_input, match
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import UnsupportedError
from fairtwin._readers.running.feeding import feed_of
from fairtwin._readers.running.fitting import fit
from fairtwin._readers.running.opaque import AnyModel, OpaqueModel
from fairtwin._readers.running.opening import open_model, to_run
from fairtwin._readers.spec_format import SpecContent


def classifier_of(model: object, content: SpecContent, source: str) -> Classifier:
    """Take the model, and feed it as the spec says. ``source`` names the spec in messages."""
    loaded = open_model(model, inputs=content.domain.width)
    if isinstance(loaded, OpaqueModel):
        return _black_box(loaded, content, source)
    try:
        network, domain = match(loaded, content.domain, source)
    except UnsupportedError as error:
        # Bins have an exact reading for whole numbers, but not for real ones.
        return _black_box(to_run(model, error), content, source)
    own, scored = (
        Decision(network.outputs, loaded.threshold or HALF),
        loaded.head.scores is not None,
    )
    decision = _decision(own, scored, loaded, content, source)
    return ExactClassifier(
        domain,
        decision,
        _labels(decision, loaded, content, source),
        network,
        saved=_saved(loaded, content, source),
        runner=_runner(loaded, content, source, domain, decision),
        precision=loaded.half.kind if loaded.half else "float32",
        caveats=caveats_of(loaded, content.domain),
        lenient=lenient_features(loaded, content.domain),
    )


def plain_classifier(model: AnyModel, domain: Domain, source: str) -> Classifier:
    """Feed the model from a domain that has no spec yet, for its logits."""
    if isinstance(model, OpaqueModel):
        return fit(model, domain, source)
    network, domain = match(model, domain, source)
    return ExactClassifier(domain, Decision(network.outputs), (), network)


def _black_box(model: OpaqueModel, content: SpecContent, source: str) -> BlackBox:
    box = fit(model, content.domain, source, content.labels)
    decision = _decision(box.decision, box.scored, model, content, source)
    runner = replace(box.runner, decision=decision, own_labels=content.threshold is None)
    labels = _labels(decision, model, content, source)
    return replace(box, decision=decision, label_names=labels, runner=runner)


def _decision(
    own: Decision, scored: bool, model: AnyModel, content: SpecContent, source: str
) -> Decision:
    """Put the spec's threshold in place of the model's own."""
    if content.threshold in (None, own.threshold):
        return own
    if own.outputs > 1:
        raise InputError(
            f"{source}: 'threshold' is for models with one output, but {model.source} has "
            f"{own.outputs}, of which the largest wins. Remove the threshold."
        )
    if not scored:
        raise InputError(
            f"{source} has a 'threshold', but {model.source} returns a label and no score. "
            "Remove the threshold, or make the model return its scores."
        )
    return replace(own, threshold=content.threshold)


def _labels(
    decision: Decision, loaded: AnyModel, content: SpecContent, source: str
) -> tuple[str, ...]:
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
    return labels


def _runner(
    model: Model, content: SpecContent, source: str, domain: Domain, decision: Decision
) -> Runner | None:
    if model.runtime is None:
        return None
    scores = model.head.scores
    form: Form = model.runtime.form or (scores if scores in ("sigmoid", "softmax") else "logits")
    feed = feed_of(model, content.domain, source)
    own_labels = content.threshold is None or scores is None
    return Runner(
        model.runtime, model.source, domain, feed, decision, form, own_labels, model.head.label
    )


def _saved(model: Model, content: SpecContent, source: str) -> SavedGraph | None:
    if model.tape is None or model.half:
        return None
    squashed = model.head.scores != "logits" or len(model.tape.outputs) > 1
    if not model.columns and not model.splits:
        return SavedGraph(model.tape, squashed, clips=model.input_ranges)

    # Looking up a number, unlike a category, takes more than the one layer of an adapter.
    owners = features_by_input(model, content.domain)
    if not all(owners[split.position].values for split in model.splits):
        return None

    def adapter() -> Layer:
        width = model.network.inputs
        passing = Network((Layer(np.eye(width), np.zeros(width)),))
        return match(replace(model, network=passing), content.domain, source)[0].layers[0]

    return SavedGraph(model.tape, squashed, adapter)
