"""What the loss that a model was trained with tells about its outputs."""

from collections.abc import Sequence
from typing import Any

from fairtwin._base.errors import InputError, quote
from fairtwin._readers.models.graph.heads import Output
from fairtwin._readers.models.graph.neurons import Tensor

_REGRESSION = ("mean", "mse", "mae", "mape", "msle", "huber", "logcosh", "poisson")


def require_classifier(outputs: Sequence[Output], loss: Any) -> None:
    """Refuse a lone output that the loss shows to be no logit. ``loss`` may be ``None``."""
    if len(outputs) != 1 or not isinstance(outputs[0], Tensor) or outputs[0].size > 1:
        return
    output = outputs[0]
    name, from_logits = _describe(loss)
    key = name.replace("_", "").lower()
    of_probabilities = key.startswith(("binarycross", "binaryfocal", "bce")) and not from_logits
    if output.ending is None and (key.startswith(_REGRESSION) or of_probabilities):
        raise InputError(
            f"the model was trained with the loss {quote(name)}, so its output is not a logit "
            "and its label is not defined. To decide at a cut-off c, add the layer "
            "Rescaling(1, offset=-c) and save the model without compiling it."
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
