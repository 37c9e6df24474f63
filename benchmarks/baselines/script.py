"""An audit as a user would write it, with pandas and NumPy: in float32, and with no checks.

Arguments: a Keras file of dense layers, the spec, the table, and the protected feature.
"""

import json
import sys
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

_BATCH = 8192


def main(model: str, spec: str, data: str, protected: str) -> None:
    features = tomllib.loads(Path(spec).read_text(encoding="utf-8"))["features"]
    with h5py.File(model) as file:
        groups = [file["model_weights"][n] for n in file["model_weights"].attrs["layer_names"]]
        layers = [[g[n][()] for n in g.attrs["weight_names"]] for g in groups if len(g)]
    kinds = {f["name"]: pd.CategoricalDtype(f["values"]) for f in features if "values" in f}
    table = pd.read_csv(data, dtype=kinds, keep_default_na=False)
    table = table.assign(**{name: table[name].cat.codes for name in kinds})

    def labels(rows: pd.DataFrame) -> np.ndarray:
        parts = []
        for feature in features:
            x = rows[feature["name"]].to_numpy()
            if feature.get("encoding") == "one-hot":
                parts.append(np.eye(len(feature["values"]), dtype=np.float32)[x])
            else:
                scale = feature.get("scale", {"mean": 0, "std": 1})
                parts.append(((x[:, None] - scale["mean"]) / scale["std"]).astype(np.float32))
        values = np.hstack(parts)
        for weights, bias in layers[:-1]:
            values = np.maximum(values @ weights + bias, 0)
        return (values @ layers[-1][0] + layers[-1][1])[:, 0] > 0

    found = 0
    for start in range(0, len(table), _BATCH):
        rows, codes = table[start : start + _BATCH], range(len(kinds[protected].categories))
        each = np.array([labels(rows.assign(**{protected: code})) for code in codes])
        found += int((each.any(axis=0) & ~each.all(axis=0)).sum())
    print(json.dumps({"rows": len(table), "discriminated": found}))


if __name__ == "__main__":
    main(*sys.argv[1:])
