"""The kinds of model. Each is trained by its own library, and saved in that library's format."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import numpy as np

from benchmarks.runs import Record
from benchmarks.trained.table import Table, encode
from fairtwin._base.arrays import Floats, Ints

#: Maps people [people, features] to their logits [people], by the library's own prediction.
Logits: TypeAlias = Callable[[Ints], Floats]

_SEED = 0


@dataclass(frozen=True)
class Kind:
    group: str
    suffix: str
    #: The packages that it needs.
    needs: tuple[str, ...]
    #: Trains on a table with these features, and saves the model in the file.
    train: Callable[[Table, list[Record], Path], Logits]
    one_hot: bool = True
    #: It averages probabilities, so it is judged by their gap and not by the ratio of odds.
    averages: bool = False


def _network(table: Table, features: list[Record], file: Path, widths: tuple[int, ...]) -> Logits:
    from sklearn.neural_network import MLPClassifier

    model = MLPClassifier(widths, early_stopping=True, random_state=_SEED)
    model.fit(encode(features, table.points), table.labels)
    layers = list(zip(model.coefs_, model.intercepts_, strict=True))
    write_keras(file, layers)

    def logits(points: Ints) -> Floats:
        values = encode(features, points)
        for weights, bias in layers[:-1]:
            values = np.maximum(values @ weights + bias, 0)
        return (values @ layers[-1][0] + layers[-1][1])[:, 0]

    return logits


def write_keras(file: Path, layers: list[tuple[Floats, Floats]]) -> None:
    """Save ``(weights [inputs, outputs], bias)`` layers as Keras does: ReLUs, then a sigmoid."""
    names = [f"dense_{index}" for index in range(len(layers))]
    configs = [
        {"name": name, "units": len(bias), "activation": "sigmoid" if name == names[-1] else "relu"}
        for name, (_, bias) in zip(names, layers, strict=True)
    ]
    configs[0]["batch_input_shape"] = [None, len(layers[0][0])]
    entries = [{"class_name": "Dense", "config": config} for config in configs]
    model = {"class_name": "Sequential", "config": {"name": "model", "layers": entries}}
    with h5py.File(file, "w") as saved:
        saved.attrs["model_config"] = json.dumps(model)
        saved.create_group("model_weights").attrs["layer_names"] = names
        for name, layer in zip(names, layers, strict=True):
            group = saved["model_weights"].create_group(name)
            group.attrs["weight_names"] = paths = [f"{name}/kernel:0", f"{name}/bias:0"]
            for path, array in zip(paths, layer, strict=True):
                group[path] = np.float32(array)


def _xgboost(table: Table, features: list[Record], file: Path, **settings: Any) -> Logits:
    from xgboost import XGBClassifier

    model = XGBClassifier(random_state=_SEED, n_jobs=1, **settings)
    model.fit(encode(features, table.points), table.labels).save_model(file)
    return lambda points: model.predict(encode(features, points), output_margin=True)


def _lightgbm(table: Table, _features: list[Record], file: Path, **settings: Any) -> Logits:
    import pandas as pd
    from lightgbm import LGBMClassifier

    def frame(points: Ints) -> Any:
        columns = zip(table.names, table.values, points.T, strict=True)
        return pd.DataFrame(
            {
                name: pd.Categorical.from_codes(x, kinds) if kinds else x
                for name, kinds, x in columns
            }
        )

    model = LGBMClassifier(random_state=_SEED, n_jobs=1, verbose=-1, deterministic=True, **settings)
    model.fit(frame(table.points), table.labels).booster_.save_model(file)
    return lambda points: model.predict(frame(points), raw_score=True)


def _catboost(table: Table, features: list[Record], file: Path) -> Logits:
    from catboost import CatBoostClassifier

    model = CatBoostClassifier(
        300, random_seed=_SEED, thread_count=1, verbose=False, allow_writing_files=False
    )
    model.fit(encode(features, table.points), table.labels).save_model(str(file), format="json")
    return lambda points: model.predict(encode(features, points), "RawFormulaVal")


def _random_forest(table: Table, features: list[Record], file: Path) -> Logits:
    from scipy.special import logit
    from skl2onnx import to_onnx
    from sklearn.ensemble import RandomForestClassifier

    inputs = encode(features, table.points)
    model = RandomForestClassifier(100, max_depth=8, min_samples_leaf=5, random_state=_SEED)
    model.fit(inputs, table.labels)
    file.write_bytes(to_onnx(model, inputs[:1], options={"zipmap": False}).SerializeToString())
    return lambda points: logit(model.predict_proba(encode(features, points))[:, 1])


def _dense(group: str, *widths: int) -> Kind:
    return Kind(group, ".h5", ("sklearn",), partial(_network, widths=widths))


_XGBOOST, _LIGHTGBM = ("xgboost", "sklearn"), ("lightgbm", "sklearn", "pandas")
_LONG = {"n_estimators": 500, "colsample_bytree": 0.8}
KINDS = {
    "16-8": _dense("small", 16, 8),
    "100": _dense("wide", 100),
    "64-32": _dense("deep", 64, 32),
    "128-64-32": _dense("deep", 128, 64, 32),
    "xgb100": Kind("forest", ".json", _XGBOOST, _xgboost),
    "xgb500": Kind(
        "forest", ".ubj", _XGBOOST, partial(_xgboost, learning_rate=0.05, subsample=0.8, **_LONG)
    ),
    "lgb100": Kind("forest", ".txt", _LIGHTGBM, _lightgbm, one_hot=False),
    "lgb500": Kind(
        "forest", ".txt", _LIGHTGBM, partial(_lightgbm, learning_rate=0.03, **_LONG), one_hot=False
    ),
    "cat300": Kind("forest", ".json", ("catboost",), _catboost),
    "rf100": Kind("forest", ".onnx", ("skl2onnx",), _random_forest, averages=True),
}
