"""Whether a model is taken as a classifier or as a regressor."""

from dataclasses import replace

from fairtwin._base.errors import InputError, quote, suggest
from fairtwin._model.link import LOGISTIC
from fairtwin._readers.models.model import Head, Model, Signature
from fairtwin._readers.models.refusals import AS_REGRESSOR

_TASKS = ("classification", "regression")


def is_regression(task: object) -> bool:
    """Read a task as the user gives it. ``None`` is a classification."""
    if task is not None and task not in _TASKS:
        raise InputError(f"there is no task {quote(task)}. {suggest(task, _TASKS)}")
    return task == "regression"


def for_task(model: Signature, *, regression: bool) -> Signature:
    """Return the model as the user declares it, unless it says otherwise itself."""
    if regression:
        return _as_regressor(model)
    if model.regressor:
        raise InputError(
            f"{model.subject} is a regressor: it predicts a number, and not a class. To check "
            f"it, {AS_REGRESSOR}."
        )
    return model


def _as_regressor(model: Signature) -> Signature:
    head = model.head
    if model.labels or head.label or head.paired or head.scores in ("softmax", "log-softmax"):
        raise InputError(
            f'{model.subject} is a classifier, so the task is not "regression". Remove that '
            "setting. To limit the difference between twins' probabilities, use --gap."
        )
    if model.outputs > 1:
        raise several_predictions(model.subject, model.outputs)
    if fallback := model.fallback:
        model = replace(model, fallback=lambda error: _as_regressor(fallback(error)))
    if head.scores == "sigmoid":
        # A rate between 0 and 1 is the prediction itself.
        model = replace(model, head=Head("prediction", link=LOGISTIC))
        model = replace(model, tape=None) if isinstance(model, Model) else model
    return replace(model, regressor=True, head=replace(model.head, assumed=False))


def several_predictions(subject: str, count: int) -> InputError:
    return InputError(
        f"{subject} predicts {count} numbers, and a regressor is checked on one. Make a model or "
        "a function that returns only that one."
    )
