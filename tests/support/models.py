"""The saved models, and ways to run or rewrite them."""

import json
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
import onnx

from fairtwin import InputError, Spec
from fairtwin._analyses.posing import read_classifier
from fairtwin._model.decision import Decision
from fairtwin._readers.models.load import read_model
from tests.support.cases import toml

FIXTURES = Path(__file__).parents[1] / "fixtures" / "models"
#: For each file, some ``rows`` and the ``scores`` that its own framework gave them.
RECORDED = json.loads((FIXTURES / "recorded.json").read_text())


def number(name, low=-4, high=4, kind="real", **more):
    return {"name": name, "type": kind, "min": low, "max": high, **more}


def category(name, values, encoding="ordinal"):
    return {"name": name, "type": "category", "encoding": encoding, "values": values}


def spec_of(features, **more):
    table = {"format": 1, **more, "features": list(features)}
    return Spec("\n".join(f"{key} = {toml(value)}" for key, value in table.items()))


#: For the networks of the zoo.
NUMBERS = spec_of(map(number, "abcd"), protected=["a"])
#: For its pipelines. No order and no encoding is the models' own.
PEOPLE = [
    category("region", ["W", "N", "S"]),
    number("net-income", 0, 120),
    category("grade", [5, 1, 2], "one-hot-drop-first"),
    category("sex", ["M", "F"], "one-hot"),
    number("age", 18, 80, "integer"),
]


def logits(model, rows):
    return read_model(model).network.forward(np.array(rows, dtype=np.float64))


def scores(model, rows, features=PEOPLE):
    """Return the probabilities for rows of numbers, or for dicts from names to raw values."""
    if isinstance(rows[0], dict):
        classifier, _ = read_classifier(model, spec_of(features))
        points = [
            [
                f.values.index(row[f.name]) if f.values else row[f.name]
                for f in classifier.domain.features
            ]
            for row in rows
        ]
        values = classifier.logits(np.array(points, dtype=np.float64))
    else:
        values = logits(model, rows)
    return Decision(values.shape[1]).scores(values)


def assert_scores(ours, theirs):
    """A framework gives the second class alone where there is one output."""
    theirs = np.asarray(theirs)
    assert np.ptp(theirs, axis=0).max() > 0.01
    np.testing.assert_allclose(ours[:, 1:] if theirs.shape[1] == 1 else ours, theirs, atol=2e-5)


def refusal(model):
    """Return why the model is not read as a classifier."""
    try:
        objection = read_model(model).head.objection
    except InputError as error:
        return str(error)
    assert objection is not None
    return str(objection)


def copy_of(name, folder):
    return Path(shutil.copy(FIXTURES / name, folder))


def edit_config(path, change):
    """Let ``change`` alter the config of a Keras file of either format."""
    if zipfile.is_zipfile(path):
        config = json.loads(members(path)["config.json"])
        change(config)
        return rezip(path, {"config.json": json.dumps(config)})
    with h5py.File(path, "r+") as file:
        config = json.loads(file.attrs["model_config"])
        change(config)
        file.attrs["model_config"] = json.dumps(config)
    return path


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rezip(path, changes, method=zipfile.ZIP_STORED):
    """Replace members of an archive, or with ``None`` remove them."""
    contents = members(path) | changes
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in contents.items():
            if content is not None:
                archive.writestr(name, content)
    return path


def onnx_file(folder, body, *, inputs="float[N,2] x", outputs="float[N,1] y", opset=17, **arrays):
    """Save a graph that is written in ONNX's text syntax. Lists become float32 initializers."""
    header = f'<ir_version: 8, opset_import: ["": {opset}, "ai.onnx.ml": 2]>'
    model = onnx.parser.parse_model(f"{header} test ({inputs}) => ({outputs}) {{ {body} }}")
    for name, values in arrays.items():
        array = values if isinstance(values, np.ndarray) else np.array(values, np.float32)
        model.graph.initializer.append(onnx.numpy_helper.from_array(array, name))
    onnx.save(model, folder / "model.onnx")
    return folder / "model.onnx"
