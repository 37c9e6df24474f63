"""A written model is the same function as the network that it was written from."""

import os

import numpy as np
import onnx
import pytest

from fairtwin import InputError
from fairtwin._model.activations import Activation
from fairtwin._model.network import Layer, Network
from fairtwin._readers.models.load import read_model
from fairtwin._readers.models.model import Head, Model
from fairtwin._writers.choice import choose_writer
from tests.support.models import FIXTURES, members, onnx_file

FILES = sorted(
    x.name for x in FIXTURES.iterdir() if x.suffix in (".h5", ".keras", ".onnx", ".nnet")
)


def shaken(network):
    rng = np.random.default_rng(0)

    def shake(values):
        return values * rng.uniform(0.8, 1.2, values.shape)

    return Network(
        tuple(Layer(shake(x.weights), shake(x.bias), x.activations) for x in network.layers)
    )


def write(original, output):
    """Write the model with other weights, and return those."""
    model = read_model(original)
    network = shaken(model.network)
    output.write_bytes(choose_writer(original, model, output).write(network))
    return network


def rows_for(network):
    return np.random.default_rng(1).uniform(0, 1, (30, network.inputs))


def assert_same(path, network):
    rows = rows_for(network)
    found = read_model(path).network.forward(rows)
    np.testing.assert_allclose(found, network.forward(rows), rtol=1e-4, atol=1e-4)


def every_activation(outputs, head):
    rng, kinds = np.random.default_rng(2), [*Activation, Activation.RELU]
    hidden = Layer(rng.normal(size=(len(kinds), 3)), rng.normal(size=len(kinds)), kinds)
    last = Layer(rng.normal(size=(outputs, len(kinds))), rng.normal(size=outputs))
    return Model(Network((hidden, last)), "a model", input_shapes=((3,),), head=head)


BINNED = ["lookups-crossed.keras", "lookups-layers.keras", "lookups-space.keras"]


@pytest.mark.parametrize("name", BINNED)
def test_a_model_that_looks_numbers_up_in_bins_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="without its lookup or its bins"):
        write(FIXTURES / name, tmp_path / "new.onnx")


@pytest.mark.parametrize("name", [x for x in FILES if not x.endswith(".nnet") and x not in BINNED])
def test_every_model_can_be_written_as_onnx(name, tmp_path):
    output = tmp_path / "new.onnx"
    assert_same(output, write(FIXTURES / name, output))
    onnx.checker.check_model(output, full_check=True)
    old, new = read_model(FIXTURES / name), read_model(output)
    assert (new.head, new.labels, new.columns) == (old.head, old.labels, old.columns)
    assert new.input_shapes == old.input_shapes


def test_a_rebuilt_onnx_graph_keeps_the_names_of_its_input_and_output(tmp_path):
    original, output = FIXTURES / "tf2onnx-folded.onnx", tmp_path / "new.onnx"
    write(original, output)
    old, new = (onnx.load(path).graph for path in (original, output))
    assert (new.input, new.output[0].name) == (old.input, old.output[0].name)


def dense_keras(tmp_path, suffix):
    """Save a model whose layers map one to one."""
    os.environ.setdefault("KERAS_BACKEND", "torch")
    keras = pytest.importorskip("keras")
    layers = [keras.layers.Dense(5, "relu"), keras.layers.Dropout(0.1)]
    model = keras.Sequential([keras.Input((4,)), *layers, keras.layers.Dense(3, "softmax")])
    model.save(tmp_path / f"old{suffix}")
    return keras, tmp_path / f"old{suffix}"


def test_nnet_keeps_its_ranges_and_scales(tmp_path):
    original = FIXTURES / "by-hand.nnet"
    assert_same(tmp_path / "new.nnet", write(original, tmp_path / "new.nnet"))
    assert read_model(tmp_path / "new.nnet").input_ranges == read_model(original).input_ranges


def test_nnet_clips_its_inputs_as_onnx_too(tmp_path):
    network = write(FIXTURES / "by-hand.nnet", tmp_path / "new.onnx")
    high = np.array(read_model(FIXTURES / "by-hand.nnet").input_ranges, dtype=float)[None, :, 1]
    found = read_model(tmp_path / "new.onnx").network.forward(high + 5)
    np.testing.assert_allclose(found, network.forward(high), rtol=1e-4)


def test_a_plain_onnx_graph_keeps_its_nodes(tmp_path):
    body = "a = Gemm<transB=1>(x, u, b) h = Relu(a) c = MatMul(h, v) d = Add(e, c) y = Sigmoid(d)"
    arrays = {"u": [[1, 2], [3, 4]], "b": [1, 2], "v": [[1], [2]], "e": [3]}
    original, output = onnx_file(tmp_path, body, **arrays), tmp_path / "new.onnx"
    assert_same(output, write(original, output))
    assert onnx.load(output).graph.node == onnx.load(original).graph.node


@pytest.mark.parametrize("name", ["keras2-graph.keras", "tf2onnx-stack.onnx"])
def test_an_extension_that_does_not_fit_is_refused_with_the_name_to_use(name, tmp_path):
    suffix = ".h5" if name.endswith(".onnx") else (FIXTURES / name).suffix
    with pytest.raises(InputError, match=r"Name the output .*new\.onnx"):
        write(FIXTURES / name, tmp_path / f"new{suffix}")


@pytest.mark.frameworks
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", [".h5", ".keras"])
def test_keras_loads_what_was_written(suffix, tmp_path):
    keras, original = dense_keras(tmp_path, suffix)
    output = tmp_path / f"new{suffix}"
    network = write(original, output)
    odds = np.exp(network.forward(rows_for(network)))
    theirs = keras.saving.load_model(output).predict(rows_for(network), verbose=0)
    np.testing.assert_allclose(theirs, odds / odds.sum(axis=1, keepdims=True), atol=1e-5)
    if suffix == ".keras":
        assert members(output)["config.json"] == members(original)["config.json"]


@pytest.mark.frameworks
@pytest.mark.parametrize(
    ("outputs", "head", "expected"),
    [
        (1, Head(), lambda z: z),
        (1, Head("sigmoid"), lambda z: 1 / (1 + np.exp(-z))),
        (1, Head("sigmoid", paired=True), lambda z: 1 / (1 + np.exp(z * [1, -1]))),
        (3, Head("softmax"), lambda z: np.exp(z) / np.exp(z).sum(axis=1, keepdims=True)),
        (3, Head("log-softmax"), lambda z: z - np.log(np.exp(z).sum(axis=1, keepdims=True))),
        (3, Head(None, label=True), lambda z: z.argmax(axis=1)),
    ],
)
def test_onnxruntime_runs_every_activation_and_head(outputs, head, expected, tmp_path):
    runtime, output = pytest.importorskip("onnxruntime"), tmp_path / "new.onnx"
    network = write(every_activation(outputs, head), output)
    rows = rows_for(network)
    (theirs,) = runtime.InferenceSession(output).run(None, {"input": rows.astype(np.float32)})
    np.testing.assert_allclose(theirs, expected(network.forward(rows)), atol=1e-4)
    assert_same(output, network)
    assert read_model(output).head == head
