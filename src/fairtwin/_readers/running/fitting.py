"""Finding out, by running it, how a model that has no exact reading takes a spec's inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._model.black_box import BlackBox
from fairtwin._model.decision import HALF, Decision
from fairtwin._model.domain import Domain
from fairtwin._model.feature import Feature, Value
from fairtwin._model.runner import Answer, Form, OutOfTimeError, RunError, Runner
from fairtwin._readers.models.matching import bind, column_key
from fairtwin._readers.models.model import Column, unnamed
from fairtwin._readers.running.opaque import OpaqueModel, outputs_for
from fairtwin._readers.running.probes import valid_probes

# No model's width is likely to equal these numbers of people, which would hide a wrong shape.
_PROBES, _NEAR, _FAR = 251, 3, 4
# Scores that differ by less than this are the same but for rounding, even in half precision.
_SAME = 1e-2
# Threads may add up the same numbers in another order.
_SAME_AGAIN = 1e-5


def fit(
    model: OpaqueModel, domain: Domain, spec: str, labels: tuple[str, ...] | None = None
) -> BlackBox:
    """Return the model as it decides by itself. ``spec`` names the spec in messages."""
    failures: list[InputError] = []
    for columns in _layouts(model, domain):
        try:
            inputs = bind(replace(model, columns=columns), domain, spec)
        except InputError as error:
            failures.append(error)
            continue
        points, decision = (
            valid_probes(inputs.domain, _PROBES),
            Decision(1, model.threshold or HALF),
        )
        for runtime in model.runtimes(columns or domain.width):
            runtime.classes = runtime.classes or labels
            runner = Runner(runtime, model.source, inputs.domain, inputs.columns, decision)
            try:
                return _tried(runner, model.obstacle, points)
            except OutOfTimeError:
                raise
            except RunError as error:
                failures.append(error)
        if any(isinstance(x, RunError) and x.__cause__ is None for x in failures):
            break
    # A fault that shows only once the model runs says more than a layout that does not suit it.
    raise max(failures, key=lambda x: (isinstance(x, RunError), x.__cause__ is None))


def _layouts(model: OpaqueModel, domain: Domain) -> Iterator[tuple[Column, ...] | None]:
    """Yield the columns that the model may take, and ``None`` for the spec's encoded inputs.

    Text comes first. A model that wants numbers fails on it, while an encoder that is given
    numbers may take them for unknown values and say nothing.
    """
    names = domain.names if model.takes_features else model.input_names
    columns = model.columns or tuple(map(Column, names))
    spelt = _with_texts(model, columns, domain)
    worded = model.texts is None and any(isinstance(x, str) for c in spelt for x in c.values)
    if model.columns or model.takes_features or worded:
        yield spelt
    if not model.columns:
        yield None
    if columns and model.texts is None and not model.takes_features:
        yield columns


def _with_texts(
    model: OpaqueModel, columns: Sequence[Column], domain: Domain
) -> tuple[Column, ...]:
    """Give each column that may take text the values of its feature."""
    by_name = {column_key(feature.name): feature for feature in domain.features}
    if len(columns) == len(domain.features):
        by_name = {unnamed(i): x for i, x in enumerate(domain.features)} | by_name
    return tuple(
        replace(column, values=_texts(model, by_name.get(column_key(column.name))))
        if not (column.values or column.ignored) and (model.texts is None or i in model.texts)
        else column
        for i, column in enumerate(columns)
    )


def _texts(model: OpaqueModel, feature: Feature | None) -> tuple[Value, ...]:
    """Return a category's values as the model spells them."""
    values = () if feature is None else feature.values
    return tuple(model.vocabulary.get(x, x) if isinstance(x, str) else x for x in values)


def _tried(runner: Runner, obstacle: str, points: Floats) -> BlackBox:
    """Learn what the model's outputs mean, and refuse a model that is not a function."""
    answer = runner.answer(points)
    form, outputs = _meaning(runner, answer)
    runner = replace(runner, form=form, decision=replace(runner.decision, outputs=outputs))
    box = BlackBox(runner.domain, runner.decision, runner.runtime.classes or (), runner, obstacle)
    # A change shows best near the boundary, and a batch's statistics move most with its extremes.
    lead = runner.decision.leads(np.nan_to_num(runner.logits(answer)))[:, -1]
    chosen = np.append(np.argsort(np.abs(lead))[:_NEAR], np.argsort(lead)[-_FAR:])
    few, backwards = points[chosen], np.arange(len(points))[::-1]
    once, again, mirrored = (box.answer(x, "scores") for x in (few, few, points[backwards]))
    first = _table(runner, answer)
    _require_same(runner, few, _table(runner, once), _table(runner, again), _SAME_AGAIN)
    _require_same(runner, few, first[chosen], _table(runner, once), _SAME)
    _require_same(runner, points, first, _table(runner, mirrored)[backwards], _SAME)
    by_scores = runner.labels(Answer(answer.scores) if answer.scores else answer)
    contrary = bool((runner.labels(answer) != by_scores).any())
    caveat = (
        f"The model was run and not read, because of {obstacle}. So nothing is proved about "
        "inputs that were not tried."
    )
    return replace(box, caveats=(caveat,), scored=bool(answer.scores), contrary=contrary)


def _meaning(runner: Runner, answer: Answer) -> tuple[Form, int]:
    """Return what the scores are, and how many logits they stand for."""
    classes = len(runner.runtime.classes or ())
    if not answer.scores:
        assert answer.labels is not None
        return "softmax", outputs_for(max(classes, int(answer.labels.max()) + 1))
    if len({max(2, scores.shape[1]) for scores in answer.scores}) > 1:
        raise RunError(
            f"{runner.subject}: it has several outputs that decide different things. Make a "
            "model with only the output to check."
        )
    scores = answer.scores[0].astype(np.float64)
    width, declared = scores.shape[1], runner.runtime.form
    if declared == "logits" or (not declared and (np.abs(scores - 0.5) > 0.5 + _SAME).any()):
        return "logits", width
    if width > 1 and not (np.abs(scores.sum(axis=1) - 1) > _SAME).any():
        return "softmax", outputs_for(width)
    return "sigmoid", width


def _table(runner: Runner, answer: Answer) -> Floats:
    return (answer.scores[0] if answer.scores else runner.labels(answer)[:, None]).astype(float)


def _require_same(
    runner: Runner, points: Floats, first: Floats, then: Floats, slack: float
) -> None:
    differ = ~np.isclose(first, then, slack, slack).all(axis=1)
    if differ.any():
        row = int(differ.argmax())
        shown = (", ".join(f"{x:.6g}" for x in result[row]) for result in (first, then))
        raise RunError(
            f"{runner.subject}: it answers differently on the same input, so twins cannot be "
            f"compared. For {runner.person(points[row])}, it gives {' and then '.join(shown)}. "
            "Remove randomness such as dropout, and whatever mixes the rows of a batch."
        )
