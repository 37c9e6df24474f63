"""A damaged file of trees gives a sound forest or one ``InputError``, and nothing else.

Set ``FAIRTWIN_FUZZ_ROUNDS`` for a longer run.
"""

import json
import os
import random
import re
from pathlib import Path

import numpy as np
import onnx
import pytest

from fairtwin import InputError
from fairtwin._engines.kernel.forest_rows import ForestScorer
from fairtwin._readers.models.forests import assembly
from fairtwin._readers.models.forests.assembly import Tree, assemble
from fairtwin._readers.models.forests.files import read_forest_file
from fairtwin._readers.models.forests.onnx_graph import read_onnx_forest
from fairtwin._readers.models.onnx.reader import parse_onnx
from fairtwin._readers.models.refusals import at
from tests.readers.models.test_fuzz import damage_bytes, damage_config
from tests.support.libraries import FORESTS, over_inputs

ROUNDS = 4 * int(os.environ.get("FAIRTWIN_FUZZ_ROUNDS", "5"))
FILES = ["xgboost.json", "xgboost.ubj", "lightgbm.txt", "catboost.json", "forest.onnx"]
ODD = ["-1", "0", "1", "7", "-9", "1e99", "nan", "inf", "99999999999", "0.5", ""]


def read(name, content):
    with np.errstate(all="ignore"), at(name):
        if name.endswith("onnx"):
            return read_onnx_forest(parse_onnx(bytes(content)), Path())
        kind = {"json": "json", "ubj": "ubjson", "txt": "lightgbm"}[name.partition(".")[2]]
        return read_forest_file(bytes(content), kind)


def damage_numbers(rng, content):
    found = rng.choice(list(re.finditer(rb"-?\d[\d.eE-]*", content)))
    return content[: found.start()] + rng.choice(ODD).encode() + content[found.end() :]


def damage_json(rng, content):
    damage_config(rng, document := json.loads(content))
    return json.dumps(document).encode()


def damage_nodes(rng, content):
    model = onnx.load_from_string(content)
    lists = [
        x for node in model.graph.node for a in node.attribute for x in (a.ints, a.floats) if x
    ]
    values = rng.choice(lists)
    values[rng.randrange(len(values))] = rng.choice([-1, 0, 1, 2, 7, 10**12])
    del values[len(values) - (rng.random() < 0.2) :]
    return model.SerializeToString()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        *((name, damage_bytes) for name in FILES),
        *((name, damage_json) for name in FILES if name.endswith("json")),
        *((name, damage_numbers) for name in FILES if name.endswith(("json", "txt"))),
        ("forest.onnx", damage_nodes),
    ],
)
def test_damage(name, damage):
    content, refused = (FORESTS / name).read_bytes(), 0
    for index in range(ROUNDS):
        try:
            model = read(name, damage(random.Random(f"{name} {index}"), content))
        except InputError:
            refused += 1
            continue
        forest = over_inputs(model)
        points = np.random.default_rng(0).choice([np.nan, 0, 1, 40, 600], (9, len(forest.cells)))
        assert np.isfinite(forest.forward(points)).all()
        assert (np.abs(ForestScorer(forest)(points) - forest.forward(points)) <= forest.error).all()
    assert refused


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9, 0.99])
def test_a_file_that_is_cut_short(name, share):
    content = (FORESTS / name).read_bytes()
    with pytest.raises(InputError, match="cut short"):
        read(name, content[: int(share * len(content))])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"left_children": 0, "right_children": 1}, "in a circle"),
        ({"left_children": 900, "right_children": 901}, "tree 2 has a child that is not one"),
        ({"left_children": -1, "split_conditions": np.nan}, "tree 2 has a leaf that is NaN"),
        ({"split_indices": 4}, "tree 2 splits on an input that is not there"),
    ],
)
def test_an_inconsistent_tree(changes, message):
    document = json.loads((FORESTS / "xgboost.json").read_bytes())
    for key, value in changes.items():
        document["learner"]["gradient_booster"]["model"]["trees"][2][key][1] = value
    with pytest.raises(InputError, match=f"^xgboost.json: .*{message}"):
        read("xgboost.json", json.dumps(document).encode())


def chain(depth, *, shared=False):
    """Each node's right child is the last leaf or, if ``shared``, its left child again."""
    left = np.append(np.arange(1, depth + 1), -1)
    right = left if shared else np.full(depth + 1, depth)
    return Tree(left, right, 0 * left, 1.0 * left, 0 * left, 1.0 * left)


def test_a_large_file_is_refused_before_it_is_parsed():
    with pytest.raises(InputError, match="more than 100 megabytes"):
        read_forest_file(bytes(110 << 20), "json")


def test_limits(monkeypatch):
    monkeypatch.setattr(assembly, "MOST_TREES", 10)
    monkeypatch.setattr(assembly, "MOST_NODES", 5000)
    assert assemble([chain(512)], 1, [0]).forward(np.zeros((1, 1))).item() == -1
    for trees, limit in (
        ([chain(513)], "512 levels"),
        ([chain(1)] * 11, "10 trees"),
        ([chain(60, shared=True)], "5,000 nodes"),
    ):
        with pytest.raises(InputError, match=f"more than {limit}"):
            assemble(trees, 1, [0])
