"""Choosing the reader for a model. Each is imported only when it is needed."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fairtwin._base.errors import InputError, quote
from fairtwin._base.files import PathLike, read_bytes
from fairtwin._readers.models import limits
from fairtwin._readers.models.formats import SAVED_MODEL, Format, format_of
from fairtwin._readers.models.model import Model
from fairtwin._readers.models.refusals import at, trees, unsupported

if TYPE_CHECKING:
    from fairtwin._readers.models.keras.h5 import KerasFile


def read_model(model: object, *, inputs: int | None = None) -> Model:
    """Read a model file or a live model.

    ``inputs`` is how many inputs the model is expected to take. It only matters for a PyTorch
    module, which does not say, and may ignore its last columns.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, str | os.PathLike):
        return read_content(model_bytes(model), os.fspath(model))
    # Overflows and NaNs are refused where they end up, so NumPy need not warn of them.
    with np.errstate(all="ignore"):
        return _read_object(model, inputs)


def model_bytes(path: PathLike) -> bytes:
    if os.path.isfile(Path(path, "saved_model.pb")):  # noqa: PTH113
        raise InputError(f"{path}: {SAVED_MODEL}")
    return read_bytes(path, "model", limits.LARGEST_FILE)


def read_keras_file(path: PathLike) -> "KerasFile":
    """Read an ``.h5`` or ``.keras`` file, and tell where in it each Dense layer's weights lie."""
    content = read_bytes(path, "model", limits.LARGEST_FILE)
    with np.errstate(all="ignore"), at(str(path)):
        return _read_keras(content, format_of(content), str(path))


def read_content(content: bytes, source: str) -> Model:
    """Read a model file from memory. ``source`` is its path, beside which side files lie."""
    with np.errstate(all="ignore"), at(source):
        kind = format_of(content)
        if kind == "onnx":
            from fairtwin._readers.models.onnx.reader import read_onnx
            from fairtwin._readers.models.runtimes.onnx_runtime import OnnxRuntime

            read = read_onnx(content, source, folder := Path(source).parent)
            return replace(read, runtime=OnnxRuntime(content, folder, read.labels, read=True))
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


def _read_object(model: object, inputs: int | None) -> Model:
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
        if framework == "sklearn":
            from fairtwin._readers.models.runtimes.estimator_runtime import EstimatorRuntime
            from fairtwin._readers.models.scikit_learn.reader import read_estimator

            return replace(read_estimator(model, source, inputs), runtime=EstimatorRuntime(model))
        if hasattr(model, "predict_proba") or hasattr(model, "predict"):
            boosted = type(model).__name__ == "Booster"
            raise trees() if boosted else unsupported(f"the class {quote(type(model).__name__)}")
        if callable(model) and not isinstance(model, type):
            raise unsupported("its Python code")
    raise InputError(
        "The model must be a path, a Keras or PyTorch model, an object with predict_proba or "
        f"predict, or a function, not a {type(model).__name__}. Weights alone, such as a state "
        "dict, go into their model first."
    )
