"""Finding out, by running it, how a model that has no exact reading takes a spec's inputs."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairtwin._base.arrays import Floats
from fairtwin._base.errors import InputError
from fairtwin._model.black_box import BlackBox
from fairtwin._model.domain import Domain
from fairtwin._model.runner import Answer, OutOfTimeError, RunError, Runner
from fairtwin._readers.models.refusals import unclear_output
from fairtwin._readers.running.layouts import input_maps
from fairtwin._readers.running.opaque import OpaqueModel
from fairtwin._readers.running.outputs import doubt, meaning
from fairtwin._readers.running.probes import valid_probes
from fairtwin._readers.running.user_rows import sampled_rows
from fairtwin._readers.tables.user_table import UserTable

# No model's width is likely to equal these numbers of people, which would hide a wrong shape.
_PROBES, _NEAR, _FAR = 251, 3, 4
# Scores that differ by less than this are the same but for rounding, even in half precision.
_SAME = 1e-2
# Threads may add up the same numbers in another order.
_SAME_AGAIN = 1e-5
# A category's value is changed for this many people, to see whether the model tells them apart.
_CHANGED = 64


def fit(
    model: OpaqueModel, domain: Domain, spec: str, labels: tuple[str, ...] | None = None
) -> BlackBox:
    """Return the model as it decides by itself. ``spec`` names the spec in messages.

    A model may take what it does not know for an unknown value, and say nothing. So the first way
    to feed it that works yields to a later one in which more of its categories have an effect.
    """
    failures: list[InputError] = []
    best: BlackBox | None = None
    idle: set[int] = set()
    for runner in _runners(model, domain, spec, failures):
        runner.runtime.classes = runner.runtime.classes or (None if model.regressor else labels)
        points = valid_probes(runner.domain, _PROBES)
        try:
            box = _tried(runner, model.obstacle, points)
            without_effect = _without_effect(box, points, idle if best else _worded(model, box))
        except OutOfTimeError:
            raise
        except RunError as error:
            failures.append(error)
            continue
        if best is None or without_effect < idle:
            best, idle = box, without_effect
        if not idle:
            break
    if best is None:
        # A fault that shows only once the model runs says more than a layout that does not suit it.
        raise max(failures, key=lambda x: (isinstance(x, RunError), x.__cause__ is None))
    return best


def require_clear_output(box: BlackBox, data: object) -> None:
    """Refuse scores that may be neither logits nor probabilities. ``data`` has rows, if any."""
    runner = box.runner
    answer = runner.answer(valid_probes(box.domain, _PROBES))
    if not answer.scores or answer.labels is not None:
        return
    probed = answer.scores[0].astype(np.float64)
    of_rows = probed[:0]
    # Only logits are judged by where the rows lie. A row that fails is for the analysis to report.
    if runner.form == "logits" and len(rows := sampled_rows(UserTable(data), box.domain)[0]):
        with contextlib.suppress(RunError):
            of_rows = runner.answer(rows).scores[0].astype(np.float64)
    if why := doubt(runner.runtime, probed, of_rows):
        remedy = "If it is a classifier, pass a function that returns its probabilities or labels."
        raise unclear_output(f"{runner.subject}: {why}", remedy)


def _runners(
    model: OpaqueModel, domain: Domain, spec: str, failures: list[InputError]
) -> Iterator[Runner]:
    """Yield the ways to feed and call the model, the likeliest first."""
    decision = replace(model.decision, outputs=1)
    for columns, inputs in input_maps(model, domain, spec, failures):
        for runtime in model.runtimes(columns or domain.width):
            yield Runner(runtime, model.source, inputs.domain, inputs, decision)
            if model.table.polars and (other := runtime.for_polars()):
                yield Runner(other, model.source, inputs.domain, inputs, decision)
        # The model took these inputs, and then misbehaved.
        if any(isinstance(x, RunError) and x.__cause__ is None for x in failures):
            return


def _tried(runner: Runner, obstacle: str, points: Floats) -> BlackBox:
    """Learn what the model's outputs mean, and refuse a model that is not a function."""
    answer = runner.answer(points)
    form, outputs = meaning(runner, answer)
    runner = replace(runner, form=form, decision=replace(runner.decision, outputs=outputs))
    box = BlackBox(runner.domain, runner.decision, runner.runtime.classes or (), runner, obstacle)
    # A change shows best near the boundary, and a batch's statistics move most with its extremes.
    lead = runner.decision.leads(np.nan_to_num(runner.logits(answer)))[:, -1]
    chosen = np.append(np.argsort(np.abs(lead))[:_NEAR], np.argsort(lead)[-_FAR:])
    few, backwards = points[chosen], np.arange(len(points))[::-1]
    first, once = _table(runner, answer), _scores(box, [few])
    _require_same(runner, few, once, _scores(box, [few]), _SAME_AGAIN)
    _require_same(runner, few, first[chosen], once, _SAME)
    _require_same(runner, few, once, _scores(box, few[:, None]), _SAME)
    _require_same(runner, points, first, _scores(box, [points[backwards]])[backwards], _SAME)
    by_scores = runner.labels(Answer(answer.scores) if answer.scores else answer)
    contrary = bool((runner.labels(answer) != by_scores).any())
    caveat = (
        f"The model was run and not read, because of {obstacle}. So nothing is proved about "
        "inputs that were not tried."
    )
    assumed = not (runner.runtime.form or runner.decision.regression) and answer.labels is None
    if form == "logits" and assumed and outputs == 1:
        caveat += " Its output is taken as a logit, which is 0 at a score of 50%."
    return replace(box, caveats=(caveat,), scored=bool(answer.scores), contrary=contrary)


def _worded(model: OpaqueModel, box: BlackBox) -> set[int]:
    """Return the features that the model receives as categories, or may know as texts."""
    inputs, written = box.runner.inputs, model.takes_tables and model.table.as_written
    columns = (written.column(name) for name in box.domain.names) if written else ()
    texts = {index for index, column in enumerate(columns) if column and not column.numeric}
    return texts | {x.feature for i in inputs.values if (x := inputs.sources[i])}


def _without_effect(box: BlackBox, points: Floats, among: set[int]) -> set[int]:
    """Return those of the features whose value is not seen to matter."""
    idle = set()
    for index in among:
        changed, (seen, which) = points[:_CHANGED].copy(), np.unique(points[:, index], False, True)
        changed[:, index] = seen[(which[:_CHANGED] + 1) % len(seen)]
        valid = box.domain.valid(changed)
        if valid.any():
            pairs = np.concatenate([points[:_CHANGED][valid], changed[valid]])
            before, after = np.split(
                _table(box.runner, box.runner.answer(pairs, None, "scores")), 2
            )
            idle |= {index} if np.allclose(before, after, _SAME_AGAIN, 0) else set()
    return idle


def _scores(box: BlackBox, batches: Sequence[Floats] | Floats) -> Floats:
    return np.concatenate([_table(box.runner, box.answer(x, "scores")) for x in batches])


def _table(runner: Runner, answer: Answer) -> Floats:
    return (answer.scores[0] if answer.scores else runner.labels(answer)[:, None]).astype(float)


def _require_same(
    runner: Runner, points: Floats, first: Floats, then: Floats, slack: float
) -> None:
    differ = ~np.isclose(first, then, slack, slack).all(axis=1)
    if differ.any():
        row = int(differ.argmax())
        raise runner.inconsistent(points[row], first[row], then[row])
