"""An audit as a user would write it for a forest: pandas, and the library's own predictions.

Arguments: a model file, the spec, the table, and the protected feature. LightGBM takes pandas's
categories, and the others the spec's encodings.
"""

import json
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# Smaller batches waste calls, and the whole table at once takes a gigabyte.
_BATCH = 1 << 16


def _library_of(model: str) -> str:
    if Path(model).suffix == ".json":
        return "catboost" if b"oblivious_trees" in Path(model).read_bytes() else "xgboost"
    return {".ubj": "xgboost", ".txt": "lightgbm", ".onnx": "onnxruntime"}[Path(model).suffix]


def _predictor(path: str, library: str) -> Callable[[Any], np.ndarray]:
    if library == "lightgbm":
        import lightgbm

        booster = lightgbm.Booster(model_file=path)
        return lambda rows: booster.predict(rows) > 0.5
    if library == "xgboost":
        import xgboost

        booster = xgboost.Booster(model_file=path)
        return lambda rows: booster.inplace_predict(rows) > 0.5
    if library == "catboost":
        import catboost

        model = catboost.CatBoost().load_model(path, "json")
        return lambda rows: model.predict(rows) > 0
    import onnxruntime

    session = onnxruntime.InferenceSession(path)
    given, label = session.get_inputs()[0].name, session.get_outputs()[0].name
    return lambda rows: session.run([label], {given: rows})[0] > 0


def main(model: str, spec: str, data: str, protected: str) -> None:
    features = tomllib.loads(Path(spec).read_text(encoding="utf-8"))["features"]
    kinds = {f["name"]: pd.CategoricalDtype(f["values"]) for f in features if "values" in f}
    table = pd.read_csv(data, dtype=kinds, keep_default_na=False)[[f["name"] for f in features]]
    predict = _predictor(model, library := _library_of(model))

    def encoded(rows: pd.DataFrame) -> np.ndarray:
        parts = []
        for feature in features:
            x = rows[feature["name"]]
            x = (x.cat.codes if "values" in feature else x).to_numpy()[:, None]
            hot = feature.get("encoding") == "one-hot"
            parts.append(x == np.arange(len(feature["values"])) if hot else x)
        return np.hstack(parts, dtype=np.float32)

    found, values = 0, kinds[protected].categories
    for start in range(0, len(table), _BATCH):
        rows = table[start : start + _BATCH]
        columns = (pd.Series(x, rows.index, kinds[protected]) for x in values)
        twins = (rows.assign(**{protected: column}) for column in columns)
        each = np.array([predict(x if library == "lightgbm" else encoded(x)) for x in twins])
        found += int((each.any(axis=0) & ~each.all(axis=0)).sum())
    print(json.dumps({"rows": len(table), "discriminated": found}))


if __name__ == "__main__":
    main(*sys.argv[1:])
