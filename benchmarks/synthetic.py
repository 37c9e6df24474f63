"""Seeded models of any size, trained on made-up people."""

import warnings
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from benchmarks import tasks
from benchmarks.tasks import Task
from fairtwin._base.arrays import Floats

_ROWS = 4000
_EPOCHS = 25
_INTEGER_VALUES = 20
_CATEGORY_VALUES = 10

# (width, depth, integer features, one-hot features). The public models' medians are 2 hidden
# layers, 80 neurons and 13 features.
_SHAPES = {
    **{f"width-{width}": (width, 2, 12, 0) for width in (10, 20, 40, 100, 400)},
    **{f"depth-{depth}": (20, depth, 12, 0) for depth in (1, 4, 8, 20)},
    **{f"features-{count}": (20, 2, count - 1, 0) for count in (40, 130)},
    "shallow-800": (800, 1, 12, 0),
    "one-hot": (20, 2, 5, 10),
}
TASKS = [
    Task(Path(), {"id": f"scaling/{name}", "group": "scaling", "expected": "fair", "shape": shape})
    for name, shape in _SHAPES.items()
]


def train(task: Task, folder: Path) -> Task:
    """Write a model and a spec of the task's shape, and return the question about them."""
    width, depth, integers, categories = task["shape"]
    inputs, labels = _people(integers, categories)
    write_model(folder / "model.onnx", _fit(inputs, labels, (width,) * depth))
    write_spec(folder / "spec.toml", [_INTEGER_VALUES] * integers, categories)
    files = {"model": "model.onnx", "spec": "spec.toml", "protected": ["group"]}
    return Task(folder, task.fields | files | {"inputs": inputs.shape[1]})


def _people(integers: int, categories: int) -> tuple[Floats, Floats]:
    """Labels follow a noisy score that is not linear, and that favours one group."""
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=(_ROWS, 1))
    numbers = rng.integers(_INTEGER_VALUES, size=(_ROWS, integers))
    codes = rng.integers(_CATEGORY_VALUES, size=(categories, _ROWS))
    inputs = np.hstack([group, numbers, *np.eye(_CATEGORY_VALUES)[codes]]).astype(np.float64)
    factors = inputs[:, 1:] / inputs[:, 1:].std(axis=0) @ rng.normal(size=(inputs.shape[1] - 1, 3))
    u, v, w = ((factors - factors.mean(axis=0)) / factors.std(axis=0)).T
    return inputs, 2 * u + v * w + group[:, 0] - 0.5 + rng.logistic(size=_ROWS) > 0


def _fit(inputs: Floats, labels: Floats, widths: tuple[int, ...]) -> list[tuple[Floats, Floats]]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    mean, std = inputs.mean(axis=0), inputs.std(axis=0)
    model = MLPClassifier(widths, learning_rate_init=0.002, max_iter=_EPOCHS, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(((inputs - mean) / std).astype(np.float32), labels)
    layers = [(w.T, b) for w, b in zip(model.coefs_, model.intercepts_, strict=True)]
    # Like the public models, it takes its inputs unscaled.
    weights, bias = layers[0]
    return [(weights / std, bias - weights @ (mean / std)), *layers[1:]]


def write_model(path: Path, layers: list[tuple[Floats, Floats]]) -> None:
    """Save ``(weights [outputs, inputs], bias)`` layers as ONNX: ReLUs, then probabilities."""
    nodes, arrays, outputs = [], [], len(layers[-1][1])
    for i, layer in enumerate(layers):
        names = f"weights{i}", f"bias{i}"
        arrays += map(numpy_helper.from_array, (np.float32(array) for array in layer), names)
        activation = "Relu" if i < len(layers) - 1 else "Sigmoid" if outputs == 1 else "Softmax"
        nodes.append(helper.make_node("Gemm", [f"h{i}", *names], [f"z{i}"], transB=1))
        nodes.append(helper.make_node(activation, [f"z{i}"], [f"h{i + 1}"]))
    first, last = (
        helper.make_tensor_value_info(f"h{i}", onnx.TensorProto.FLOAT, [None, size])
        for i, size in [(0, layers[0][0].shape[1]), (len(layers), outputs)]
    )
    onnx.save(helper.make_model(helper.make_graph(nodes, "model", [first], [last], arrays)), path)


def write_spec(path: Path, sizes: list[int], categories: int = 0) -> None:
    """Describe a binary ``group``, integers with ``sizes`` values, and then one-hot features."""
    group = {"name": "group", "type": "category", "encoding": "ordinal", "values": ["A", "B"]}
    values = [f"v{code}" for code in range(_CATEGORY_VALUES)]
    kinds = [{"type": "integer", "min": 0, "max": size - 1} for size in sizes]
    kinds += [{"type": "category", "encoding": "one-hot", "values": values}] * categories
    features = [{"name": f"x{i}"} | kind for i, kind in enumerate(kinds)]
    tasks.write_spec(path, ["group"], [group, *features])
