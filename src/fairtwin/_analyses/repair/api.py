"""The entry points of ``repair``."""

import importlib.util
from pathlib import Path
from typing import get_args

from fairtwin._analyses.posing import Names, build_query
from fairtwin._analyses.repair.assessment import assess, changed
from fairtwin._analyses.repair.parts import split_rows
from fairtwin._analyses.repair.subject import read_subject
from fairtwin._analyses.scores import require_scores
from fairtwin._analyses.spec import Spec
from fairtwin._base.clock import DEFAULT_TIMEOUT, Clock
from fairtwin._base.errors import InputError, quote, require_choice, suggest
from fairtwin._base.files import PathLike, require_writable, write_bytes
from fairtwin._base.seeds import generator
from fairtwin._engines.workers import open_pool
from fairtwin._readers.models.load import read_content
from fairtwin._results.question import Question
from fairtwin._results.repair import Fit, Method, RepairResult
from fairtwin._writers.choice import choose_writer

# The rest of the time goes to the two columns of the table.
_TRAINING_SHARE = 0.7


def repair(
    model: object,
    data: object,
    spec: Spec | PathLike,
    *,
    label: str | None = None,
    scores: Names | None = None,
    output: PathLike,
    method: Method = "blind",
    fit: Fit = "scores",
    protected: Names | None = None,
    timeout: float | None = DEFAULT_TIMEOUT,
    seed: int = 0,
    workers: int | None = None,
) -> RepairResult:
    """Write a fairer model to ``output``, and compare it with the original on held-out rows.

    ``data`` is a path or a data frame. The new model stays as close to the original's scores on
    its rows as it can; with ``fit="labels"`` it learns the true outcomes in the column ``label``.
    ``"blind"`` cuts the protected inputs off, which is provably fair. ``"retrain"`` keeps them
    and trains on witnesses, which makes those rare. ``model`` itself is never changed.

    Raises ``InputError`` for a model, spec, table or option that cannot be used.
    """
    return run_repair(
        model,
        data,
        spec,
        Clock(timeout),
        label=label,
        scores=scores,
        output=output,
        method=method,
        fit=fit,
        protected=protected,
        seed=seed,
        workers=workers,
    )


def run_repair(
    model: object,
    data: object,
    spec: Spec | PathLike,
    clock: Clock,
    *,
    label: str | None,
    scores: Names | None = None,
    output: PathLike,
    method: Method,
    fit: Fit = "scores",
    protected: Names | None,
    seed: int,
    workers: int | None,
) -> RepairResult:
    """Repair within the clock's time. If training is interrupted, nothing is written."""
    _require_options(method, fit, label, workers)
    require_writable(output, (model, data, spec))
    from fairtwin._analyses.repair.aims import FitLabels, KeepScores
    from fairtwin._analyses.repair.methods import train

    rng, subject = generator(seed), read_subject(model, spec, protected)
    require_scores(subject.query.classifier, data, scores)
    writer = choose_writer(model, subject.model, output)
    # What cannot be written, or read back with the spec, is refused before the training.
    names, draft = subject.query.protected_names, writer.write(subject.model.network)
    build_query(read_content(draft, str(output)), spec, protected=names)
    parts = split_rows(data, subject.query.classifier, label, rng)

    budget = clock.part(_TRAINING_SHARE * clock.remaining)
    aim = KeepScores(subject) if fit == "scores" else FitLabels(subject)
    network, finished = train(aim, parts, method, writer.ties, rng, budget)
    if clock.interrupted:
        raise KeyboardInterrupt
    write_bytes(output, writer.write(network))

    repaired = build_query(output, spec, protected=names)
    # This cannot be cut short, so it goes before the work that can.
    held_out, *others = (
        changed(subject.query, repaired, part.points)
        for part in (parts.held_out, parts.validation, parts.training)
    )
    before = assess(subject.query, parts.held_out, clock.part(clock.remaining / 2), seed, workers)
    after = assess(repaired, parts.held_out, clock, seed, workers)
    return RepairResult(
        method=method,
        output=Path(output),
        before=before,
        after=after,
        fit=fit,
        changed=held_out,
        changed_in_all_rows=held_out + sum(others),
        seconds=clock.elapsed,
        _question=Question.of(repaired),
        _rows=parts.counts(),
        _finished=finished,
    )


def _require_options(method: str, fit: str, label: str | None, workers: int | None) -> None:
    require_choice("method", method, get_args(Method))
    if fit not in get_args(Fit):
        raise InputError(f"A repair cannot fit {quote(fit)}. {suggest(fit, get_args(Fit))}")
    if fit == "labels" and label is None:
        raise InputError("--fit labels needs the column of true outcomes. Name it with --label.")
    if importlib.util.find_spec("autograd") is None:
        raise InputError("A repair needs autograd. Run: pip install autograd")
    with open_pool(workers, None):
        pass  # Refuses a bad number now, and not once the file is written.
