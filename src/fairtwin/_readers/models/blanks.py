"""What a model that is read exactly makes of the missing values that a spec allows."""

from collections.abc import Iterator

from fairtwin._base.errors import quote
from fairtwin._model.feature import MISSING, Feature
from fairtwin._model.input_map import InputMap
from fairtwin._readers.models.model import Signature
from fairtwin._readers.models.refusals import UnsupportedError


def require_blanks_taken(model: Signature, inputs: InputMap) -> None:
    """Refuse the reading if a blank would reach a part of the model that has no rule for it."""
    for start, feature in _blank_inputs(model, inputs):
        if start not in model.imputed:
            raise _not_taken(model, feature)


def _blank_inputs(model: Signature, inputs: InputMap) -> Iterator[tuple[int, Feature]]:
    """Yield each input that may receive a blank which is none of its column's known values."""
    for column, (start, source) in enumerate(zip(model.starts, inputs.sources, strict=False)):
        if source is None or not (feature := inputs.domain.features[source.feature]).missing:
            continue
        known = model.columns[column].values if model.columns else ()
        unknown = len(inputs.values.get(column, ())) > len(known)
        if unknown or not feature.values or MISSING in inputs.table(column):
            yield start, feature


def _not_taken(model: Signature, feature: Feature) -> UnsupportedError:
    name = quote(feature.name)
    return UnsupportedError(
        f"{name} has missing = true, but {model.source} has no known way to take a blank there. "
        "Remove missing = true, or pass the model together with its imputer.",
        f"the missing values of {name}",
    )
