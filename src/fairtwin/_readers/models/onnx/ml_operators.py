"""The operators of the domain ``ai.onnx.ml``, which skl2onnx writes. See ``operators``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fairtwin._base.errors import quote
from fairtwin._model.feature import canonical, is_missing
from fairtwin._model.tape import FLOAT32, INTEGERS
from fairtwin._readers.models.graph import activations, arithmetic, heads
from fairtwin._readers.models.graph.affine import Affine
from fairtwin._readers.models.graph.categories import indicators
from fairtwin._readers.models.graph.heads import Terminal, hidden
from fairtwin._readers.models.graph.neurons import Tensor
from fairtwin._readers.models.graph.operations import Operand, is_constant, rearrange, shape_of
from fairtwin._readers.models.onnx.operators import IsMissing, gather
from fairtwin._readers.models.refusals import damaged, unsupported


def _only(*options: Any) -> Any:
    """Return the one attribute that is set, of several that differ in their type."""
    (value,) = (option for option in options if option is not None)
    return value


def _scaler(x: Operand, /, *, offset: Any, scale: Any) -> Tensor:
    hidden(x).graph.has_scaler = True
    return arithmetic.scale(arithmetic.subtract(x, offset), scale)


def _imputer(
    x: Operand, /, *, imputed_value_floats: Any, replaced_value_float: float = 0
) -> Tensor:
    if not np.isnan(replaced_value_float):
        raise unsupported("imputing a value other than NaN")
    hidden(x).graph.impute(x.form, np.broadcast_to(imputed_value_floats, x.shape).ravel().tolist())
    return hidden(x)


def _one_hot_encoder(
    x: Operand, /, *, cats_strings: Any = None, cats_int64s: Any = None, zeros: int = 1
) -> Tensor:
    values = _only(cats_strings, cats_int64s)
    form = Affine.joined(indicators(hidden(x), values))
    return hidden(x).looked_up(form, (*x.shape, len(values)), FLOAT32)


def _label_encoder(
    x: Operand,
    /,
    *,
    keys_strings: Any = None,
    keys_int64s: Any = None,
    keys_floats: Any = None,
    values_strings: Any = None,
    values_int64s: Any = None,
    values_floats: Any = None,
    default_string: str = "_Unused",
    default_int64: int = -1,
    default_float: float = -0.0,
) -> Operand:
    keys = _only(keys_strings, keys_int64s, keys_floats)
    values = _only(values_strings, values_int64s, values_floats)
    table = dict(zip(keys, values, strict=True))
    if is_constant(x):
        return np.array([table[key] for key in x.ravel().tolist()], object).reshape(x.shape)
    if len(keys) == 1 and values_int64s == [1] and default_int64 == 0:
        return IsMissing(hidden(x), keys[0])
    if values_strings is not None:
        raise unsupported("renaming categories")
    # An encoder may give a missing value a code of its own, or leave it missing.
    coded = {canonical(key): code for key, code in table.items() if not is_missing(code)}
    known, codes = list(coded), np.array([list(coded.values())], dtype=np.float64)
    form = Affine.joined([hot.mapped(codes) for hot in indicators(hidden(x), known)])
    return hidden(x).looked_up(form, digits=INTEGERS if values_floats is None else FLOAT32)


def _array_feature_extractor(x: Operand, indices: Operand, /) -> Operand:
    chosen = gather(x, rearrange(indices, np.ravel), axis=-1)
    return rearrange(chosen, np.atleast_2d)


def _linear_classifier(
    x: Operand,
    /,
    *,
    coefficients: Any,
    intercepts: Any,
    classlabels_ints: Any = None,
    classlabels_strings: Any = None,
    multi_class: int = 0,
    post_transform: str = "NONE",
) -> list[Operand]:
    classes = _only(classlabels_ints, classlabels_strings)
    if len(intercepts) != len(classes):
        # The standard does not say what the scores are then, and runtimes differ.
        raise unsupported("a linear classifier without weights for each class")
    if post_transform not in _POST_TRANSFORMS:
        raise unsupported(f"the transform {quote(post_transform)}")
    kernel = np.reshape(coefficients, (len(classes), -1)).T
    logits = arithmetic.dense(rearrange(hidden(x), np.atleast_2d), kernel, intercepts)
    scores = _POST_TRANSFORMS[post_transform](logits)
    return [heads.named(heads.argmax(scores), classes)._replace(shape=(1,)), scores]


def _linear_regressor(
    x: Operand,
    /,
    *,
    coefficients: Any,
    intercepts: Any = None,
    targets: int = 1,
    post_transform: str = "NONE",
) -> Tensor:
    if post_transform != "NONE":
        raise unsupported(f"the transform {quote(post_transform)}")
    kernel = np.reshape(coefficients, (targets, -1)).T
    return arithmetic.dense(rearrange(hidden(x), np.atleast_2d), kernel, intercepts)


def _normalizer(x: Operand, /, *, norm: str = "MAX") -> Operand:
    if norm != "L1":
        raise unsupported(f"scaling each row by its {quote(norm)} norm")
    return heads.normalised(x)


def _zip_map(
    x: Operand, /, *, classlabels_int64s: Any = None, classlabels_strings: Any = None
) -> Operand:
    classes = _only(classlabels_int64s, classlabels_strings)
    if shape_of(x)[-1] != len(classes):
        raise damaged("the classes do not match the scores")
    return heads.named(x, classes) if isinstance(x, Terminal) else hidden(x)


_POST_TRANSFORMS: dict[str, Callable[[Tensor], heads.Output]] = {
    "NONE": lambda logits: logits,
    "LOGISTIC": activations.sigmoid,
    "SOFTMAX": heads.softmax,
}

ML_OPERATORS: dict[str, Callable[..., Operand]] = {
    "Scaler": _scaler,
    "Imputer": _imputer,
    "OneHotEncoder": _one_hot_encoder,
    "LabelEncoder": _label_encoder,
    "ArrayFeatureExtractor": _array_feature_extractor,
    "LinearClassifier": _linear_classifier,
    "LinearRegressor": _linear_regressor,
    "Normalizer": _normalizer,
    "ZipMap": _zip_map,
}
