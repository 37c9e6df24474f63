"""Two black boxes and three forests, live and as ONNX, each beside its bare predictions.

``python -m benchmarks.black_boxes KIND FORM TABLE PROTECTED`` trains one on a table whose last
column is the label, audits it, and prints the figures.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fairtwin

#: The packages that each kind needs.
KINDS = {
    "xgboost": "xgboost",
    "lightgbm": "lightgbm",
    "forest": "sklearn",
    "gru": "torch",
    "transformer": "torch",
}
FORMS = ("live", "onnx")

Predict = Callable[[np.ndarray], np.ndarray]


def train(kind: str, rows: np.ndarray, labels: np.ndarray, size: int) -> Any:
    """Fit ``size`` trees, or train a network for that many steps."""
    if kind == "xgboost":
        from xgboost import XGBClassifier

        return XGBClassifier(n_estimators=size).fit(rows, labels)
    if kind == "lightgbm":
        from lightgbm import LGBMClassifier

        return LGBMClassifier(n_estimators=size, verbose=-1).fit(rows, labels)
    if kind == "forest":
        from sklearn.ensemble import RandomForestClassifier

        return RandomForestClassifier(size, max_depth=12, random_state=0).fit(rows, labels)
    return _network(kind, rows, labels, size)


def _network(kind: str, rows: np.ndarray, labels: np.ndarray, steps: int) -> Any:
    import torch
    from torch import nn

    class Tokens(nn.Module):
        """Each feature is one step of a sequence."""

        def __init__(self) -> None:
            super().__init__()
            self.register_buffer("mean", torch.tensor(rows.mean(axis=0)))
            self.register_buffer("std", torch.tensor(rows.std(axis=0)))
            self.weight, self.bias = (nn.Parameter(torch.randn(rows.shape[1], 8)) for _ in "wb")
            self.last = nn.Linear(8, 1)
            self.body = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True)
            if kind == "gru":
                self.body = nn.GRU(8, 8, batch_first=True)

        def forward(self, x: Any) -> Any:
            steps = self.body(((x - self.mean) / self.std)[..., None] * self.weight + self.bias)
            return self.last((steps[0] if kind == "gru" else steps).mean(dim=1))

    torch.manual_seed(0)
    model, x, y = Tokens(), torch.tensor(rows), torch.tensor(labels, dtype=torch.float32)
    optimiser = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(steps):
        some = torch.randint(len(x), (256,))
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(model(x[some])[:, 0], y[some]).backward()
        optimiser.step()
    return model.eval()


def export(kind: str, model: Any, rows: np.ndarray, path: Path) -> Path:
    if KINDS[kind] == "torch":
        import torch

        example, axes = (torch.tensor(rows[:2]),), {"x": {0: "rows"}}
        torch.onnx.export(model, example, path, input_names=["x"], dynamic_axes=axes, dynamo=False)
    elif kind == "forest":
        from skl2onnx import to_onnx

        path.write_bytes(to_onnx(model, rows[:1]).SerializeToString())
    else:
        import onnxmltools
        from onnxmltools.convert.common.data_types import FloatTensorType

        convert = getattr(onnxmltools, f"convert_{kind}")
        types = [("x", FloatTensorType([None, rows.shape[1]]))]
        path.write_bytes(convert(model, initial_types=types).SerializeToString())
    return path


def predictor(kind: str, model: Any) -> Predict:
    """Return the labels that a live model or an ONNX file gives, as its user would ask for them."""
    if isinstance(model, Path):
        import onnxruntime

        onnxruntime.set_default_logger_severity(3)
        session = onnxruntime.InferenceSession(str(model))
        given, first = session.get_inputs()[0].name, [session.get_outputs()[0].name]
        return lambda rows: (session.run(first, {given: rows})[0].ravel() > 0).astype(int)
    if KINDS[kind] != "torch":
        return model.predict
    import torch

    return torch.no_grad()(lambda rows: (model(torch.tensor(rows)) > 0).numpy().ravel().astype(int))


def lines_with_twins(predict: Predict, rows: np.ndarray, column: int) -> list[int]:
    """Predict every row with every value of one column, and name those whose label changes."""
    labels, twins = [], rows.copy()
    for value in np.arange(rows[:, column].min(), rows[:, column].max() + 1):
        twins[:, column] = value
        labels.append(predict(twins))
    return (np.flatnonzero(np.ptp(labels, axis=0)) + 1).tolist()


def coded(path: Path | str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table's features as numbers, and its last column as labels."""
    table = pd.read_csv(path)
    for name in table.select_dtypes(exclude="number"):
        table[name] = pd.factorize(table[name], sort=True)[0]
    return table.iloc[:, :-1], table.iloc[:, -1].to_numpy()


def main(kind: str, form: str, path: str, protected: str) -> None:
    table, labels = coded(path)
    rows = table.to_numpy(np.float32)
    spec = fairtwin.Spec.from_data(table, columns=list(table), protected=protected)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        model = train(kind, rows, labels, 100)
        model = export(kind, model, rows, Path(folder, "model.onnx")) if form == "onnx" else model
        start = time.monotonic()
        expected = lines_with_twins(predictor(kind, model), rows, list(table).index(protected))
        bare = time.monotonic() - start
        result = fairtwin.audit(model, table, spec, timeout=None)
        seconds = time.monotonic() - start - bare
    counts = {"rows": result.rows, "discriminated": result.discriminated}
    wrong = list(result.lines) != expected or not result.complete
    print(json.dumps(counts | {"wrong": wrong, "seconds": seconds, "bare_seconds": bare}))


if __name__ == "__main__":
    main(*sys.argv[1:])
