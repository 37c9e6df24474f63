"""What the parts of an estimator tell about the columns that it takes, and about its output."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from fairtwin._base.errors import InputError
from fairtwin._model.feature import Value
from fairtwin._readers.models.runtimes.estimator_runtime import column_names

_ENSEMBLES = ("OneVsRestClassifier", "StackingClassifier", "VotingClassifier")
_WRAPPERS = ("FixedThresholdClassifier", "FrozenEstimator", "TunedThresholdClassifierCV")
# The objectives of XGBoost and LightGBM that give probabilities or classes start like this.
_CLASSIFYING = ("binary", "multi", "reg:logistic", "cross_entropy", "xentropy", "custom", "softmax")


class Category(NamedTuple):
    """A column that boosted trees take as a category of their own."""

    name: str
    #: Empty if they are not known.
    values: tuple[Value, ...] = ()
    #: Whether the trees know each value only by its position in the column's type.
    coded: bool = False


def first_step(estimator: Any) -> Any:
    """Return the part that first changes the columns of valid inputs."""
    return _way_in(estimator)[-1]


def has_own_code(estimator: Any) -> bool:
    """Tell whether a class of the user's sees the columns before the first step can drop any."""
    return any(_library(part) not in ("sklearn", "imblearn") for part in _way_in(estimator))


def _way_in(estimator: Any) -> list[Any]:
    steps = _steps(estimator)
    inner = [step for step in steps[:-1] if type(step).__name__ != "SimpleImputer"] + steps[-1:]
    inner += _refitted(estimator)
    return [estimator, *(_way_in(inner[0]) if inner else ())]


def encoded(part: Any, positions: list[int]) -> Iterator[tuple[int, tuple[Value, ...] | None]]:
    """Yield the values that encoders know of some columns, and ``None`` for those dropped."""
    step = first_step(part)
    if hasattr(step, "_transformer_to_input_indices"):
        unused = set(positions)
        for name, inner, _ in step.transformers_:
            if not (isinstance(inner, str) and inner == "drop"):
                taken = [positions[index] for index in step._transformer_to_input_indices[name]]
                unused -= set(taken)
                yield from (found for found in encoded(inner, taken) if found[1] is not None)
        yield from ((position, None) for position in unused)
    elif len(getattr(step, "categories_", ())) == len(positions) > 0:
        for position, values in zip(positions, step.categories_, strict=True):
            # An encoder may know the values of a number, which a spec then calls an integer.
            if any(isinstance(value, str) for value in values):
                yield position, tuple(values.tolist())


def native_categories(estimator: Any, *, direct: bool) -> Iterator[Category]:
    """Yield the categories of all boosted trees within, or of those with no step before them."""
    for part in _predictors(estimator, direct=direct):
        booster = _booster(part)
        names = column_names(booster)
        # A linear booster has no categories, and fails if it is asked for them.
        if _library(booster) == "xgboost" and "c" in (booster.feature_types or ()):
            # Before version 3.1, and for a table of numbers, no values are stored.
            coded = not hasattr(booster, "get_categories") or booster.get_categories().empty()
            pairs = zip(names, booster.feature_types, strict=False)
            yield from (Category(name, coded=coded) for name, kind in pairs if kind == "c")
        elif names and (known := getattr(booster, "pandas_categorical", None)):
            options = booster.params
            positions = options.get("categorical_column") or options.get("categorical_feature", ())
            # LightGBM lists the values of ordered categories too, but not their positions.
            if len(positions) == len(known):
                pairs = zip(positions, known, strict=True)
                yield from (Category(names[int(i)], tuple(values)) for i, values in pairs)


def is_regressor(estimator: Any) -> bool:
    """Tell whether the estimator says that it predicts a number."""
    if hasattr(estimator, "predict_proba") or len(getattr(estimator, "classes_", ())):
        return False
    return any(map(_says_regressor, [estimator, *_predictors(estimator, direct=False)]))


def _says_regressor(part: Any) -> bool:
    library = _library(part)
    if library == "statsmodels":
        kinds = (*type(part.model).__mro__, type(getattr(part.model, "family", None)))
        return {"BinaryModel", "Binomial", "OrderedModel"}.isdisjoint(x.__name__ for x in kinds)
    if type(part).__name__ == "Booster" and library == "xgboost":
        objective = json.loads(part.save_config())["learner"]["objective"]["name"]
        return not objective.startswith(_CLASSIFYING)
    if type(part).__name__ == "Booster" and library == "lightgbm":
        return not part.dump_model(1).get("objective", "custom").startswith(_CLASSIFYING)
    if library == "catboost":
        return True
    kind = getattr(part, "_estimator_type", None)
    with contextlib.suppress(AttributeError):
        kind = part.__sklearn_tags__().estimator_type
    return kind == "regressor"


def require_all_trees_count(estimator: Any) -> None:
    """A classifier stops at its best round, but its file in a bare booster runs every tree."""
    if _library(estimator) == "xgboost" and type(estimator).__name__ == "Booster":
        best = estimator.attr("best_iteration")
        if (
            best
            and estimator.attr("scikit_learn")
            and int(best) + 1 < estimator.num_boosted_rounds()
        ):
            raise InputError(
                f"it was saved by a classifier that stopped early, after {int(best) + 1} rounds, "
                "but a Booster runs all rounds. Load the file into an XGBClassifier, or pass "
                f"model[:{int(best) + 1}]."
            )


def _predictors(estimator: Any, *, direct: bool) -> Iterator[Any]:
    """Yield the fitted models inside pipelines, wrappers and ensembles."""
    steps, name = _steps(estimator), type(estimator).__name__
    if direct and len(steps) > 1:
        return
    inner = steps[-1:] + _refitted(estimator)
    if name in _ENSEMBLES:
        inner += getattr(estimator, "estimators_", ())
    elif name in _WRAPPERS:
        inner.append(getattr(estimator, "estimator_", estimator.estimator))
    if not inner:
        yield estimator
    for part in inner:
        yield from _predictors(part, direct=direct)


def _steps(estimator: Any) -> list[Any]:
    return [step for _, step in getattr(estimator, "steps", ()) if hasattr(step, "fit")]


def _refitted(estimator: Any) -> list[Any]:
    """Return the copies that a calibration or a search has fitted."""
    copies = [x.estimator for x in getattr(estimator, "calibrated_classifiers_", ())]
    return copies + ([estimator.best_estimator_] if hasattr(estimator, "best_estimator_") else [])


def _booster(part: Any) -> Any:
    return part.get_booster() if hasattr(part, "get_booster") else getattr(part, "booster_", part)


def _library(part: Any) -> str:
    return type(part).__module__.partition(".")[0]
