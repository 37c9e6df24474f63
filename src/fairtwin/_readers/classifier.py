"""Joining a model and a spec, which must describe the same inputs and outputs."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._base.exact import Rational
from fairtwin._model.agreement import NO_SOFTMAX, require_agreement
from fairtwin._model.black_box import BlackBox
from fairtwin._model.classifier import Classifier
from fairtwin._model.decision import Decision
from fairtwin._model.domain import Domain
from fairtwin._model.float32 import SavedGraph
from fairtwin._model.input_map import InputMap
from fairtwin._model.link import IDENTITY
from fairtwin._model.network_classifier import NetworkClassifier
from fairtwin._model.runner import Form, Runner
from fairtwin._readers.models.blanks import blanks_like_values, with_stand_ins
from fairtwin._readers.models.caveats import caveats_of, lenient_features
from fairtwin._readers.models.folding import extended, folded, input_layers
from fairtwin._readers.models.matching import bind, features_by_input
from fairtwin._readers.models.model import Model, Signature
from fairtwin._readers.models.refusals import UnsupportedError, at
from fairtwin._readers.running.opaque import OpaqueModel
from fairtwin._readers.running.opening import open_model
from fairtwin._readers.running.probes import beside_thresholds
from fairtwin._readers.spec_format import SpecContent
from fairtwin._readers.tasks import for_task


def classifier_of(
    model: object, content: SpecContent, source: str, data: object = None
) -> Classifier:
    """Take the model, and feed it as the spec says. ``source`` names the spec in messages.

    ``data`` holds the user's rows. The model must answer them as it does fairtwin's copies.
    """
    opened = open_model(model, inputs=content.domain.width, table=data)
    loaded = for_task(opened, regression=content.regression)
    own = plain_classifier(loaded, content.domain, source, content.labels)
    if isinstance(own, BlackBox) and not loaded.regressor:
        from fairtwin._readers.running.fitting import require_clear_output

        require_clear_output(own, data)
    scored = own.scored if isinstance(own, BlackBox) else loaded.head.scores is not None
    decision = _decision(own.decision, scored, loaded, content, source)
    labels = _labels(own, loaded, content, source)
    changes: dict[str, Any] = {"label_names": labels, "unscored": _unscored(own, loaded, scored)}
    if content.favourable is not None:
        changes["favourable"] = _favourable(content.favourable, labels, decision, source)
    if runner := getattr(own, "runner", None):
        if data is not None and runner.runtime.takes_tables:
            from fairtwin._readers.running.user_rows import require_same_answers

            require_same_answers(loaded, runner, data)
        own_labels = content.threshold is None or not scored
        changes["runner"] = replace(runner, decision=decision, own_labels=own_labels)
    return replace(own, decision=decision, **changes)


def plain_classifier(
    model: Signature, domain: Domain, source: str, labels: tuple[str, ...] | None = None
) -> Classifier:
    """Feed the model from a domain, and let it decide by itself.

    ``labels`` are the texts that a black box may answer, if it does not list them.
    """
    try:
        if model.head.objection and not model.regressor:
            with at(model.subject):
                raise model.head.objection
        return _bound(model, domain, source, labels)
    except UnsupportedError as error:
        # Bins, for one, have an exact reading for whole numbers but not for real ones.
        if model.fallback is None:
            raise
        return plain_classifier(model.fallback(error), domain, source, labels)


def _bound(
    model: Signature, domain: Domain, source: str, labels: tuple[str, ...] | None
) -> Classifier:
    """Choose the classifier for each kind of model."""
    if isinstance(model, Model):
        return _network(model, bind(model, domain, source), source)
    if isinstance(model, OpaqueModel):
        from fairtwin._readers.running.fitting import fit

        return fit(model, domain, source, model.labels or labels)
    return _forest(model, domain, source)


def _forest(model: Signature, domain: Domain, source: str) -> Classifier:
    from fairtwin._model.forest.classifier import ForestClassifier
    from fairtwin._readers.models.forests.binding import ForestSignature, bind_forest
    from fairtwin._readers.models.forests.caveats import forest_caveats

    assert isinstance(model, ForestSignature)
    model, inputs, forest = bind_forest(model, domain, source)
    decision = model.decision
    classifier = ForestClassifier(
        inputs.domain,
        decision,
        (),
        forest,
        runner=_runner(model, inputs, decision),
        caveats=forest_caveats(model, inputs, forest),
        lenient=lenient_features(model, inputs),
    )
    try:
        require_agreement(classifier, beside_thresholds(inputs.domain, forest))
    except InputError as error:
        raise UnsupportedError(str(error), "answers that its trees do not explain") from error
    return classifier


def _network(model: Model, inputs: InputMap, source: str) -> NetworkClassifier:
    decision = model.decision
    bounded = model.splits or model.input_ranges or model.whole_inputs
    return NetworkClassifier(
        with_stand_ins(model, inputs),
        decision,
        (),
        folded(model, inputs, source),
        saved=_saved(model, inputs, source),
        runner=_runner(model, inputs, decision),
        extension=partial(extended, model, inputs, source) if bounded else None,
        assumed=model.source if model.head.assumed else None,
        precision=model.half.kind if model.half else "float32",
        caveats=caveats_of(model, inputs),
        lenient=lenient_features(model, inputs),
    )


def _unscored(own: Classifier, model: Signature, scored: bool) -> str | None:
    if not scored:
        return f"{model.source} gives only labels. Make it return its probabilities"
    if model.head.distances:
        return f"{model.source} gives no probabilities. Calibrate it, or ask about a --margin"
    form = own.runner.form if isinstance(own, BlackBox) else model.head.scores
    return NO_SOFTMAX if own.decision.outputs > 1 and form == "sigmoid" else None


def _decision(
    own: Decision, scored: bool, model: Signature, content: SpecContent, source: str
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
    threshold = content.threshold
    if threshold is not None and own.link == IDENTITY and not own.regression:
        # A leaf that holds the float 0.1 is not above a threshold of 0.1.
        threshold = max(threshold, Rational(float(threshold)))
    decision = replace(own, threshold=threshold)
    if infinite := next((end for end in decision.cut if abs(end) == math.inf), None):
        raise InputError(
            f"{source}: every prediction of {model.source} is "
            f"{'above' if infinite < 0 else 'below'} {own.link.scores(np.array(infinite)):g}, so "
            "all get one label at this 'threshold'. Give it in the units of the predictions."
        )
    return decision


def _labels(
    own: Classifier, loaded: Signature, content: SpecContent, source: str
) -> tuple[str, ...]:
    decision, known = own.decision, loaded.labels or own.label_names
    labels = content.labels or known or tuple(map(str, range(decision.classes)))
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


def _favourable(wanted: str, labels: tuple[str, ...], decision: Decision, source: str) -> int:
    if decision.threshold is None:
        raise InputError(
            f"{source}: 'favourable' names a label, and a regressor has none without a "
            "'threshold'. Add one, or remove 'favourable'."
        )
    if wanted not in labels:
        raise InputError(
            f"{source}: 'favourable' is {quote(wanted)}, which is none of the labels. "
            f"{suggest(wanted, labels)}"
        )
    return labels.index(wanted)


def _runner(model: Signature, inputs: InputMap, decision: Decision) -> Runner | None:
    """Return the real model behind a reading, if it can be run here."""
    if model.runtime is None:
        return None
    scores, label = model.head.scores, model.head.label
    form: Form = model.runtime.form or (scores if scores in ("sigmoid", "softmax") else "logits")
    return Runner(model.runtime, model.source, inputs.domain, inputs, decision, form, True, label)


def _saved(model: Model, inputs: InputMap, source: str) -> SavedGraph | None:
    if model.tape is None or model.half or not blanks_like_values(model, inputs):
        return None
    squashed = model.head.scores not in ("logits", "prediction") or len(model.tape.outputs) > 1
    if inputs.encoded:
        return SavedGraph(model.tape, squashed, clips=model.input_ranges)
    # Looking up a number, unlike a category, takes more than the one layer of an adapter.
    owners = features_by_input(model, inputs)
    if not all(owners[split.position].values for split in model.splits):
        return None
    return SavedGraph(model.tape, squashed, lambda: input_layers(model, inputs, source).layers[0])
