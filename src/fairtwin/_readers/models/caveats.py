"""What a verdict leaves out because of how the model is made. Every result repeats it."""

from collections.abc import Iterator

from fairtwin._base.errors import quote
from fairtwin._base.wording import abridged
from fairtwin._model.feature import Feature, marks_missing
from fairtwin._model.input_map import InputMap
from fairtwin._readers.models.matching import features_by_input
from fairtwin._readers.models.model import Model, Signature

_MOST_NAMED = 5


def caveats_of(model: Signature, inputs: InputMap) -> tuple[str, ...]:
    return tuple(_sentences(model, features_by_input(model, inputs)))


def lenient_features(model: Signature, inputs: InputMap) -> frozenset[int]:
    """Return the features that the model imputes, encodes, looks up or drops by itself."""
    own = {*model.imputed, *(split.position for split in model.splits)}
    own |= {model.starts[column] for column in inputs.values}
    strict = {f.name for i, f in features_by_input(model, inputs).items() if i not in own}
    return frozenset(i for i, name in enumerate(inputs.domain.names) if name not in strict)


def _sentences(model: Signature, owners: dict[int, Feature]) -> Iterator[str]:
    if isinstance(model, Model) and (half := model.half):
        policy = "" if half.name.removeprefix("torch.") == half.kind else f" ({half.name})"
        yield (
            f"The model computes in {half.kind}{policy}, whose rounding alone can change a "
            "decision. The result holds for its weights in exact arithmetic."
        )
    features = {feature.name: feature for feature in owners.values()}
    counts = {name: x.missing or sum(map(marks_missing, x.values)) for name, x in features.items()}
    listed = {i: counts[feature.name] for i, feature in owners.items()}
    if imputed := [owners[i] for i in sorted(model.imputed) if i in owners and not listed[i]]:
        yield (
            f"The model {'fills in' if isinstance(model, Model) else 'takes'} missing values of "
            f"{_names(imputed)}. People who lack one are not covered. To cover them, write "
            "missing = true in the spec."
        )
    columns = zip(model.starts, model.columns or (), strict=False)
    known = {start: sum(map(marks_missing, column.values)) for start, column in columns}
    if unlisted := [owners[i] for i in known if known[i] and not listed[i]]:
        yield (
            f"The model takes a missing {_names(unlisted)} as a category of its own, which is not "
            "covered. To cover it, add nan to the values in the spec."
        )
    if twice := [owners[i] for i in known if 0 < listed.get(i, 0) < known[i]]:
        yield f"The model tells None from NaN in {_names(twice)}. Only NaN is covered."


def _names(features: list[Feature]) -> str:
    return abridged(dict.fromkeys(quote(feature.name) for feature in features), _MOST_NAMED)
