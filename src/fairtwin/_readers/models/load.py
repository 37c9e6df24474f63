"""Choosing the reader for a model. Each is imported only when it is needed."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fairtwin._base.errors import InputError, quote
from fairtwin._base.files import PathLike, read_bytes
from fairtwin._readers.models import limits
from fairtwin._readers.models.formats import FOREST_FORMATS, SAVED_MODEL, Format, format_of
from fairtwin._readers.models.mlflow import model_file
from fairtwin._readers.models.model import Model, Signature
from fairtwin._readers.models.refusals import at, unsupported

if TYPE_CHECKING:
    from fairtwin._readers.models.keras.h5 import KerasFile

_BOOSTERS = ("xgboost", "lightgbm", "catboost")


def read_model(model: object, *, inputs: int | None = None) -> Signature:
    """Read a model file or a live model.

    ``inputs`` is how many inputs the model is expected to take. It only matters for a PyTorch
    module, which does not say, and may ignore its last columns.
    """
    if isinstance(model, Signature):
        return model
    if isinstance(model, str | os.PathLike):
        return read_content(*model_bytes(model))
    # Overflows and NaNs are refused where they end up, so NumPy need not warn of them.
    with np.errstate(all="ignore"):
        return _read_object(model, inputs)


def model_bytes(path: PathLike) -> tuple[bytes, str]:
    """Return the content of the model's file, and that file's path."""
    if os.path.isfile(Path(path, "saved_model.pb")):  # noqa: PTH113
        raise InputError(f"{path}: {SAVED_MODEL}")
    file = model_file(os.fspath(path))
    return read_bytes(file, "model", limits.LARGEST_FILE), file


def read_network(content: bytes, source: str) -> Model:
    """Read back a network that fairtwin has written."""
    model = read_content(content, source)
    assert isinstance(model, Model)
    return model


def read_keras_file(path: PathLike) -> "KerasFile":
    """Read an ``.h5`` or ``.keras`` file, and tell where in it each Dense layer's weights lie."""
    content = read_bytes(path, "model", limits.LARGEST_FILE)
    with np.errstate(all="ignore"), at(str(path)):
        return _read_keras(content, format_of(content), str(path))


def read_content(content: bytes, source: str) -> Signature:
    """Read a model file from memory. ``source`` is its path, beside which side files lie."""
    with np.errstate(all="ignore"), at(source):
        kind = format_of(content)
        if kind == "onnx":
            from fairtwin._readers.models.onnx.reader import parse_onnx, read_onnx
            from fairtwin._readers.models.runtimes.onnx_runtime import OnnxRuntime

            graph, folder = parse_onnx(content), Path(source).parent
            if any(node.op_type.startswith("TreeEnsemble") for node in graph.graph.node):
                from fairtwin._readers.models.forests.onnx_graph import onnx_signature

                read: Signature = onnx_signature(graph, source, folder)
            else:
                read = read_onnx(graph, source, folder)
            return replace(read, runtime=OnnxRuntime(content, folder, read.labels, read=True))
        if kind in FOREST_FORMATS:
            from fairtwin._readers.models.forests.files import file_signature

            return file_signature(content, kind, source)
        if kind == "nnet":
            from fairtwin._readers.models.nnet import read_nnet

            return read_nnet(content, source)
        return _read_keras(content, kind, source).model


def _read_keras(content: bytes, kind: Format, source: str) -> "KerasFile":
    if kind == "h5":
        from fairtwin._readers.models.keras.h5 import read_h5

        return read_h5(content, source)
    if kind == "zip":
        from fairtwin._readers.models.keras.archive import read_archive

        return read_archive(content, source)
    raise InputError("this is not a Keras model. Name an .h5 or .keras file.")


def source_of(model: object) -> str:
    """Name a live model in messages."""
    name = getattr(model, "__name__", None)
    return f"the function {name}" if name else f"the {type(model).__name__} model"


def framework_of(model: object) -> str:
    """Return "keras", "torch" or "sklearn" for a live model, or "" for any other object."""
    packages = {base.__module__.partition(".")[0] for base in type(model).__mro__}
    # Keras comes first: on its PyTorch backend, its models are PyTorch modules too.
    if packages & {"keras", "tf_keras"}:
        return "keras"
    if "torch" in packages and hasattr(model, "forward"):
        return "torch"
    return "sklearn" if "sklearn" in packages else ""


def _read_object(model: object, inputs: int | None) -> Signature:
    source, framework = source_of(model), framework_of(model)
    with at(source.replace("the", "The", 1)):
        if framework == "keras":
            from fairtwin._readers.models.keras.live import read_live_keras
            from fairtwin._readers.models.runtimes.keras_runtime import KerasRuntime

            return replace(read_live_keras(model, source), runtime=KerasRuntime(model))
        if framework == "torch":
            from fairtwin._readers.models.pytorch.reader import read_module
            from fairtwin._readers.models.runtimes.torch_runtime import TorchRuntime

            read = read_module(model, source, inputs)
            return replace(read, runtime=TorchRuntime.of(model, read.inputs))
        if framework == "sklearn" or type(model).__module__.startswith(_BOOSTERS):
            from fairtwin._readers.models.forests.live import is_forest, live_signature

            if is_forest(model):
                return live_signature(model, source)
        if framework == "sklearn":
            from fairtwin._readers.models.runtimes.estimator_runtime import EstimatorRuntime
            from fairtwin._readers.models.scikit_learn.reader import read_estimator

            return replace(read_estimator(model, source, inputs), runtime=EstimatorRuntime(model))
        if hasattr(model, "predict_proba") or hasattr(model, "predict"):
            raise unsupported(f"the class {quote(type(model).__name__)}")
        if callable(model) and not isinstance(model, type):
            raise unsupported("its Python code")
    raise InputError(
        "The model must be a path, a Keras or PyTorch model, an object with predict_proba or "
        f"predict, or a function, not a {type(model).__name__}. Weights alone, such as a state "
        "dict, go into their model first."
    )
