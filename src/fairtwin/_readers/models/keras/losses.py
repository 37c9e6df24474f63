"""What the loss that a model was trained with tells about its outputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models.graph.heads import Output
from fairtwin._readers.models.graph.lowering import build_model
from fairtwin._readers.models.model import Head, Model
from fairtwin._readers.models.refusals import unclear_output

_REGRESSION = ("mean", "mse", "mae", "mape", "msle", "huber", "logcosh", "poisson")
_OF_PROBABILITIES = ("binarycross", "binaryfocal", "bce")


def trained_model(outputs: Sequence[Output], loss: Any, source: str) -> Model:
    """Return the model with these outputs. ``loss`` is serialised, or ``None``."""
    name, trained = trained_to_give(loss)
    model = build_model(outputs, source, declared=trained == "logits")
    # A sigmoid that was fitted by squared error is still a probability.
    number = len(outputs) == model.outputs == 1 and model.head.scores in ("logits", "prediction")
    if number and trained == "numbers":
        return replace(model, regressor=True)
    if number and model.head.assumed and trained == "probabilities":
        return replace(model, head=Head("prediction", objection=no_logit(name)))
    return model


def trained_to_give(loss: Any) -> tuple[str, Literal["numbers", "logits", "probabilities", ""]]:
    """Return the name of a serialised loss, and what it takes the output for."""
    name, from_logits = _describe(loss)
    key = name.replace("_", "").lower()
    if key.startswith(_REGRESSION):
        return name, "numbers"
    if from_logits or "hinge" in key:
        return name, "logits"
    return name, "probabilities" if key.startswith(_OF_PROBABILITIES) else ""


def no_logit(loss: str) -> InputError:
    return unclear_output(
        f"the model was trained with the loss {quote(loss)}, by which its output is not a logit"
    )


def _describe(loss: Any) -> tuple[str, bool]:
    """Return the name of a serialised loss, and whether it takes logits."""
    if isinstance(loss, dict) and "class_name" not in loss:
        loss = list(loss.values())
    if isinstance(loss, list) and len(loss) == 1:
        return _describe(loss[0])
    if not isinstance(loss, dict):
        return str(loss), False
    if isinstance(loss["config"], dict):
        return str(loss["class_name"]), bool(loss["config"].get("from_logits"))
    return str(loss["config"]), False
