"""Keras files in their many layouts, and what is refused in them."""

import io
import json
import math
import zipfile

import h5py
import numpy as np
import pytest

from fairtwin import InputError
from fairtwin._readers.models import limits
from fairtwin._readers.models.load import read_keras_file, read_model
from tests.support.models import FIXTURES, copy_of, edit_config, logits, members, refusal, rezip

BOTH = pytest.mark.parametrize("name", ["keras3-stack.h5", "keras3-stack.keras"])
KERNEL = "model_weights/zebra/sequential/zebra/kernel"


def layer(kind, **config):
    return {"class_name": kind, "config": {"name": kind.lower(), **config}}


def h5_file(folder, config, weights, version="2.4.0", loss=None):
    """``weights`` maps each layer's name to its arrays."""
    with h5py.File(folder / "model.h5", "w") as file:
        file.attrs["model_config"] = json.dumps({"class_name": "Sequential", "config": config})
        file.attrs["keras_version"] = version
        file.attrs["training_config"] = json.dumps({"loss": loss})
        for name, arrays in weights.items():
            group = file.create_group(f"model_weights/{name}")
            names = [f"{name}_{letter}:0" for letter in "Wbmv"[: len(arrays)]]
            group.attrs["weight_names"] = np.array(names, "S")
            group.update(zip(names, map(np.float32, arrays), strict=True))
    return folder / "model.h5"


def headed(folder, units, activation, *more, **options):
    """One input, and a Dense layer whose outputs are x, 2x and so on."""
    config = [layer("Dense", units=units, activation=activation), *more]
    weights = {"dense": [[np.arange(units) + 1], np.zeros(units)]}
    return h5_file(folder, config, weights, **options)


def fingerprint(path):
    return read_model(path).network.fingerprint()


def rewrite_weights(path, rename):
    """Move each array of an archive's weights to another path."""
    result = io.BytesIO()
    with (
        h5py.File(io.BytesIO(members(path)["model.weights.h5"])) as old,
        h5py.File(result, "w") as new,
    ):

        def move(name, item):
            if isinstance(item, h5py.Dataset):
                new[rename(name)] = item[()]
            elif name.endswith("/vars"):
                new.require_group(rename(name))

        old.visititems(move)
    return rezip(path, {"model.weights.h5": result.getvalue()})


def test_keras_1(tmp_path):
    config = [
        layer("Dense", output_dim=1, input_dim=2, bias=True, init="uniform", W_regularizer=None),
        layer("BatchNormalization", axis=-1, epsilon=1, mode=0, momentum=0.9),
        layer("Dropout", p=0.5),
        layer("Activation", activation="sigmoid"),
    ]
    weights = {"dense": [[[1], [2]], [3]], "batchnormalization": [[6], [1], [2], [3]]}
    assert logits(h5_file(tmp_path, config, weights, "1.2.2"), [[1, 1]]) == 13
    assert "before Keras 1.2" in refusal(h5_file(tmp_path, config, weights, "1.0.3"))
    config[1]["config"]["mode"] = 2
    assert "'mode'" in refusal(h5_file(tmp_path, config, weights, "1.2.2"))


@pytest.mark.parametrize(
    ("step", "version", "expected"),
    [
        (layer("Activation", activation="hard_sigmoid"), "2.15.0", 0.3),
        (layer("Activation", activation="hard_sigmoid"), "3.1.0", 1 / 3),
        (layer("Activation", activation="hard_tanh"), "3.1.0", -1),
        (layer("ELU", alpha=0.5), "3.1.0", math.expm1(-1) / 2),
        (layer("ReLU", negative_slope=0.25, max_value=None), "3.1.0", -0.25),
        (layer("Normalization", axis=None, mean=1, variance=4, invert=True), "3.1.0", -1),
        (layer("Normalization", axis=[-1], mean=[0], variance=[0]), "3.1.0", -1e7),
    ],
)
def test_layers_at_minus_one(step, version, expected, tmp_path):
    config = [layer("InputLayer", batch_shape=[None, 1]), step, layer("Dense", units=1)]
    weights = {"dense": [[[1]], [0]], "normalization": []}
    assert logits(h5_file(tmp_path, config, weights, version), [[-1]]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "rename",
    [
        lambda name: name.replace("/", "\\").replace("\\vars", "/vars").replace("vars\\", "vars/"),
        lambda name: name.replace("layers/", "_layer_checkpoint_dependencies/"),
        lambda name: name.replace("dense_1", "dense_10").replace("dense_2", "dense_11"),
    ],
    ids=["windows", "keras-2.13", "skipped-numbers"],
)
def test_archive_layouts(rename, tmp_path):
    path = rewrite_weights(copy_of("keras3-graph.keras", tmp_path), rename)
    assert fingerprint(path) == fingerprint(FIXTURES / path.name)


def test_weights_that_belong_to_another_layer(tmp_path):
    path = copy_of("keras3-stack.keras", tmp_path)
    edit_config(path, lambda c: c["config"]["layers"][1]["config"].update(name="other"))
    assert "another layer" in refusal(path)
    edit_config(path, lambda c: c["config"]["layers"].pop())
    assert "2 Dense layers but weights for 3" in refusal(path)


@BOTH
def test_dense_weights_can_be_found_again(name):
    found = read_keras_file(FIXTURES / name)
    content = members(FIXTURES / name)[found.member] if found.member else None
    assert [dense.name for dense in found.dense] == ["zebra", "dense", "aardvark"]
    with h5py.File(io.BytesIO(content) if content else FIXTURES / name) as file:
        for dense, ours in zip(found.dense, found.model.network.layers, strict=True):
            assert np.array_equal(file[dense.kernel][()].T, ours.weights)
            assert np.array_equal(file[dense.bias], ours.bias)
    with pytest.raises(InputError, match="not a Keras model"):
        read_keras_file(FIXTURES / "tf2onnx-stack.onnx")


@BOTH
@pytest.mark.parametrize(
    ("entry", "config", "words"),
    [
        ({"class_name": "Lambda"}, {}, "layer 'zebra': the layer type 'Lambda'"),
        ({"class_name": "LayerNormalization"}, {}, "'LayerNormalization' is not supported"),
        ({"module": "mine"}, {}, "custom class 'Dense'"),
        ({"registered_name": "mine>Dense"}, {}, "custom class 'Dense'"),
        ({}, {"activation": "softsign"}, "activation 'softsign'"),
        ({}, {"activation": {"class_name": "function", "config": "relu"}}, "custom activation"),
        ({}, {"activation": "softmax"}, "computing further with a softmax"),
        ({}, {"lora_rank": 2}, "setting 'lora_rank'"),
        ({}, {"dtype": "int8_from_float32"}, "quantised"),
        ({}, {"units": 6}, "shapes"),
        ({}, {"use_bias": False}, "shapes"),
    ],
)
def test_unsupported_layers(name, entry, config, words, tmp_path):
    def change(model):
        model["config"]["layers"][1].update(entry)
        model["config"]["layers"][1]["config"].update(config)

    assert words in refusal(edit_config(copy_of(name, tmp_path), change))


def test_a_subclassed_model(tmp_path):
    path = edit_config(copy_of("keras3-stack.keras", tmp_path), lambda c: c.update(class_name="My"))
    assert "custom class 'My'" in refusal(path)


def test_a_layer_kept_in_training_mode(tmp_path):
    def change(model):
        model["config"]["layers"][-1]["inbound_nodes"][0]["kwargs"]["training"] = True

    assert "'training'" in refusal(edit_config(copy_of("keras3-graph.h5", tmp_path), change))


def test_layers_in_a_loop(tmp_path):
    def change(model):
        last = model["config"]["layers"][-1]
        last["inbound_nodes"] = [[[last["name"], 0, 0, {}]]]

    assert "loop" in refusal(edit_config(copy_of("keras2-graph.h5", tmp_path), change))


@pytest.mark.parametrize(
    ("units", "activation", "loss"),
    [
        (1, "linear", None),
        (1, "linear", {"class_name": "BinaryCrossentropy", "config": {"from_logits": True}}),
        (1, "sigmoid", "mse"),
        (3, "linear", None),
        (3, "log_softmax", None),
        (3, "sigmoid", "sparse_categorical_crossentropy"),
        (3, "sigmoid", "binary_crossentropy"),
        (3, "sigmoid", None),
    ],
)
def test_heads_are_stripped(units, activation, loss, tmp_path):
    path = headed(tmp_path, units, activation, loss=loss)
    assert logits(path, [[2]]).tolist() == [[2, 4, 6][:units]]


@pytest.mark.parametrize(
    ("units", "activation", "loss", "words"),
    [
        (1, "softmax", None, "softmax over one output"),
        (1, "relu", None, "ends in ReLU"),
        (1, "tanh", None, "ends in tanh"),
        (1, "linear", ["binary_crossentropy"], "not a logit"),
    ],
)
def test_unclear_heads(units, activation, loss, words, tmp_path):
    assert words in refusal(headed(tmp_path, units, activation, loss=loss))


@pytest.mark.parametrize(
    "loss", ["mean_squared_error", {"out": {"class_name": "function", "config": "mse"}}]
)
def test_a_loss_shows_a_regressor(loss, tmp_path):
    assert read_model(headed(tmp_path, 1, "linear", loss=loss)).regressor
    assert not read_model(headed(tmp_path, 1, "sigmoid", loss=loss)).regressor


def test_a_rescaled_probability_is_no_logit(tmp_path):
    path = headed(tmp_path, 1, "sigmoid", layer("Rescaling", scale=100, offset=0))
    assert "ends in sigmoid" in refusal(path)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_weights_that_are_not_finite(value, tmp_path):
    with h5py.File(path := copy_of("keras3-stack.h5", tmp_path), "r+") as file:
        file[KERNEL][0, 0] = value
    assert "layer 'zebra': some weights are NaN or infinite" in refusal(path)


def test_weights_alone(tmp_path):
    path = tmp_path / "weights.keras"
    path.write_bytes(members(FIXTURES / "keras3-stack.keras")["model.weights.h5"])
    assert "no architecture" in refusal(path)
    path = rezip(copy_of("keras3-stack.keras", tmp_path), {"model.weights.h5": None})
    assert "no model.weights.h5" in refusal(path)


@pytest.mark.parametrize("way", ["external link", "soft link", "storage", "virtual", "group"])
def test_nothing_leads_out_of_the_file(way, tmp_path):
    (tmp_path / "inner").mkdir()
    path, other = (copy_of("keras3-stack.h5", folder) for folder in (tmp_path / "inner", tmp_path))
    with h5py.File(path, "r+") as file:
        del file["model_weights" if way == "group" else KERNEL]
        if way == "group":
            file["model_weights"] = h5py.ExternalLink(other, "model_weights")
        elif way == "storage":
            file.create_dataset(KERNEL, (4, 5), "f4", external=[(other, 0, 80)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((4, 5), "f4")
            layout[:] = h5py.VirtualSource(other, KERNEL, (4, 5))
            file.create_virtual_dataset(KERNEL, layout)
        else:
            file["far"] = h5py.ExternalLink(other, KERNEL)
            file[KERNEL] = (
                h5py.SoftLink("/far") if way == "soft link" else file.get("far", getlink=True)
            )
    assert "links are never followed" in refusal(path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": (10**6, 10**6), "chunks": (8, 8)}, "4,000,000 parameters"),
        ({"shape": (4, 5), "maxshape": (None, None), "chunks": (9999, 9999)}, "parameters"),
        ({"shape": (4, 5)}, "never written"),
        ({"data": np.ones((4, 5)), "compression": "lzf"}, "compressed unusually"),
    ],
)
def test_odd_arrays(options, words, tmp_path):
    with h5py.File(path := copy_of("keras3-stack.h5", tmp_path), "r+") as file:
        del file[KERNEL]
        file.create_dataset(KERNEL, dtype="f4", **options)
    assert words in refusal(path)


def test_an_archive_that_unpacks_too_far(tmp_path):
    spaces = {"config.json": b" " * (limits.LARGEST_CONFIG + 1)}
    path = rezip(copy_of("keras3-stack.keras", tmp_path), spaces, zipfile.ZIP_DEFLATED)
    assert "when unpacked" in refusal(path)
    path = rezip(copy_of("keras3-stack.keras", tmp_path), {}, zipfile.ZIP_BZIP2)
    assert "compressed unusually" in refusal(path)


def test_limits_on_the_architecture(tmp_path):
    start, nested = layer("InputLayer", batch_shape=[None, 1]), layer("Dropout")
    assert "2,000 layers" in refusal(h5_file(tmp_path, [start] + [nested] * 2001, {}))
    for _ in range(limits.DEEPEST_NESTING + 1):
        nested = layer("Sequential", layers=[nested])
    assert "nested models" in refusal(h5_file(tmp_path, [start, nested], {"sequential": []}))
    wide = layer("InputLayer", batch_shape=[None, 10**9])
    assert "20,000 inputs" in refusal(h5_file(tmp_path, [wide], {}))
