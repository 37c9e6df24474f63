"""Damaged copies of the saved models give a model or an ``InputError``, and nothing else.

Set ``FAIRTWIN_FUZZ_ROUNDS`` for a longer run.
"""

import contextlib
import copy
import functools
import os
import random
import struct

import numpy as np
import onnx
import pytest

from fairtwin import InputError
from fairtwin._readers.models.load import read_model
from fairtwin._readers.models.onnx.ml_operators import ML_OPERATORS
from fairtwin._readers.models.onnx.operators import OPERATORS
from tests.support.models import FIXTURES, RECORDED, copy_of, edit_config, refusal

ROUNDS = int(os.environ.get("FAIRTWIN_FUZZ_ROUNDS", "5"))
KERAS = [name for name in RECORDED if name.startswith("keras")]
ONNX = [name for name in RECORDED if name.endswith(".onnx")]
ODD = [None, True, 0, -1, 3, 10**12, 1e308, float("nan"), "", "relu", "Dense", [], [[]], [1], {}]


def read(path):
    with contextlib.suppress(InputError):
        for layer in read_model(path).network.layers:
            assert np.isfinite(layer.weights).all()
            assert np.isfinite(layer.bias).all()


def rounds(name):
    return (random.Random(f"{name} {index}") for index in range(ROUNDS))


def damage_bytes(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 3, 10])):
        start = rng.randrange(len(content))
        content[start : start + rng.choice([1, 1, 1, 0, 4])] = rng.choice(
            [rng.randbytes(1), rng.randbytes(1), b"\xff", b"0", b""]
        )
    return content


def places(value):
    """Yield ``(container, key)`` for all that a config holds, except what training uses."""
    for key in range(len(value)) if isinstance(value, list) else value:
        if not str(key).endswith(("izer", "constraint")):
            yield value, key
            if isinstance(value[key], list | dict):
                yield from places(value[key])


def damage_config(rng, config):
    (container, key), (source, other) = rng.sample(list(places(config)), 2)
    if rng.random() < 0.2:
        del container[key]
    else:
        container[key] = rng.choice([rng.choice(ODD), copy.deepcopy(source[other])])


def damage_graph(rng, graph):
    node, other = rng.choice(graph.node), rng.choice(graph.node)
    way = rng.randrange(5)
    if way == 0:
        node.op_type = rng.choice(sorted(ML_OPERATORS if node.domain else OPERATORS))
    elif way == 1 and node.input:
        names = ["", *other.output, *other.input]
        node.input[rng.randrange(len(node.input))] = rng.choice(names)
    elif way == 2:
        node.input.extend(list(other.input))
    elif way == 3 and node.attribute:
        attribute = rng.choice(node.attribute)
        value = rng.choice([0, -7, 2**40, 0.5, "x", [1, 1], [0.5], ["a"]])
        attribute.CopyFrom(onnx.helper.make_attribute(attribute.name, value))
    elif graph.initializer:
        array = rng.choice(graph.initializer)
        values = np.array(rng.choice([0, -1, [2**40], [[1.0]], [np.inf], [], ["a"], [True]]))
        array.CopyFrom(onnx.numpy_helper.from_array(values, array.name))


@pytest.mark.parametrize("name", [*ONNX, "keras3-stack.keras", "keras2-stack.h5", "by-hand.nnet"])
def test_damaged_bytes(name, tmp_path):
    content = (FIXTURES / name).read_bytes()
    for rng in rounds(name):
        (tmp_path / name).write_bytes(damage_bytes(rng, content))
        read(tmp_path / name)


@pytest.mark.parametrize("name", KERAS)
def test_damaged_configs(name, tmp_path):
    for rng in rounds(name):
        read(edit_config(copy_of(name, tmp_path), functools.partial(damage_config, rng)))


@pytest.mark.parametrize("name", ONNX)
def test_damaged_graphs(name, tmp_path):
    for rng in rounds(name):
        model = onnx.load(FIXTURES / name)
        damage_graph(rng, model.graph)
        (tmp_path / name).write_bytes(model.SerializeToString())
        read(tmp_path / name)


@pytest.mark.parametrize("size", [0, 2**64 - 16])
def test_a_heap_that_the_hdf5_library_would_walk_for_ever(size, tmp_path):
    content = bytearray((FIXTURES / "keras3-stack.h5").read_bytes())
    first = content.index(b"GCOL") + 16
    content[first : first + 16] = struct.pack("<H6xQ", size > 0, size)
    (tmp_path / "model.h5").write_bytes(content)
    assert "heaps is broken" in refusal(tmp_path / "model.h5")
