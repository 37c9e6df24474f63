"""Random small graphs in real Keras and PyTorch, and whether fairtwin's reading agrees with them.

python -m tests.support.random_graphs SECONDS    # counts over that much CPU time
"""

import collections
import itertools
import logging
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from fairtwin import InputError
from fairtwin._analyses.posing import build_query
from fairtwin._analyses.spec import read_spec
from fairtwin._readers.models.folding import folded
from fairtwin._readers.models.load import read_model
from fairtwin._readers.models.matching import bind
from tests.support.models import category, number, spec_of

WIDTH = 4
SPEC = spec_of(
    [
        category("sex", ["F", "M"]),
        number("children", 0, 3, "integer"),
        number("year", 2005, 2025, "integer"),
        number("debt", -3, 3),
    ]
)
MEAN, SPREAD = np.float32([0.5, 1.5, 2015, 0]), np.float32([0.5, 1, 5, 2])


def _torch_steps(torch, batch):
    """Each takes two earlier values and a fresh layer of each kind, and returns a new value."""
    functional = torch.nn.functional

    def aliased_sum(a, b, parts):
        same = a
        same += torch.tanh(b)
        return same

    def through_a_view(a, b, parts):
        a[:, 1:3].mul_(-0.5)
        return a.view(-1, 2, 2).flatten(1)

    def assigned(a, b, parts):
        a[:, 0] = b[:, 2] * 2
        a[:, [1, 3]] -= 0.25
        return a.clone()

    def accumulated(a, b, parts):
        total = torch.zeros(batch or a.shape[0], WIDTH)
        for part in (a, b):
            total += part
        return total

    return [
        *[lambda a, b, parts: torch.relu(parts["linear"](a))] * 3,
        lambda a, b, parts: a + parts["linear"](b),
        lambda a, b, parts: parts["norm"](a),
        lambda a, b, parts: parts["leaky"](parts["dropout"](a)),
        lambda a, b, parts: parts["prelu"](a) - b,
        lambda a, b, parts: functional.relu(a, inplace=True),
        lambda a, b, parts: a.sigmoid_(),
        lambda a, b, parts: a.clamp_(-0.5, 1),
        lambda a, b, parts: functional.gelu(a) + functional.hardsigmoid(b),
        lambda a, b, parts: functional.elu(a, 0.5) / 2,
        lambda a, b, parts: torch.cat([b[:, 2:], a[:, :2]], dim=1),
        lambda a, b, parts: torch.stack([a, b]).mean(0),
        lambda a, b, parts: a - b.sum(dim=1, keepdim=True),
        lambda a, b, parts: (parts["linear"].weight @ a.T).T,
        lambda a, b, parts: a + torch.ones(batch or a.size(0), 1),
        lambda a, b, parts: torch.add(a, b, alpha=-2),
        aliased_sum,
        through_a_view,
        assigned,
        accumulated,
    ], [
        lambda a, b, parts: a * b,
        lambda a, b, parts: a - a.mean(0),
        lambda a, b, parts: a + torch.arange(batch or a.size(0))[:, None],
    ]


def torch_graph(rng, batch):
    import torch
    from torch import nn

    usual, odd = _torch_steps(torch, batch)
    kinds = [odd if rng.random() < 0.04 else usual for _ in range(rng.integers(2, 7))]
    plan = [(k[rng.integers(len(k))], *rng.integers(0, n + 1, 2)) for n, k in enumerate(kinds)]
    outputs, squashed, embeds = rng.choice([1, 1, 2, 3]), rng.random() < 0.5, rng.random() < 0.3

    def parts():
        norm = nn.BatchNorm1d(WIDTH)
        norm.running_mean.normal_()
        norm.running_var.uniform_(0.5, 2)
        layers = {"linear": nn.Linear(WIDTH, WIDTH), "norm": norm, "prelu": nn.PReLU(WIDTH)}
        return nn.ModuleDict(layers | {"leaky": nn.LeakyReLU(0.1, True), "dropout": nn.Dropout()})

    class Random(nn.Module):
        def __init__(self):
            super().__init__()
            self.parts = nn.ModuleList(parts() for _ in plan)
            self.tables = nn.ModuleList(nn.Embedding(4, WIDTH) for _ in range(2 * embeds))
            self.last = nn.Linear(2 * WIDTH, outputs)

        def forward(self, x):
            values = [(x - torch.tensor(MEAN)) / torch.tensor(SPREAD)]
            for column, table in enumerate(self.tables):
                values[0] += table(x[:, column].long())
            for (step, a, b), own in zip(plan, self.parts, strict=True):
                values.append(step(values[max(a, b)], values[min(a, b)].clone(), own))
            z = self.last(torch.cat([sum(values[:-1]) / len(plan), values[-1]], 1))
            return z if not squashed else z.sigmoid() if outputs == 1 else z.softmax(1)

    torch.manual_seed(int(rng.integers(2**31)))
    return Random().eval(), squashed


def keras_graph(rng, batch):
    import keras
    from keras import layers, ops

    def dense(x):
        names = ["relu", "linear", "tanh", "hard_sigmoid", "gelu", "leaky_relu", "selu"]
        functions = [*names, ops.gelu, ops.hard_sigmoid, ops.relu6, layers.ReLU(1.5, 0.25)]
        activation = functions[rng.integers(len(functions))]
        return layers.Dense(WIDTH, activation, use_bias=bool(rng.random() < 0.8))(x)

    def frozen(a, b):
        norm = layers.BatchNormalization(center=bool(rng.random() < 0.7))
        result = norm(a)
        norm.trainable_weights[0].trainable = False
        return result

    def shared(a, b):
        layer = layers.Dense(WIDTH, "relu")
        return layer(layer(a) - b)

    def nested(a, b):
        left, right = keras.Input((WIDTH,)), keras.Input((WIDTH,))
        return keras.Model([right, left], frozen(dense(left), None) - right)([a, b])

    class Dense(layers.Dense):
        def call(self, x):
            return -super().call(x)

    usual = [
        *[lambda a, b: dense(a)] * 3,
        lambda a, b: layers.Add()([a, dense(b)]),
        lambda a, b: layers.Average()([a, b]),
        lambda a, b: layers.PReLU()(layers.Dropout(0.5)(a)),
        lambda a, b: keras.Sequential([layers.Dense(WIDTH), layers.ELU(0.5)])(a),
        lambda a, b: layers.Concatenate()([b[:, 2:], a[..., :2]]),
        lambda a, b: ops.clip(a, -1, 0.5) * np.float32([1, -2, 0.5, 0]) - b / 2,
        lambda a, b: a + np.ones((batch or 1, WIDTH), np.float32),
        lambda a, b: a - ops.mean(b, axis=1, keepdims=True),
        lambda a, b: ops.sum(ops.stack([a, ops.leaky_relu(b)], axis=1), axis=1),
        lambda a, b: ops.concatenate(ops.split(a, 2, axis=1)[::-1], axis=1),
        frozen,
        shared,
        nested,
    ]
    odd = [lambda a, b: a * b, lambda a, b: a - ops.mean(a, axis=0), lambda a, b: Dense(WIDTH)(a)]
    x = keras.Input((WIDTH,), batch_size=batch)
    values = [(x - MEAN) / SPREAD]
    if rng.random() < 0.3:
        tables = layers.Embedding(4, 2)(ops.cast(x[:, :2], "int32"))
        values[0] += layers.Flatten()(tables)
    for _ in range(rng.integers(2, 7)):
        kinds, chosen = odd if rng.random() < 0.04 else usual, rng.integers(0, len(values), 2)
        values.append(kinds[rng.integers(len(kinds))](values[max(chosen)], values[min(chosen)]))
    outputs, squashed = int(rng.choice([1, 1, 2, 3])), rng.random() < 0.5
    head = None if not squashed else "sigmoid" if outputs == 1 else "softmax"
    model = keras.Model(x, layers.Dense(outputs, head)(layers.Concatenate()(values)))
    for weight in model.weights:
        drawn = rng.normal(0, 0.4, weight.shape)
        weight.assign(np.abs(drawn) + 0.5 if "variance" in weight.name else drawn)
    return model, squashed


def outcome(source, run, squashed, rng):
    """Compare the reading with ``run``, and only then let fairtwin's own check refuse it."""
    domain = read_spec(SPEC)[0].domain
    try:
        model = read_model(source, inputs=WIDTH)
        inputs = bind(model, domain, "the spec")
        network, matched = folded(model, inputs, "the spec"), inputs.domain
    except InputError:
        return "refused"
    points = domain.sample(rng, 12)
    ours, theirs = network.forward(matched.encode(points)), run(points.astype(np.float32))
    if squashed:
        ours = np.exp(ours) / (np.exp(ours).sum(axis=1, keepdims=True) + (network.outputs == 1))
    same = ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-4, atol=1e-4)
    if same:
        return "agrees"
    try:
        build_query(source, SPEC, protected="sex")
    except InputError as error:
        # As when a score depends on the row's place in the batch.
        return "refused when run" if "does not compute" in str(error) else "MISREAD"
    return "MISREAD"


def _in_batches(function, batch):
    return lambda rows: np.concatenate(list(map(function, np.split(rows, 12 // (batch or 12)))))


def torch_outcomes(seed, folder, exporters=("script", "dynamo")):
    import onnxruntime
    import torch

    rng = np.random.default_rng(seed)
    batch = [None, 1, 2, 3, 4][rng.integers(5)]
    model, squashed = torch_graph(rng, batch)
    model.requires_grad_(False)
    run = _in_batches(lambda rows: model(torch.tensor(rows)).numpy(), batch)
    if batch is None:
        yield "PyTorch, live", outcome(model, run, squashed, rng)
    for exporter in exporters:
        path, options = folder / f"{exporter}.onnx", {"dynamo": exporter == "dynamo"}
        options |= {} if batch else {"dynamic_axes": {"x": {0: "batch"}}}
        try:
            example = (torch.zeros(batch or 2, WIDTH),)
            torch.onnx.export(model, example, path, input_names=["x"], verbose=False, **options)
            session = onnxruntime.InferenceSession(path)
        except Exception:
            yield f"ONNX, {exporter}", "not exported"
            continue
        # The older exporter loses some operations in place, so the file is its own oracle.
        saved = _in_batches(lambda rows, s=session: s.run(None, {"x": rows})[0], batch)
        yield f"ONNX, {exporter}", outcome(path, saved, squashed, rng)


def keras_outcomes(seed, folder):
    import keras

    rng = np.random.default_rng(seed)
    batch = [None, None, 2, 4][rng.integers(4)]
    keras.backend.clear_session(free_memory=False)
    model, squashed = keras_graph(rng, batch)
    run = _in_batches(lambda rows: keras.ops.convert_to_numpy(model(rows)), batch)
    yield "Keras, live", outcome(model, run, squashed, rng)
    for suffix in (".keras", ".h5"):
        # An .h5 file does not record whose class a layer is, and Keras loads it as its own.
        if suffix == ".keras" or all(type(x).__module__ != __name__ for x in model.layers):
            model.save(folder / f"model{suffix}")
            yield f"Keras, {suffix}", outcome(folder / f"model{suffix}", run, squashed, rng)


def main(seconds):
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    counts = collections.Counter()
    with tempfile.TemporaryDirectory() as name:
        for seed in itertools.takewhile(lambda _: time.process_time() < seconds, itertools.count()):
            # The newer exporter takes longer than all the rest together.
            exporters = ("script", "dynamo") if seed % 4 == 0 else ("script",)
            found = [
                *torch_outcomes(seed, Path(name), exporters),
                *keras_outcomes(seed, Path(name)),
            ]
            counts.update(found)
            print(*(f"seed {seed}: {x[0]}\n" for x in found if x[1] == "MISREAD"), end="", sep="")
    for (source, result), count in sorted(counts.items()):
        print(f"{source:16}{result:18}{count:5}")


if __name__ == "__main__":
    main(float(sys.argv[1]))
